//! Recognises addresses among outputs. Not all of them move between the runs that are compared.

use kpath_runtime::arena::Arena;
use kpath_runtime::layout::{CODE, STACK_SIZE, STACK_TOP};

use crate::model::value::Value;

/// The worker's heap and libraries lie within this distance of its code, or of the C library's.
const NEAR_CODE: u64 = 1 << 33;

/// Whether a number lies in an object, on the stack, or near compiled C, or the worker's code, heap or libraries.
pub fn is_address(number: u64, arena: &Arena) -> bool {
    let landmarks = [CODE, is_address as *const () as u64, libc::abs as *const () as u64];
    arena.object_at(number).is_some_and(|object| number.abs_diff(object.start) <= object.size)
        || (STACK_TOP - STACK_SIZE..STACK_TOP).contains(&number)
        || landmarks.iter().any(|landmark| landmark.abs_diff(number) < NEAR_CODE)
}

/// Whether a value has an address in it: as a number, as the bits of a double, or printed by `%p`.
pub fn holds_address(value: &Value, arena: &Arena) -> bool {
    match value {
        Value::Int(n) => u64::try_from(*n).is_ok_and(|n| is_address(n, arena)),
        Value::Float(x) => is_address(x.to_bits(), arena),
        Value::Text(text) => printed_address(text, arena).is_some(),
        Value::List(items) => items.iter().any(|item| holds_address(item, arena)),
        _ => false,
    }
}

/// Where the first address that `%p` printed starts.
pub fn printed_address(text: &[u8], arena: &Arena) -> Option<usize> {
    /// Every address has twelve hex digits, and what is printed after it may look like more.
    const DIGITS: usize = 12;
    text.windows("0x".len() + DIGITS).position(|window| {
        let digits = window.strip_prefix(b"0x").and_then(|digits| str::from_utf8(digits).ok());
        let number = digits.and_then(|digits| u64::from_str_radix(digits, 16).ok());
        number.is_some_and(|number| is_address(number, arena))
    })
}
