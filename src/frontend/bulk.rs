//! Measures a type as it is when written out, which can be exponentially more than its declaration.

#![allow(non_upper_case_globals)]

use std::collections::HashMap;

use clang_sys::*;

use super::libclang::Type;
use crate::model::ctype::{MOST_LEVELS, MOST_MEMBERS};

#[derive(Clone, Copy, Default)]
struct Bulk {
    /// Those of nested records included. An array counts as its element does.
    members: u64,
    /// Of records and arrays within each other.
    levels: u64,
}

/// Tells which types are too large to write out. It keeps the bulk of each record by its declaration,
/// so that one that is nested many times is measured once.
#[derive(Default)]
pub struct SizeCheck(HashMap<usize, Bulk>);

impl SizeCheck {
    pub fn is_oversized(&mut self, ty: Type<'_>) -> bool {
        let pointees = std::iter::successors(Some(ty.canonical()), |ty| Some(ty.element()));
        let mut stars = pointees.take_while(|ty| ty.kind() == CXType_Pointer);
        stars.nth(MOST_LEVELS as usize).is_some()
            || self
                .measure(ty.canonical(), MOST_LEVELS)
                .is_none_or(|bulk| bulk.members > MOST_MEMBERS)
    }

    /// Nothing if it has more levels than there is `room` for.
    fn measure(&mut self, ty: Type<'_>, room: u64) -> Option<Bulk> {
        if ty.is_array() {
            let element = self.measure(ty.element(), room.checked_sub(1)?)?;
            return Some(Bulk { levels: element.levels + 1, ..element });
        }
        if ty.plain().kind() != CXType_Record {
            return Some(Bulk::default());
        }
        let record = ty.plain().declaration().identity();
        if let Some(&known) = self.0.get(&record) {
            return (known.levels <= room).then_some(known);
        }
        let mut sum = Bulk::default();
        for field in ty.plain().fields() {
            let part = self.measure(field.ty().canonical(), room.checked_sub(1)?)?;
            sum.members = sum.members.saturating_add(part.members).saturating_add(1);
            sum.levels = sum.levels.max(part.levels + 1);
        }
        self.0.insert(record, sum);
        Some(sum)
    }
}
