//! The mutants of operators and of constants. clang names an instruction after its operator.

use kpath_runtime::mutation::Numbers;
use kpath_runtime::mutation::Operator::{self, *};

use super::site::{MutantSite, Rewrite, Slip, fits_a_word};
use crate::instrument::ir::{IntPredicate, Node, Opcode, RealPredicate, ValueClass};

/// Each operator with those that take its place. A comparison gets the two that differ from it least:
/// tests that kill those, "always true" and "always false" would kill any other comparison too.
const REPLACEMENTS: [(Operator, &str, &[Operator]); 16] = [
    (Add, "+", &[Subtract, Multiply]),
    (Subtract, "-", &[Add]),
    (Multiply, "*", &[Add, Divide]),
    (Divide, "/", &[Multiply, Remainder]),
    (Remainder, "%", &[Divide]),
    (ShiftLeft, "<<", &[ShiftRight]),
    (ShiftRight, ">>", &[ShiftLeft]),
    (And, "&", &[Or, Xor]),
    (Or, "|", &[And, Xor]),
    (Xor, "^", &[And, Or]),
    (Less, "<", &[LessEqual, NotEqual]),
    (LessEqual, "<=", &[Less, Equal]),
    (Greater, ">", &[GreaterEqual, NotEqual]),
    (GreaterEqual, ">=", &[Greater, Equal]),
    (Equal, "==", &[LessEqual, GreaterEqual]),
    (NotEqual, "!=", &[Less, Greater]),
];
/// A mask up to this reads as well in decimal.
const LARGEST_DECIMAL_MASK: u64 = 9;

/// The name that clang gave a value, without the number that makes it unique.
pub fn stem(value: Node<'_>) -> String {
    value.name().trim_end_matches(|c: char| c.is_ascii_digit()).to_owned()
}

