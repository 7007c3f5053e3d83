//! What a test must not assert: an order of calls that C leaves open, and line numbers.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use crate::contract::names::numerals;
use crate::contract::usage::{Callees, Usage};
use crate::frontend::libclang::Cursor;

/// More names than this count as any function, lest a long sum of calls take quadratic room.
const MOST_NAMES: usize = 8;

/// Returns what the node calls.
pub fn note(node: Cursor<'_>, usage: &mut Usage) -> Callees {
    let is_unordered = match node.kind() {
        // `sizeof` evaluates nothing.
        CXCursor_UnaryExpr => return Callees::new(),
        CXCursor_IntegerLiteral if !node.text().first().is_some_and(u8::is_ascii_digit) => {
            usage.line_numbers.extend(node.constant().filter(|value| is_line_of(node, *value)));
            false
        }
        // A macro may have spelt the number.
        CXCursor_StringLiteral => {
            let is_written = |value| numerals(node.text()).any(|it| it == value);
            let spelling = node.name();
            let lines = numerals(spelling.as_bytes()).filter(|&it| is_line_of(node, it));
            usage.line_numbers.extend(lines.filter(|&it| !is_written(it)));
            false
        }
        CXCursor_BinaryOperator => !matches!(
            node.binary_operator(),
            CXBinaryOperator_LAnd | CXBinaryOperator_LOr | CXBinaryOperator_Comma
        ),
        CXCursor_CallExpr
        | CXCursor_CompoundAssignOperator
        | CXCursor_ArraySubscriptExpr
        | CXCursor_InitListExpr => true,
        _ => false,
    };
    let parts = node.children().into_iter().map(|child| note(child, usage));
    let parts: Vec<Callees> = parts.filter(|callees| !callees.is_empty()).collect();
    let mut all: Callees = parts.iter().flatten().cloned().collect();
    if is_unordered && parts.len() > 1 {
        usage.unordered_calls.insert(parts);
    }
    if node.kind() == CXCursor_CallExpr {
        let callee = node.referenced().filter(|callee| callee.kind() == CXCursor_FunctionDecl);
        all.insert(callee.map(Cursor::name));
    }
    if all.len() > MOST_NAMES { [None].into() } else { all }
}

fn is_line_of(node: Cursor<'_>, value: i128) -> bool {
    (node.start().presumed().0.into()..=node.end().presumed().0.into()).contains(&value)
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::function;

    #[test]
    fn only_operands_without_a_sequence_point_between_them_are_unordered() {
        let count = |body: &str| {
            let code = format!("int a(int, int), b(void); void f(void) {{ {body}; }}");
            function(&code).usage.unordered_calls.len()
        };
        assert_eq!(["a(b(), b())", "b() << 8 | b()", "int v[] = {b(), b()}"].map(count), [1; 3]);
        assert_eq!(["a(b(), 1)", "b() && b()", "b(), b()", "b() ? b() : b()"].map(count), [0; 4]);
    }

    #[test]
    fn a_line_number_is_known_through_macros() {
        let code = "#define FAIL() fail(__LINE__, 3)\nvoid fail(int, int);\nvoid f(void) {\nFAIL(); fail(4, 4); }";
        assert_eq!(function(code).usage.line_numbers, [4].into());
    }
}
