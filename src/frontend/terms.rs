//! Turns the integer expressions of C code into those of the contract language.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use super::libclang::Cursor;
use crate::contract::expr::{Binary, Expr};
use crate::contract::tree::binary;

/// No one writes a deeper index or bound. libclang evaluates all that is below each level.
const MOST_LEVELS: usize = 32;

/// Without parentheses and conversions of any kind.
pub fn uncast(cursor: Cursor<'_>) -> Cursor<'_> {
    let bare = cursor.bare();
    match bare.operands().last() {
        Some(&inner) if bare.kind() == CXCursor_CStyleCastExpr => uncast(inner),
        _ => bare,
    }
}

pub fn is_zero(cursor: Cursor<'_>) -> bool {
    uncast(cursor).kind() == CXCursor_CXXNullPtrLiteralExpr || uncast(cursor).constant() == Some(0)
}

/// An index as a [`term`]. One that is too complex is still bounded if it has at most eight bits.
pub fn index_term(index: Cursor<'_>) -> Expr {
    let node = uncast(index);
    let bits_of = |value: Cursor<'_>| {
        let ty = value.bare().ty();
        if ty.is_unsigned() { 8 * i128::from(ty.size()) } else { i128::MAX }
    };
    let bits = match (node.binary_operator(), &node.operands()[..]) {
        (CXBinaryOperator_Shr, &[value, by]) => bits_of(value) - by.constant().unwrap_or(0).max(0),
        _ => bits_of(index),
    };
    match term(index) {
        Some(term @ (Expr::Int(_) | Expr::Name(_) | Expr::Member(..))) => term,
        _ if (0..=8).contains(&bits) && node.binary_operator() != CXBinaryOperator_And => {
            Expr::Int((1 << bits) - 1)
        }
        term => term.unwrap_or(Expr::Unknown),
    }
}

/// An integer expression in the contract language, where it is simple enough. It serves to bound
/// indexes, so `%` and `&` become their highest results.
pub fn term(cursor: Cursor<'_>) -> Option<Expr> {
    term_within(cursor, MOST_LEVELS)
}

fn term_within(cursor: Cursor<'_>, levels: usize) -> Option<Expr> {
    let node = uncast(cursor);
    if let Some(value) = node.constant() {
        return Some(Expr::Int(value));
    }
    let below = levels.checked_sub(1)?;
    let term = |operand| term_within(operand, below);
    let first = |operand| Some(Expr::Index(Box::new(term(operand)?), Box::new(Expr::Int(0))));
    match (node.kind(), &node.operands()[..]) {
        (CXCursor_DeclRefExpr, _) => Some(Expr::Name(node.name())),
        (CXCursor_MemberRefExpr, &[base]) => {
            let record = if base.ty().is_pointer_like() { first(base)? } else { term(base)? };
            Some(Expr::Member(Box::new(record), node.name()))
        }
        (CXCursor_UnaryOperator, &[operand]) => match node.unary_operator() {
            CXUnaryOperator_Deref => first(operand),
            CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec => term(operand),
            _ => None,
        },
        (CXCursor_BinaryOperator, &[left, right]) => {
            let operator = match node.binary_operator() {
                CXBinaryOperator_Add => Binary::Add,
                CXBinaryOperator_Sub => Binary::Subtract,
                CXBinaryOperator_Mul => Binary::Multiply,
                CXBinaryOperator_Div => Binary::Divide,
                CXBinaryOperator_Shl => Binary::ShiftLeft,
                CXBinaryOperator_Shr => Binary::ShiftRight,
                // Whatever the left side is, the right side bounds these two.
                CXBinaryOperator_Rem => {
                    return Some(binary(Binary::Subtract, term(right)?, Expr::Int(1)));
                }
                CXBinaryOperator_And => return term(right),
                _ => return None,
            };
            Some(binary(operator, term(left)?, term(right)?))
        }
        _ => None,
    }
}

/// Whether a statement ends in an empty loop that has no end.
pub fn halts(statement: Cursor<'_>) -> bool {
    let is_empty = |body: &Cursor<'_>| {
        let does_nothing = [CXCursor_NullStmt, CXCursor_CompoundStmt, CXCursor_AsmStmt];
        [*body].into_iter().chain(body.children()).all(|it| does_nothing.contains(&it.kind()))
    };
    match (statement.kind(), &statement.children()[..]) {
        (CXCursor_CompoundStmt, [.., last]) => halts(*last),
        (CXCursor_ForStmt, [body]) => is_empty(body),
        (CXCursor_WhileStmt, [test, body]) | (CXCursor_DoStmt, [body, test]) => {
            match test.constant() {
                Some(0) => statement.kind() == CXCursor_DoStmt && halts(*body),
                Some(_) => is_empty(body),
                None => false,
            }
        }
        _ => false,
    }
}
