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

/// Measures each record once.
#[derive(Default)]
pub struct Scales(HashMap<usize, Bulk>);

impl Scales {
    pub fn is_oversized(&mut self, ty: Type<'_>) -> bool {
        let Bulk { members, levels } = self.measure(ty.canonical());
        members > MOST_MEMBERS || levels > MOST_LEVELS
    }

    fn measure(&mut self, ty: Type<'_>) -> Bulk {
        if ty.is_array() {
            let element = self.measure(ty.element());
            return Bulk { levels: element.levels + 1, ..element };
        }
        if ty.plain().kind() != CXType_Record {
            return Bulk::default();
        }
        let record = ty.plain().declaration().identity();
        let bulk = self.0.get(&record).copied().unwrap_or_else(|| {
            ty.plain().fields().into_iter().fold(Bulk::default(), |sum, field| {
                let Bulk { members, levels } = self.measure(field.ty().canonical());
                Bulk {
                    members: sum.members.saturating_add(members).saturating_add(1),
                    levels: sum.levels.max(levels + 1),
                }
            })
        });
        self.0.insert(record, bulk);
        bulk
    }
}