/// `tested` is there if the instruction is a condition, and says whether it compares unsigned numbers.
pub fn of(instruction: Node<'_>, tested: Option<bool>) -> Vec<MutantSite<'_>> {
    let site = match instruction.opcode() {
        Some(Opcode::LLVMICmp | Opcode::LLVMFCmp) => comparison(instruction, tested),
        Some(Opcode::LLVMGetElementPtr) => address(instruction),
        Some(Opcode::LLVMZExt) => widening(instruction),
        Some(Opcode::LLVMPHI) => return arms(instruction),
        _ if stem(instruction) == "lnot" && tested.is_some() => None,
        _ => arithmetic(instruction),
    };
    site.into_iter().collect()
}

fn entry(operator: Operator) -> (&'static str, &'static [Operator]) {
    let entry = REPLACEMENTS.iter().find(|entry| entry.0 == operator);
    entry.map_or(("", &[]), |&(_, symbol, others)| (symbol, others))
}

fn replacement(operator: Operator, other: Operator) -> Slip {
    Slip::to(other, format!("`{}` becomes `{}`", entry(operator).0, entry(other).0))
}

fn numbers_of(value: Node<'_>, signed: bool) -> Option<Numbers> {
    Some(match value.class() {
        _ if !fits_a_word(value) => return None,
        ValueClass::Int(bits) if signed => Numbers::Signed(bits),
        ValueClass::Int(bits) => Numbers::Unsigned(bits),
        ValueClass::Float(bits) => Numbers::Real(bits),
        _ => Numbers::Unsigned(64),
    })
}

/// One more and one less, if the operand on that `side` is a constant.
fn off_by_one(operand: Node<'_>, side: usize, operator: Operator, numbers: Numbers) -> Vec<Slip> {
    let spell = |offset: i8| match (operand.int(), numbers) {
        (Some(n), Numbers::Unsigned(bits)) if n != 0 || offset >= 0 => {
            let n = n.wrapping_add(offset.into()) as u64 & u64::MAX >> (64 - bits);
            let is_mask = matches!(operator, And | Or | Xor) && n > LARGEST_DECIMAL_MASK;
            Some(if is_mask { format!("{n:#x}") } else { n.to_string() })
        }
        (Some(n), _) => Some((i128::from(n) + i128::from(offset)).to_string()),
        (None, Numbers::Real(32)) => {
            Some(format!("{:?}", operand.real()? as f32 + f32::from(offset)))
        }
        (None, _) => Some(format!("{:?}", operand.real()? + f64::from(offset))),
    };
    let change = |offset: i8| {
        let (from, to) = (spell(0)?, spell(offset)?);
        let is_sound = from != to && !(matches!(operator, ShiftLeft | ShiftRight) && to == "-1");
        let offsets = if side == 0 { [offset, 0] } else { [0, offset] };
        is_sound.then(|| Slip { text: format!("{from} becomes {to}"), operator, offsets })
    };
    [1, -1].into_iter().filter_map(change).collect()
}

/// A constant that an instruction only stores, passes or returns.
pub fn constant<'m>(user: Node<'m>, index: usize, before: Node<'m>) -> Option<MutantSite<'m>> {
    let value = user.operand(index);
    let numbers = numbers_of(value, true).filter(|_| value.class() != ValueClass::Pointer)?;
    let changes = match (value.class(), value.int()) {
        // A byte of 0 or 1 may be a `bool`, which has no other value.
        (ValueClass::Int(1), Some(n)) | (ValueClass::Int(8), Some(n @ (0 | 1))) => {
            vec![Slip::to(Always(n == 0), format!("{} becomes {}", n.abs(), 1 - n.abs()))]
        }
        _ => off_by_one(value, 0, Left, numbers),
    };
    Some(MutantSite::new(Rewrite::Operand { user, index, before }, numbers, changes))
}

/// The constants in `c ? x : 1`.
fn arms(phi: Node<'_>) -> Vec<MutantSite<'_>> {
    let incoming = if stem(phi) == "cond" { phi.incoming() } else { Vec::new() };
    (incoming.into_iter().enumerate())
        .filter_map(|(index, (_, block))| constant(phi, index, block.terminator()))
        .collect()
}

fn with_constants(operation: Node<'_>, operator: Operator, numbers: Numbers) -> Vec<Slip> {
    (0..2).flat_map(|side| off_by_one(operation.operand(side), side, operator, numbers)).collect()
}

fn comparison(comparison: Node<'_>, tested: Option<bool>) -> Option<MutantSite<'_>> {
    use {IntPredicate::*, RealPredicate::*};
    (stem(comparison) == "cmp").then_some(())?;
    let (left, right) = (comparison.operand(0), comparison.operand(1));
    let (operator, signed) = match comparison.is(Opcode::LLVMICmp) {
        true => match comparison.int_predicate() {
            LLVMIntEQ => (Equal, tested != Some(true)),
            LLVMIntNE => (NotEqual, tested != Some(true)),
            it @ (LLVMIntSLT | LLVMIntULT) => (Less, it == LLVMIntSLT),
            it @ (LLVMIntSLE | LLVMIntULE) => (LessEqual, it == LLVMIntSLE),
            it @ (LLVMIntSGT | LLVMIntUGT) => (Greater, it == LLVMIntSGT),
            it @ (LLVMIntSGE | LLVMIntUGE) => (GreaterEqual, it == LLVMIntSGE),
        },
        false => match comparison.real_predicate() {
            LLVMRealOEQ => (Equal, true),
            LLVMRealUNE => (NotEqual, true),
            LLVMRealOLT => (Less, true),
            LLVMRealOLE => (LessEqual, true),
            LLVMRealOGT => (Greater, true),
            LLVMRealOGE => (GreaterEqual, true),
            _ => return None,
        },
    };
    let numbers = numbers_of(left, signed)?;
    let has_no_negatives = right.int() == Some(0) && (!signed || left.is(Opcode::LLVMZExt));
    let can_differ = |other: &&Operator| match (operator, **other) {
        (Equal | NotEqual, _) if left.class() == ValueClass::Pointer => false,
        (Equal, LessEqual) | (NotEqual, Greater) | (Greater, NotEqual) | (LessEqual, Equal) => {
            !has_no_negatives
        }
        _ => true,
    };
    let (symbol, others) = entry(operator);
    let mut changes: Vec<_> =
        others.iter().filter(can_differ).map(|&it| replacement(operator, it)).collect();
    changes.extend(with_constants(comparison, operator, numbers));
    let stuck = |truth| Slip::to(Always(truth), format!("`{symbol}` is always {truth}"));
    changes.extend([true, false].into_iter().filter(|_| tested.is_none()).map(stuck));
    let point = Rewrite::Result { value: comparison, operation: comparison };
    Some(MutantSite {
        has_boundary: left.class() != ValueClass::Pointer,
        ..MutantSite::new(point, numbers, changes)
    })
}

/// Signed arithmetic is an intrinsic that also tells whether it overflows.
pub fn checked(call: Node<'_>) -> Option<(Operator, Node<'_>)> {
    call.is(Opcode::LLVMCall).then_some(())?;
    let operator = match call.callee_name()?.split_once(".with.overflow")?.0 {
        "llvm.sadd" => Add,
        "llvm.ssub" => Subtract,
        "llvm.smul" => Multiply,
        _ => return None,
    };
    // The check of an index multiplies and adds in the same way.
    let is_for_pointer = |block: &Node<'_>| stem(*block) == "handler.pointer_overflow";
    (!call.block().successors().iter().any(is_for_pointer)).then_some(())?;
    Some((operator, call.users().into_iter().find(|it| it.class() == call.operand(0).class())?))
}

fn arithmetic(operation: Node<'_>) -> Option<MutantSite<'_>> {
    use Opcode::*;
    let (name, opcode) = (stem(operation), operation.opcode()?);
    let (operator, value) = match (opcode, &*name) {
        (LLVMCall, _) => checked(operation)?,
        (LLVMAdd | LLVMFAdd, "add" | "inc" | "dec") => (Add, operation),
        (LLVMSub | LLVMFSub, "sub") => (Subtract, operation),
        (LLVMMul | LLVMFMul, "mul") => (Multiply, operation),
        (LLVMSDiv | LLVMUDiv | LLVMFDiv, "div") => (Divide, operation),
        (LLVMSRem | LLVMURem, "rem") => (Remainder, operation),
        (LLVMShl, "shl") => (ShiftLeft, operation),
        (LLVMAShr | LLVMLShr, "shr") => (ShiftRight, operation),
        (LLVMAnd, "and") => (And, operation),
        (LLVMOr, "or") => (Or, operation),
        (LLVMXor, "xor") => (Xor, operation),
        (LLVMXor, "not" | "lnot") | (LLVMFNeg, _) => (Left, operation),
        _ => return None,
    };
    let numbers = numbers_of(value, matches!(opcode, LLVMCall | LLVMSDiv | LLVMSRem | LLVMAShr))?;
    let dropped = |symbol, operator| vec![Slip::to(operator, format!("`{symbol}` is dropped"))];
    let right = operation.operands().get(1).and_then(|it| it.int());
    let is_stored_in_place =
        |user: &Node<'_>| user.is(LLVMStore) && user.place() == operation.place();
    let changes = match (operator, &*name) {
        (Left, "not") => dropped("~", Left),
        (Left, "lnot") => dropped("!", Left),
        (Left, _) => dropped("-", Left),
        (Subtract, _) if operation.operand(0).int() == Some(0) => dropped("-", Add),
        (_, "inc" | "dec") => vec![turned_round(name == "inc", Subtract)],
        (Add | Subtract, _) if right == Some(1) && value.users().iter().any(is_stored_in_place) => {
            vec![turned_round(operator == Add, if operator == Add { Subtract } else { Add })]
        }
        _ => {
            let can_differ = |other: &&Operator| match (operator, **other, right) {
                (_, Remainder, _) => !matches!(numbers, Numbers::Real(_)),
                (Add, Subtract, Some(0)) | (Or, Xor, Some(0)) | (Xor, Or, Some(0)) => false,
                (Subtract | ShiftLeft | ShiftRight, _, Some(0)) => false,
                (Multiply, Divide, Some(1)) | (Divide, Multiply, Some(1)) => false,
                _ => true,
            };
            let others = entry(operator).1.iter().filter(can_differ);
            let others = others.map(|&other| replacement(operator, other));
            let unmasked = (operator == And && right.is_some())
                .then(|| Slip::to(Left, "the mask is dropped".to_owned()));
            let is_compound =
                operation.operand(0).is(LLVMLoad) && value.users().iter().any(is_stored_in_place);
            let plain = is_compound
                .then(|| Slip::to(Right, format!("`{}=` becomes `=`", entry(operator).0)));
            others
                .chain(unmasked)
                .chain(plain)
                .chain(with_constants(operation, operator, numbers))
                .collect()
        }
    };
    Some(MutantSite::new(Rewrite::Result { value, operation }, numbers, changes))
}

/// Where an unsigned number is widened for `<<` or `|`, the mutant widens it with its sign. Only a
/// number whose top bit is set kills that.
fn widening(conversion: Node<'_>) -> Option<MutantSite<'_>> {
    let is_packed = |user: &Node<'_>| matches!(&*stem(*user), "shl" | "or");
    let is_number = matches!(conversion.operand(0).class(), ValueClass::Int(8..));
    (stem(conversion) == "conv" && is_number && conversion.users().iter().any(is_packed))
        .then_some(())?;
    let change = Slip::to(Left, "an unsigned number is widened with its sign".to_owned());
    let point = Rewrite::Result { value: conversion, operation: conversion };
    Some(MutantSite::new(point, numbers_of(conversion, true)?, vec![change]))
}

fn turned_round(rises: bool, operator: Operator) -> Slip {
    let words = if rises { ["increment", "a decrement"] } else { ["decrement", "an increment"] };
    Slip::to(operator, format!("the {} becomes {}", words[0], words[1]))
}

/// `p++`, `p + n` and `a[3]`.
fn address(address: Node<'_>) -> Option<MutantSite<'_>> {
    let index = address.operands().len() - 1;
    let offset = address.operand(index);
    let numbers = numbers_of(offset, true).filter(|_| index > 0)?;
    let changes = match (&*stem(address), offset.int()) {
        ("incdec.ptr", Some(step)) => vec![turned_round(step > 0, Negate)],
        ("add.ptr", None) if stem(offset) == "idx.neg" => {
            vec![Slip::to(Negate, "`-` becomes `+`")]
        }
        ("add.ptr", None) => vec![Slip::to(Negate, "`+` becomes `-`")],
        ("add.ptr" | "arrayidx", Some(_)) => off_by_one(offset, 0, Left, numbers),
        _ => return None,
    };
    Some(MutantSite::new(
        Rewrite::Operand { user: address, index, before: address },
        numbers,
        changes,
    ))
}
