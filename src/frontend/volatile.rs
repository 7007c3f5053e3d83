//! Tells the types and the constant addresses of devices.

#![allow(non_upper_case_globals)]

use clang_sys::*;
use kpath_runtime::layout::DEVICE_SPACE;

use super::libclang::{Cursor, Type};
use super::terms::uncast;
use crate::contract::names::words;

/// Records within records are looked into so far.
const MOST_LEVELS: usize = 8;
/// A smaller number in a pointer is a mark, such as `SIG_IGN`. The ports of an AVR start here.
const LOWEST_ADDRESS: i128 = 0x20;
/// How the names of the gaps between registers begin.
const GAPS: [&str; 7] = ["reserved", "resv", "rsv", "unused", "pad", "dummy", "gap"];

/// Whether all of a type is volatile numbers, but for the gaps between them.
pub fn is_registers(ty: Type<'_>) -> bool {
    ty.size() > 0 && all_volatile(ty, false, MOST_LEVELS)
}

/// The members that are all registers, of a struct that has others too.
pub fn volatile_members(ty: Type<'_>) -> Vec<String> {
    let is_mixed = ty.declaration().kind() == CXCursor_StructDecl && !is_registers(ty);
    let fields = if is_mixed { ty.fields() } else { Vec::new() };
    fields.into_iter().filter(|it| is_registers(it.ty())).map(Cursor::name).collect()
}

fn all_volatile(ty: Type<'_>, is_qualified: bool, levels: usize) -> bool {
    let (ty, is_qualified) = (ty.canonical(), is_qualified || ty.is_volatile());
    let is_gap = |field: &Cursor<'_>| {
        let is_named_so =
            |word: &String| word == "res" || GAPS.iter().any(|gap| word.contains(gap));
        !field.ty().is_volatile()
            && match field.ty().canonical().kind() {
                CXType_Record | CXType_Pointer => false,
                _ => words(&field.name()).first().is_none_or(is_named_so),
            }
    };
    match ty.kind() {
        _ if levels == 0 => false,
        CXType_ConstantArray => all_volatile(ty.element(), is_qualified, levels - 1),
        CXType_Record => {
            let fields = ty.fields();
            let mut registers = fields.iter().filter(|it| is_qualified || !is_gap(it)).peekable();
            registers.peek().is_some()
                && registers.all(|field| all_volatile(field.ty(), is_qualified, levels - 1))
        }
        CXType_Enum | CXType_Bool..=CXType_Double => is_qualified && ty.size() <= 8,
        _ => false,
    }
}

/// The address that a pointer has, if it is a number that a device could lie at.
pub fn constant_address(pointer: Cursor<'_>) -> Option<u64> {
    let address = number_in(pointer).filter(|&it| it >= LOWEST_ADDRESS)?;
    u64::try_from(address).ok().filter(|&it| it < DEVICE_SPACE)
}

/// The constant that a pointer is cast from.
pub fn number_in(pointer: Cursor<'_>) -> Option<i128> {
    let mut value = pointer.bare();
    let is_pointer = |it: Cursor<'_>| it.ty().canonical().kind() == CXType_Pointer;
    (value.kind() == CXCursor_CStyleCastExpr && is_pointer(value)).then_some(())?;
    while value.kind() == CXCursor_CStyleCastExpr && is_pointer(value) {
        value = value.operands().last()?.bare();
    }
    value.constant().filter(|_| !is_pointer(uncast(value)))
}
