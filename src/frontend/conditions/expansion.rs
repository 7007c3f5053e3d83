//! Conditions that are only a part of a macro's expansion. The macro's use would say nothing true of them.

use std::collections::HashSet;

use clang_sys::*;

use crate::frontend::libclang::Cursor;
use crate::frontend::terms::{is_zero, uncast};
use crate::frontend::text::readable;

/// Reports cut a longer text anyway.
const MOST_LEVELS: usize = 12;
const LEFT_OUT: &str = "…";

/// The identities of the expressions in a body that begin in one use of a macro with a sibling, or with their statement.
pub(super) fn parts(body: Cursor<'_>) -> HashSet<usize> {
    let origin = |node: Cursor<'_>| node.start().outside_macros().in_file().offset;
    let mut parts = HashSet::new();
    for node in body.descendants() {
        let statement = match node.kind() {
            CXCursor_IfStmt | CXCursor_WhileStmt | CXCursor_DoStmt | CXCursor_ForStmt
            | CXCursor_SwitchStmt => Some(node),
            CXCursor_ConditionalOperator => None,
            CXCursor_BinaryOperator
                if matches!(
                    node.binary_operator(),
                    CXBinaryOperator_LAnd | CXBinaryOperator_LOr
                ) =>
            {
                None
            }
            _ => continue,
        };
        let children = node.children();
        let origins = Vec::from_iter(children.iter().copied().chain(statement).map(origin));
        for (child, own) in children.into_iter().zip(&origins) {
            if origins.iter().filter(|&other| other == own).count() > 1 {
                parts.insert(child.bare().expression_identity());
            }
        }
    }
    parts
}

/// The expression as it is expanded, with the name of the macro: `c < 0x80 in WIDTH`.
pub(super) fn describe(node: Cursor<'_>) -> String {
    let used = node.start().outside_macros().in_file();
    format!("{} in {}", print(node, MOST_LEVELS), token(&used.content[used.offset..]))
}

/// The name, number or quoted text at the start of some code.
fn token(code: &[u8]) -> String {
    let mut is_escaped = false;
    let len = match code {
        [quote @ (b'\'' | b'"'), rest @ ..] => {
            let closes = |byte: &u8| {
                let closes = byte == quote && !is_escaped;
                is_escaped = *byte == b'\\' && !is_escaped;
                closes
            };
            rest.iter().position(closes).map_or(0, |at| at + 2)
        }
        _ => {
            let is_number = code.first().is_some_and(|&it| it.is_ascii_digit() || it == b'.');
            let goes_on = |&at: &usize| match code[at] {
                b'.' => is_number,
                b'+' | b'-' => {
                    is_number && b"eE".contains(&code[at - 1]) && !code[..at].contains(&b'x')
                }
                byte => byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii(),
            };
            (0..code.len()).take_while(goes_on).count()
        }
    };
    readable(&code[..len])
}

fn print(node: Cursor<'_>, levels: usize) -> String {
    let (node, Some(levels)) = (node.bare(), levels.checked_sub(1)) else {
        return LEFT_OUT.to_owned();
    };
    let wrapped =
        |part: Cursor<'_>, is_loose: fn(CXCursorKind) -> bool| match is_loose(part.bare().kind()) {
            true => format!("({})", print(part, levels)),
            false => print(part, levels),
        };
    let operand = |part| wrapped(part, is_infix);
    let base = |part| {
        wrapped(part, |it| {
            is_infix(it) || it == CXCursor_UnaryOperator || it == CXCursor_CStyleCastExpr
        })
    };
    if let Some((function, character)) = class_test(node) {
        return format!("{function}({})", print(character, levels));
    }
    match (node.kind(), &node.operands()[..]) {
        (CXCursor_DeclRefExpr, _) => node.name(),
        (CXCursor_BinaryOperator | CXCursor_CompoundAssignOperator, &[left, right]) => {
            let space = if node.binary_operator() == CXBinaryOperator_Comma { "" } else { " " };
            format!("{}{space}{} {}", operand(left), node.operator(), operand(right))
        }
        (CXCursor_ConditionalOperator, &[test, yes, no]) => {
            format!("{} ? {} : {}", operand(test), operand(yes), operand(no))
        }
        (CXCursor_UnaryOperator, &[inner]) => match node.unary_operator() {
            CXUnaryOperator_PostInc | CXUnaryOperator_PostDec => base(inner) + &node.operator(),
            CXUnaryOperator_Extension => operand(inner),
            CXUnaryOperator_Plus | CXUnaryOperator_Minus => node.operator() + &base(inner),
            _ => node.operator() + &operand(inner),
        },
        (CXCursor_MemberRefExpr, &[record]) => {
            let access = if record.ty().is_pointer_like() { "->" } else { "." };
            base(record) + access + &node.name()
        }
        (CXCursor_ArraySubscriptExpr, &[array, index]) => {
            format!("{}[{}]", base(array), print(index, levels))
        }
        (CXCursor_CallExpr, [callee, arguments @ ..]) => {
            let arguments = Vec::from_iter(arguments.iter().map(|&it| print(it, levels)));
            format!("{}({})", base(*callee), arguments.join(", "))
        }
        (CXCursor_CStyleCastExpr, _) if node.ty().is_pointer_like() && is_zero(node) => {
            "NULL".to_owned()
        }
        (CXCursor_CStyleCastExpr, &[.., inner]) => {
            format!("({}){}", node.ty().spelling(), operand(inner))
        }
        (CXCursor_IntegerLiteral..=CXCursor_CharacterLiteral, _) => {
            let start = node.start().spelled();
            Some(token(&start.content[start.offset..]))
                .filter(|it| it.starts_with(|first: char| !first.is_alphabetic() && first != '_'))
                .unwrap_or_else(|| by_value(node))
        }
        _ => by_value(node),
    }
}

/// glibc expands `isalpha(c)` to `(*__ctype_b_loc())[(int)c] & (unsigned short)_ISalpha`.
fn class_test(node: Cursor<'_>) -> Option<(String, Cursor<'_>)> {
    let [entry, mask] = node.operands()[..] else { return None };
    let class = uncast(mask).name().strip_prefix("_IS")?.to_owned();
    let [_, character] = entry.bare().operands()[..] else { return None };
    Some((format!("is{class}"), uncast(character)))
}

fn is_infix(kind: CXCursorKind) -> bool {
    matches!(
        kind,
        CXCursor_BinaryOperator | CXCursor_CompoundAssignOperator | CXCursor_ConditionalOperator
    )
}

fn by_value(node: Cursor<'_>) -> String {
    node.constant().map_or(LEFT_OUT.to_owned(), |value| value.to_string())
}
