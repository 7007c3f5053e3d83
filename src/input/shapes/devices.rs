//! Pointers that lead to devices, and what the reads of a register yield.

use std::collections::BTreeSet;

use super::Builder;
use super::arrays::Elements;
use crate::contract::expr::Expr;
use crate::contract::facts::Extent;
use crate::contract::guess::Neighbour;
use crate::contract::intervals::Interval;
use crate::contract::place;
use crate::contract::usage::Holder;
use crate::input::domain::Domain;
use crate::input::plan::{Layout, Shape, SlotRole};
use crate::input::specification::{PlanError, RegisterQueue};
use crate::model::ctype::{CType, Kind, TypeId, Types};

/// The values that a register has ready: one for each pin of a port.
const READS: u64 = 16;
/// Where the devices lie that the code does not name. Each type has a part of this space, and each
/// pointer of one call a part of that. No sanitizer keeps anything there.
const UNNAMED: u64 = 0x7000_0000;
const TYPES: u64 = 240;
const POINTERS_OF_A_TYPE: u64 = 16;
const ROOM: u64 = 1 << 16;

impl Builder<'_> {
    /// A pointer to a device is one of a few addresses: of the devices that the code names, or of another.
    pub(super) fn device(
        &mut self,
        types: &Types,
        pointer: &Neighbour,
        nullable: bool,
    ) -> Option<Shape> {
        // Type ids mean nothing in another unit, whose stub may return this pointer.
        let to =
            types.element(pointer.ty).filter(|_| std::ptr::eq(types, self.spec.subject.types))?;
        let clues = self.spec.evidence.of(&pointer.holder);
        let uses = &clues.uses;
        // Volatile numbers that a loop goes through are a buffer.
        let is_buffer = types[to].is_number()
            && (clues.is_open_ended() || (uses.walked && types[to].size == 1));
        let is_only_compared =
            !(uses.addresses.is_empty() || uses.read || uses.written || uses.escapes);
        let named = self.spec.devices.get(&pointer.ty).filter(|_| !is_buffer && uses.matters());
        if named.is_none() && !is_only_compared {
            return None;
        }
        let first = UNNAMED + u64::from(to.0) % TYPES * POINTERS_OF_A_TYPE * ROOM;
        let earlier = self.device_types.iter().filter(|&&other| other == to).count() as u64;
        let unnamed = first + earlier % POINTERS_OF_A_TYPE * ROOM;
        self.device_types.push(to);
        self.plan.devices.entry(unnamed).or_insert((pointer.place.to_string(), to));
        let addresses = named.into_iter().flatten().chain(&uses.addresses).copied();
        let addresses =
            BTreeSet::from_iter(addresses.chain([unnamed]).chain(nullable.then_some(0)));
        // Leaking keeps `Domain` a `Copy` type, and a plan lives as long as its process anyway.
        let domain = Domain::OneOf(Vec::from_iter(addresses.iter().map(|&it| it as i64)).leak());
        let (slot, layout) =
            (self.slot(domain, SlotRole::Number), Layout::Int { size: 8, signed: false });
        Some(Shape::Number { slot, layout, high: None })
    }

    /// The last value holds for all further reads, so there may be few.
    pub fn reads_of(&mut self, register: &RegisterQueue) -> Result<Shape, PlanError> {
        let kind = if register.is_bool { Kind::Bool } else { Kind::Int { signed: false } };
        let ty =
            CType { cast: false, bits: None, spelling: String::new(), size: register.size, kind };
        let place = &Expr::Name(register.key.clone());
        let (len, most) =
            (place::len_of(place), READS.max(self.spec.settings.max_len.unwrap_or(0)));
        self.intervals.set(&len, Interval::new((!register.is_member).into(), most.into()));
        let array = Elements {
            place,
            holder: &Holder::Global(String::new()),
            ty: TypeId(0),
            len,
            inner: &[],
            extent: Extent::default(),
            nullable: None,
            object: None,
        };
        self.numbers(array, &ty, Vec::new(), most).map(Shape::Numbers)
    }
}
