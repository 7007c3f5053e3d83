//! Lets a run make other choices where C leaves them to the implementation, so that a test can be
//! kept from resting on one. In an ordinary run the hooks change nothing that C defines.
//!
//! | What is open | Hook |
//! |---|---|
//! | Which nonzero number `isalpha`, `signbit` and their like yield | `kpath.truth` |
//! | The number that an address converts to | `kpath.number_of`, `kpath.address_of` |
//! | How far apart two objects lie | `kpath.difference` |
//! | Whether two allocations start with the same bytes | `kpath.next_fill` |
//! | What an initializer leaves in padding | `kpath.scribble` |

use inkwell::llvm_sys::LLVMIntPredicate::{LLVMIntEQ, LLVMIntNE, LLVMIntSLT};
use kpath_runtime::library;

use super::ir::{Editor, Node, Opcode, ValueClass};
use super::program::Reach;
use super::uses::uses_of;

/// The most stretches of padding that are filled in one local. Code that sees padding nearly always
/// sees the first stretch, and each costs every run a store.
const MOST_GAPS: usize = 4;
const CLASSIFIERS: &str =
    "alnum alpha ascii blank cntrl ctype digit graph lower print punct space upper xdigit";
const OTHER_PREDICATES: &str =
    "isnan finite __isnan __isnanf __finite __finitef __signbit feof ferror";

/// Adds the hooks to a function whose locals are not yet registers, and notes which it has.
pub fn instrument<'m>(function: Node<'m>, editor: &Editor<'m>, reach: &mut Reach) {
    for instruction in function.all_instructions() {
        if instruction.is_sanitizer_code() || instruction.is(Opcode::LLVMPHI) {
            continue;
        }
        reach.converts_addresses |= convert_addresses(instruction, editor);
        let Some(next) = instruction.next() else { continue };
        if instruction.is(Opcode::LLVMSub) && instruction.name().starts_with("sub.ptr.") {
            let operands = instruction.operands();
            instruction.replace_with(editor.before(next).call("kpath.difference", &operands));
            reach.subtracts_pointers = true;
        }
        if is_truth(instruction) && !instruction.users().into_iter().all(is_test_for_zero) {
            let truth = editor.before(next).call("kpath.truth", &[editor.int(32, 0)]);
            instruction.replace_with(truth);
            truth.set_operand(0, instruction);
            reach.keeps_truths = true;
        }
        scribble_on_padding(instruction, editor.before(next));
        let callee = instruction.callee_name().and_then(|name| library::find(&name));
        if callee.is_some_and(|callee| callee.can_fail_to_allocate) {
            editor.before(instruction).call("kpath.next_fill", &[]);
        }
    }
}

/// clang initializes a local by copying a constant, with zeros in its padding. gcc sets each member.
fn scribble_on_padding<'m>(copy: Node<'m>, editor: &Editor<'m>) {
    if !copy.callee_name().is_some_and(|name| name.starts_with("llvm.memcpy")) {
        return;
    }
    let (local, constant) = (copy.operand(0), copy.operand(1));
    let initializes = constant.is_variable() && constant.name().contains("__const.");
    if initializes && local.is(Opcode::LLVMAlloca) && uses_of(local).escapes {
        for gap in editor.padding(constant, MOST_GAPS) {
            let (start, size) =
                (editor.offset(local, gap.start), editor.int(64, gap.end - gap.start));
            editor.call("kpath.next_fill", &[]);
            editor.call("kpath.scribble", &[start, size]);
        }
    }
}

/// Returns whether the instruction turns an address into a number.
fn convert_addresses<'m>(instruction: Node<'m>, editor: &Editor<'m>) -> bool {
    // A difference of pointers has a hook of its own.
    if instruction.name().starts_with("sub.ptr.") {
        return false;
    }
    let mut converts = false;
    // clang folds the cast of a global's address into a constant.
    for (index, operand) in instruction.operands().into_iter().enumerate() {
        if matches!(operand.class(), ValueClass::Int(_)) && is_constant_address(operand) {
            instruction.set_operand(index, displaced(operand, editor.before(instruction)));
            converts = true;
        }
    }
    match (instruction.opcode(), instruction.class(), instruction.next()) {
        (Some(Opcode::LLVMPtrToInt), ValueClass::Int(bits), Some(next)) => {
            let number = editor.before(next).call("kpath.number_of", &[instruction.operand(0)]);
            instruction.replace_with(editor.resize(number, bits, false));
            true
        }
        (Some(Opcode::LLVMIntToPtr), ..)
            if instruction.operand(0).class() == ValueClass::Int(64) =>
        {
            let number = instruction.operand(0);
            instruction
                .set_operand(0, editor.before(instruction).call("kpath.address_of", &[number]));
            converts
        }
        _ => converts,
    }
}

