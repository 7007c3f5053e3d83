//! The [`Operation`] of each of LLVM's instructions and intrinsics that only computes.

use crate::instrument::code::Operation;
use crate::instrument::ir::{IntPredicate, Node, Opcode, ValueClass};
use crate::smt::operators::{Binary, Compare, Float};

pub fn of_instruction(instruction: Node<'_>) -> Option<Operation> {
    use Opcode::*;
    let (binary, float) = (Operation::Binary, Operation::Float);
    Some(match instruction.opcode()? {
        LLVMAdd => binary(Binary::Add),
        LLVMSub => binary(Binary::Subtract),
        LLVMMul => binary(Binary::Multiply),
        LLVMUDiv => binary(Binary::Divide),
        LLVMSDiv => binary(Binary::SignedDivide),
        LLVMURem => binary(Binary::Remainder),
        LLVMSRem => binary(Binary::SignedRemainder),
        LLVMShl => binary(Binary::ShiftLeft),
        LLVMLShr => binary(Binary::ShiftRight),
        LLVMAShr => binary(Binary::SignedShiftRight),
        LLVMAnd => binary(Binary::And),
        LLVMOr => binary(Binary::Or),
        LLVMXor => binary(Binary::Xor),
        LLVMFAdd => float(Float::Add),
        LLVMFSub => float(Float::Subtract),
        LLVMFMul => float(Float::Multiply),
        LLVMFDiv => float(Float::Divide),
        LLVMFPExt | LLVMFPTrunc => float(Float::Resize),
        LLVMSIToFP => float(Float::FromSigned),
        LLVMUIToFP => float(Float::FromUnsigned),
        LLVMFPToSI => float(Float::ToSigned),
        LLVMFPToUI => float(Float::ToUnsigned),
        LLVMFNeg => Operation::NegateFloat,
        LLVMFCmp => Operation::CompareFloats(instruction.real_predicate() as u8),
        LLVMICmp => comparison(instruction),
        LLVMSExt => Operation::Resize { by_sign: true },
        LLVMZExt | LLVMTrunc | LLVMBitCast | LLVMPtrToInt | LLVMIntToPtr | LLVMFreeze => {
            Operation::Resize { by_sign: false }
        }
        LLVMSelect => Operation::Select,
        LLVMCall => return of_function(&instruction.callee_name()?),
        _ => return None,
    })
}

fn comparison(instruction: Node<'_>) -> Operation {
    use IntPredicate::*;
    let predicate = instruction.int_predicate();
    Operation::Compare {
        operator: match predicate {
            LLVMIntEQ | LLVMIntNE => Compare::Equal,
            LLVMIntULT | LLVMIntULE | LLVMIntUGT | LLVMIntUGE => Compare::Less,
            _ => Compare::SignedLess,
        },
        is_swapped: matches!(predicate, LLVMIntUGT | LLVMIntULE | LLVMIntSGT | LLVMIntSLE),
        is_negated: matches!(
            predicate,
            LLVMIntNE | LLVMIntULE | LLVMIntUGE | LLVMIntSLE | LLVMIntSGE
        ),
        of_pointers: instruction.operand(0).class() == ValueClass::Pointer,
    }
}

/// What follows `llvm.` in the name of an intrinsic, up to the next dot.
pub fn stem(name: &str) -> Option<&str> {
    name.strip_prefix("llvm.")?.split('.').next()
}

fn of_function(name: &str) -> Option<Operation> {
    Some(match stem(name)? {
        "abs" => Operation::Absolute,
        "bswap" => Operation::Reverse(8),
        "bitreverse" => Operation::Reverse(1),
        "ctpop" => Operation::CountOnes,
        "ctlz" => Operation::CountZeros { leading: true },
        "cttz" => Operation::CountZeros { leading: false },
        "fshl" => Operation::FunnelShift { left: true },
        "fshr" => Operation::FunnelShift { left: false },
        "expect" => Operation::Resize { by_sign: false },
        "fabs" => Operation::AbsoluteFloat,
        "copysign" => Operation::CopySign,
        "is" if name.contains("fpclass") => Operation::IsOfClass,
        "sqrt" => Operation::Float(Float::SquareRoot),
        "floor" => Operation::Float(Float::Floor),
        "ceil" => Operation::Float(Float::Ceiling),
        "trunc" => Operation::Float(Float::Truncate),
        _ => return None,
    })
}

/// The operator of a call like `llvm.sadd.with.overflow.i32`, and whether its operands are signed.
pub fn with_overflow(call: Node<'_>) -> Option<(Binary, bool)> {
    let name = call.callee_name().filter(|name| name.contains(".with.overflow."))?;
    let (sign, operator) = stem(&name)?.split_at(1);
    let operator = match operator {
        "add" => Binary::Add,
        "sub" => Binary::Subtract,
        _ => Binary::Multiply,
    };
    Some((operator, sign == "s"))
}
