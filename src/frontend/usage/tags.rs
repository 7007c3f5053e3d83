//! Reads from tests and `case` labels what a record's tag is while its union is used.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use crate::contract::expr::Expr;
use crate::contract::usage::{Guard, Usage};
use crate::frontend::libclang::Cursor;
use crate::frontend::terms::{term, uncast};

/// How deep in `&&` and `||` tests of a tag are sought. Longer chains would take quadratic time.
const DEEPEST_TEST: usize = 16;

/// The member that an expression reads, directly or through a local that is set once.
pub fn tag_in(expression: Cursor<'_>, usage: &Usage) -> Option<String> {
    let node = uncast(expression);
    match node.kind() {
        CXCursor_MemberRefExpr => Some(node.name()),
        CXCursor_DeclRefExpr => match &usage.assigned.get(&node.name())?[..] {
            [Expr::Member(_, name)] => Some(name.clone()),
            _ => None,
        },
        _ => None,
    }
}

/// What is known of tags where a test has this `truth`.
pub fn guards_of(test: Cursor<'_>, truth: bool, usage: &Usage) -> Vec<Guard> {
    within_depth(test, truth, usage, DEEPEST_TEST)
}

fn within_depth(test: Cursor<'_>, truth: bool, usage: &Usage, depth: usize) -> Vec<Guard> {
    let test = test.bare();
    let inner = |operand, truth| match depth {
        0 => Vec::new(),
        _ => within_depth(operand, truth, usage, depth - 1),
    };
    let guard = |tag, value, is_among| {
        Vec::from_iter(tag_in(tag, usage).map(|tag| Guard { tag, values: vec![value], is_among }))
    };
    match (test.kind(), &test.operands()[..]) {
        (CXCursor_UnaryOperator, &[operand]) if test.unary_operator() == CXUnaryOperator_LNot => {
            inner(operand, !truth)
        }
        (CXCursor_BinaryOperator, &[left, right]) => match test.binary_operator() {
            operator @ (CXBinaryOperator_EQ | CXBinaryOperator_NE) => {
                let is_among = truth == (operator == CXBinaryOperator_EQ);
                let label = |side: Cursor<'_>| match uncast(side).kind() {
                    CXCursor_BinaryOperator => None,
                    _ => uncast(side).constant(),
                };
                match (label(left), label(right)) {
                    (None, Some(value)) => guard(left, value, is_among),
                    (Some(value), None) => guard(right, value, is_among),
                    _ => Vec::new(),
                }
            }
            operator @ (CXBinaryOperator_LAnd | CXBinaryOperator_LOr) => {
                let (left, right) = (inner(left, truth), inner(right, truth));
                if truth == (operator == CXBinaryOperator_LAnd) {
                    return [left, right].concat();
                }
                match (&left[..], &right[..]) {
                    ([a], [b]) if a.tag == b.tag && a.is_among && b.is_among => {
                        vec![Guard { values: [&a.values[..], &b.values].concat(), ..a.clone() }]
                    }
                    _ => Vec::new(),
                }
            }
            _ => Vec::new(),
        },
        (CXCursor_MemberRefExpr, _) if !test.ty().is_pointer_like() => guard(test, 0, !truth),
        _ => Vec::new(),
    }
}

/// The values of the `case` labels before a statement, and whether `default` is among them.
pub fn labels_of(mut statement: Cursor<'_>) -> (Vec<i128>, bool) {
    let (mut values, mut is_default) = (Vec::new(), false);
    loop {
        match (statement.kind(), &statement.children()[..]) {
            (CXCursor_CaseStmt, &[label, .., next]) => {
                values.extend(term(label).and_then(|value| match value {
                    Expr::Int(value) => Some(value),
                    _ => None,
                }));
                statement = next;
            }
            (CXCursor_DefaultStmt, &[next]) => (is_default, statement) = (true, next),
            _ => return (values, is_default),
        }
    }
}

/// Whether control never goes on to the statement after this one.
pub fn leaves(statement: Cursor<'_>) -> bool {
    match statement.kind() {
        CXCursor_CompoundStmt => statement.children().last().is_some_and(|&last| leaves(last)),
        kind => matches!(
            kind,
            CXCursor_ReturnStmt | CXCursor_GotoStmt | CXCursor_BreakStmt | CXCursor_ContinueStmt
        ),
    }
}

/// Whether a member lies in a union, perhaps within a struct that is declared there.
pub fn is_in_union(member: Cursor<'_>) -> bool {
    let records = std::iter::successors(member.referenced().map(Cursor::parent), |record| {
        (record.kind() == CXCursor_StructDecl).then(|| record.parent())
    });
    records.last().is_some_and(|record| record.kind() == CXCursor_UnionDecl)
}