/// Adds instructions that compute a constant expression with the addresses in it displaced.
fn displaced<'m>(constant: Node<'m>, editor: &Editor<'m>) -> Node<'m> {
    let (ValueClass::Int(bits), Some(opcode)) = (constant.class(), constant.opcode()) else {
        return constant;
    };
    let parts: Vec<_> =
        constant.operands().into_iter().map(|part| displaced(part, editor)).collect();
    match (opcode, &parts[..]) {
        (Opcode::LLVMPtrToInt, &[address]) => {
            editor.resize(editor.call("kpath.number_of", &[address]), bits, false)
        }
        (Opcode::LLVMTrunc, &[wide]) => editor.resize(wide, bits, false),
        (_, &[left, right]) => editor.same_operation(constant, left, right).unwrap_or(constant),
        _ => constant,
    }
}

/// Whether a constant expression is a number that moves with a function or a variable.
fn is_constant_address(value: Node<'_>) -> bool {
    fn moves(value: Node<'_>) -> bool {
        match value.opcode() {
            None => value.is_function() || value.is_variable(),
            Some(Opcode::LLVMSub) => moves(value.operand(0)) != moves(value.operand(1)),
            Some(_) => value.operands().into_iter().any(moves),
        }
    }
    value.is_constant() && moves(value)
}

/// Whether C specifies only that this `int` is zero or nonzero, as for the result of `isalpha`.
fn is_truth(value: Node<'_>) -> bool {
    value.class() == ValueClass::Int(32)
        && match value.opcode() {
            Some(Opcode::LLVMCall) => value.callee().is_some_and(is_predicate),
            Some(Opcode::LLVMAnd) => is_character_class(value.operand(0)),
            Some(Opcode::LLVMZExt) => classifies_float(value.operand(0)),
            _ => false,
        }
}

fn is_predicate(callee: Node<'_>) -> bool {
    let name = callee.name();
    let class = name.strip_prefix("isw").or_else(|| name.strip_prefix("is"));
    callee.is_function()
        && callee.is_declaration()
        && (CLASSIFIERS.split(' ').any(|known| Some(known) == class)
            || OTHER_PREDICATES.split(' ').any(|known| known == name))
}

/// glibc's macro for `isalpha(c)` is `(*__ctype_b_loc())[c] & _ISalpha`.
fn is_character_class(entry: Node<'_>) -> bool {
    use Opcode::{LLVMGetElementPtr, LLVMLoad, LLVMZExt};
    let table = [LLVMZExt, LLVMLoad, LLVMGetElementPtr, LLVMLoad]
        .into_iter()
        .try_fold(entry, |value, opcode| value.is(opcode).then(|| value.operand(0)));
    table.and_then(Node::callee_name).is_some_and(|name| name == "__ctype_b_loc")
}

/// `isnan` and its like are an intrinsic, and `signbit` is the sign of a float's bits.
fn classifies_float(bit: Node<'_>) -> bool {
    let is_sign = bit.is(Opcode::LLVMICmp)
        && bit.int_predicate() == LLVMIntSLT
        && bit.operand(0).is(Opcode::LLVMBitCast)
        && matches!(bit.operand(0).operand(0).class(), ValueClass::Float(_));
    is_sign || bit.callee_name().is_some_and(|name| name.starts_with("llvm.is.fpclass"))
}

fn is_test_for_zero(user: Node<'_>) -> bool {
    user.is(Opcode::LLVMICmp)
        && matches!(user.int_predicate(), LLVMIntEQ | LLVMIntNE)
        && user.operand(1).int() == Some(0)
}

#[cfg(test)]
mod tests {
    use crate::instrument::testing::Sample;

    #[test]
    fn code_that_cannot_see_a_choice_gets_no_hook() {
        let sample = Sample::of(
            "int kept(float x) { return __builtin_signbit(x); }
         int tested(float x) { if (__builtin_signbit(x) != 0) return 1; return 0; }
         long cast(char *p) { return (long)p; }
         long distance(char *p, char *q) { if (p != q) return p + 1 - q; return 0; }",
        );
        assert_eq!(["kept", "tested"].map(|f| sample.calls(f, "kpath.truth")), [1, 0]);
        assert_eq!(["cast", "distance"].map(|f| sample.calls(f, "kpath.number_of")), [1, 0]);
    }
}
