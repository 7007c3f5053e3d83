//! No test asserts what `__LINE__` stands for. It changes with any edit above it, and in a macro call of
//! several lines gcc and clang give it different values.

use std::collections::BTreeSet;

use super::entry::{CallPart, OutputEntry};
use crate::contract::names::numerals;
use crate::model::value::Value;

/// Whether an entry is a stub's argument that equals one of the `lines`, or is text that has one.
pub fn shows_one(entry: &OutputEntry, lines: &BTreeSet<i128>) -> bool {
    let has_one = |text: &[u8]| numerals(text).any(|number| lines.contains(&number));
    match (&entry.value, &entry.of_call) {
        (Value::Int(n), Some(CallPart::Argument(_) | CallPart::Member(..))) => lines.contains(n),
        (Value::Text(text), _) => has_one(text),
        // Text may be stored in any buffer of bytes.
        (Value::List(items), _) => {
            items.iter().map(byte).collect::<Option<Vec<u8>>>().is_some_and(|it| has_one(&it))
        }
        _ => false,
    }
}

fn byte(value: &Value) -> Option<u8> {
    let Value::Int(n @ -128..=255) = value else { return None };
    Some(*n as u8)
}
