//! The shape of a single number, and the values that its type allows.

use super::Builder;
use crate::contract::expr::Expr;
use crate::contract::intervals::Interval;
use crate::contract::{names, place};
use crate::input::domain::Domain;
use crate::input::plan::{Layout, Omission, Shape, SlotRole};
use crate::model::ctype::{CType, Kind};

/// An enum of up to this many single bits has all their combinations as its values. They are
/// listed, and each further bit would double a list that already has 1,024 entries.
const MOST_FLAGS: usize = 10;

impl Builder<'_> {
    pub(super) fn number(&mut self, place: &Expr, ty: &CType, layout: Layout) -> Shape {
        // An enum that the contract bounds on both sides has that range, whatever its enumerators.
        let stated = self.intervals.of(place);
        let is_ranged =
            matches!(ty.kind, Kind::Enum { .. }) && stated.has_lower() && stated.has_upper();
        let domain = if is_ranged { layout.domain() } else { self.domain_of(ty, layout, stated) };
        let slot = self.slot(domain, role_of(ty));
        self.atoms.push((place.clone(), slot));
        // Bounds apply to one slot, so a 128-bit integer that may have a bound keeps to 64 bits.
        let bounded = self.spec.settings.values.is_some()
            || place::root(place).is_some_and(|n| self.is_constrained(n));
        let upper_half = Layout::Int { size: 8, signed: true }.domain();
        let high = (ty.size == 16 && ty.is_integer() && !bounded)
            .then(|| self.slot(upper_half, SlotRole::Number));
        let (lo, hi) = domain.ends();
        let fits = stated.meet(Interval::new(lo.whole(), hi.whole())) == stated;
        if ty.size == 16 && ty.is_integer() && bounded && !fits {
            self.plan.omissions.insert(Omission::NarrowedClause);
        }
        Shape::Number { slot, layout, high }
    }

    /// `stated` is the range that the contract gives the number.
    pub(super) fn domain_of(&mut self, ty: &CType, layout: Layout, stated: Interval) -> Domain {
        let of_layout = layout.domain();
        match &ty.kind {
            Kind::Bool => Domain::ZERO_OR_ONE,
            Kind::Enum { enumerators, .. } if !enumerators.is_empty() => {
                self.assumed.enums.insert(ty.spelling.clone());
                let mut values = Vec::new();
                for (name, value) in enumerators {
                    let is_count = *value > 1
                        && *value == enumerators.len() as i64 - 1
                        && names::is_sentinel(name);
                    let is_wanted = self.spec.evidence.enumerators.contains(name)
                        || [stated.lo, stated.hi].contains(&(*value).into());
                    if is_count && !is_wanted {
                        self.assumed.dropped.insert(name.clone());
                    } else {
                        values.push(*value);
                    }
                }
                // Leaking keeps `Domain` a `Copy` type, and a plan lives as long as its process anyway.
                let values = Domain::OneOf(enum_values(values).leak());
                // A bit-field may be too narrow for some of the enumerators.
                let (lo, hi) = of_layout.ends();
                values.within(lo.whole(), hi.whole()).unwrap_or(of_layout)
            }
            _ => match ty.bits.filter(|_| matches!(layout, Layout::Int { .. })) {
                Some(width) => Layout::Bits { shift: 0, width, signed: ty.is_signed() }.domain(),
                None => of_layout,
            },
        }
    }
}

pub(super) fn role_of(ty: &CType) -> SlotRole {
    if ty.kind == Kind::Char { SlotRole::Character } else { SlotRole::Number }
}

/// The values of an enum, in order. If its enumerators are flags, all their combinations.
fn enum_values(mut values: Vec<i64>) -> Vec<i64> {
    let mut bits: Vec<i64> = values.iter().copied().filter(|&value| value != 0).collect();
    // Names for several flags come after those of the flags. In 1, 2, 3, the last is no such name.
    let single = bits.iter().take_while(|bit| bit.count_ones() == 1).count();
    let all = bits[..single].iter().fold(0, |all, bit| all | bit);
    if single > 2 && bits[single..].iter().all(|value| value & !all == 0) {
        bits.truncate(single);
    }
    // 0, 1, 2 is how a plain enum counts, so with a zero it takes three bits to tell flags.
    let are_flags = bits.iter().all(|&bit| bit > 0 && bit.count_ones() == 1)
        && bits.len() >= 2 + usize::from(values.contains(&0));
    if are_flags && bits.len() <= MOST_FLAGS {
        let combined = |set: u32| {
            (0..bits.len()).filter(|i| set >> i & 1 == 1).fold(0, |value, i| value | bits[i])
        };
        values = (0..1 << bits.len()).map(combined).collect();
    }
    values.sort_unstable();
    values.dedup();
    values
}
