//! Local variables: none starts undefined, and those whose address is passed on get bounds.

use super::ir::{Class, Editor, Node, Opcode};
use super::reach::uses_of;

fn is_fixed(local: Node<'_>) -> bool {
    local.operand(0).int() == Some(1)
}

fn is_scalar(local: Node<'_>) -> bool {
    is_fixed(local)
        && matches!(
            local.allocated_class(),
            Class::Int(..=64) | Class::Float(..=64) | Class::Pointer
        )
}

/// The first instruction after an alloca that is not another one.
fn after_allocas(local: Node<'_>) -> Node<'_> {
    std::iter::successors(Some(local), |at| at.next())
        .find(|at| !at.is(Opcode::LLVMAlloca))
        .unwrap_or(local)
}

fn allocas(function: Node<'_>) -> Vec<Node<'_>> {
    function
        .all_instructions()
        .into_iter()
        .filter(|instruction| instruction.is(Opcode::LLVMAlloca))
        .collect()
}

/// Gives each scalar the fill value, so that the optimiser cannot make what it likes of reading it early.
pub fn fill_scalars<'c>(function: Node<'c>, editor: &Editor<'_, 'c>) {
    let entry = function.blocks()[0];
    let locals: Vec<_> = allocas(function)
        .into_iter()
        .filter(|&local| is_scalar(local) && local.block() == entry)
        .collect();
    let Some(&first) = locals.first() else { return };
    let start = after_allocas(first);
    let fill = editor.before(start).call("kpath.fill", &[]);
    let ready: Vec<_> =
        entry.instructions().into_iter().take_while(|&instruction| instruction != start).collect();
    for local in locals.into_iter().filter(|local| ready.contains(local)) {
        editor.store_bits(local, fill);
    }
}

/// For the locals that are still in memory once the scalars have become registers.
pub fn place<'c>(function: Node<'c>, editor: &Editor<'_, 'c>) {
    let locals = allocas(function);
    let Some(start) = function.blocks().first().map(|entry| entry.opening()) else { return };
    let mut mark = None;
    for local in locals.into_iter().rev() {
        let moves = !is_fixed(local) || uses_of(local).escapes;
        if moves {
            mark.get_or_insert_with(|| editor.before(start).call("__kpath_locals_mark", &[]));
        }
        let each = editor.int(64, editor.object_size(local).unwrap_or(0));
        editor.before(after_allocas(local));
        let size = editor.binary(Opcode::LLVMMul, each, editor.resize(local.operand(0), 64, false));
        if moves {
            let moved = editor.call(
                "__kpath_local",
                &[editor.address(0), size, editor.int(64, local.alignment().min(4096))],
            );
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
