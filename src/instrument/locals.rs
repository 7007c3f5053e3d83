//! Local variables: none starts undefined, and those whose address is passed on get bounds.

use kpath_runtime::layout;

use super::ir::{Editor, Node, Opcode, ValueClass};
use super::uses::uses_of;

/// Whether a local is no variable-length array.
fn is_fixed(local: Node<'_>) -> bool {
    local.operand(0).int() == Some(1)
}

fn is_scalar(local: Node<'_>) -> bool {
    is_fixed(local)
        && matches!(
            local.allocated_class(),
            ValueClass::Int(..=64) | ValueClass::Float(..=64) | ValueClass::Pointer
        )
}

fn allocas(function: Node<'_>) -> Vec<Node<'_>> {
    function
        .all_instructions()
        .into_iter()
        .filter(|instruction| instruction.is(Opcode::LLVMAlloca))
        .collect()
}

/// Gives each scalar the runtime's value for uninitialised memory. Otherwise the optimiser could
/// make anything of a read before the first write.
pub fn fill_scalars<'m>(function: Node<'m>, editor: &Editor<'m>) {
    let entry = function.blocks()[0];
    let locals: Vec<_> = allocas(function)
        .into_iter()
        .filter(|&local| is_scalar(local) && local.block() == entry)
        .collect();
    let Some(&first) = locals.first() else { return };
    let start = first.after_allocas();
    let fill = editor.before(start).call("kpath.fill", &[]);
    let ready: Vec<_> =
        entry.instructions().into_iter().take_while(|&instruction| instruction != start).collect();
    for local in locals.into_iter().filter(|local| ready.contains(local)) {
        editor.store_bits(local, fill);
    }
}

/// Moves the locals whose address escapes, and variable-length arrays, to the arena, and fills the
/// other arrays and structs. Scalars that stay in the function must already be registers.
pub fn place<'m>(function: Node<'m>, editor: &Editor<'m>) {
    let Some(&entry) = function.blocks().first() else { return };
    // A struct that is passed or returned by value lies in the caller's frame, which has no bounds.
    for parameter in function.parameters() {
        if editor.object_size(parameter).is_some() && uses_of(parameter).escapes {
            editor.work_on_copy(parameter, entry, &returns(function));
        }
    }
    let (start, mut mark) = (entry.opening(), None);
    for local in allocas(function).into_iter().rev() {
        let moves = !is_fixed(local) || uses_of(local).escapes;
        if moves {
            mark.get_or_insert_with(|| editor.before(start).call("__kpath_locals_mark", &[]));
        }
        let each = editor.int(64, editor.object_size(local).unwrap_or(0));
        editor.before(local.after_allocas());
        let size = editor.multiply(each, editor.resize(local.operand(0), 64, false));
        if moves {
            let moved = editor.call(
                "__kpath_local",
                &[editor.address(0), size, editor.int(64, local.alignment().min(layout::PAGE))],
            );
            // The call is given the local only afterwards, or that use would be replaced too.
            local.replace_with(moved);
            moved.set_operand(0, local);
        } else if !is_scalar(local) {
            editor.call("kpath.scribble", &[local, size]);
        }
    }
    if let Some(mark) = mark {
        for end in returns(function) {
            editor.before(end).call("__kpath_release_locals", &[mark]);
        }
    }
}

pub fn returns(function: Node<'_>) -> Vec<Node<'_>> {
    function
        .blocks()
        .into_iter()
        .map(Node::terminator)
        .filter(|end| end.is(Opcode::LLVMRet))
        .collect()
}

#[cfg(test)]
mod tests {
    use crate::instrument::testing::Sample;

    #[test]
    fn only_escaping_and_variable_length_locals_move_to_the_arena() {
        let sample = Sample::of(
            "void take(int *p) {}
         void escapes(void) { int x; take(&x); }
         void variable(int n) { int a[n]; a[0] = 1; }
         void stays(int i) { int a[4]; a[i] = 1; }",
        );
        let functions = ["escapes", "variable", "stays"];
        assert_eq!(functions.map(|f| sample.calls(f, "__kpath_local")), [1, 1, 0]);
        assert_eq!(functions.map(|f| sample.calls(f, "__kpath_release_locals")), [1, 1, 0]);
        assert_eq!(functions.map(|f| sample.calls(f, "kpath.scribble")), [0, 0, 1]);
    }

    #[test]
    fn a_struct_that_is_passed_or_returned_moves_if_it_escapes() {
        let sample = Sample::of(
            "struct s { long a[3]; };
         void take(long *p) {}
         void passed(struct s x) { take(x.a); }
         struct s returned(void) { struct s x; take(x.a); return x; }
         struct s stays(struct s x) { passed(x); return x; }",
        );
        let functions = ["passed", "returned", "stays"];
        assert_eq!(functions.map(|f| sample.calls(f, "__kpath_local")), [1, 1, 0]);
    }
}
