//! The sizes to try for a pointer whose first guess turns out too small.

use super::{AMPLE_BYTES, Guesser, Neighbour, Setting, Size};
use crate::contract::expr::{Binary, Expr};
use crate::contract::names;
use crate::contract::place::{last_name, plus};
use crate::contract::polynomial::{Polynomial, simplified};
use crate::contract::revisions::{Doubt, Revisable};
use crate::contract::subject::Brackets;
use crate::contract::tree::binary;
use crate::contract::usage::Holder;

/// How many elements a count may stand for: pairs, pixels, words and blocks.
const UNITS: [i128; 6] = [2, 3, 4, 8, 16, 64];
/// Room after the counted elements, for padding or a trailer.
const PADDING: i128 = 64;
/// How much larger than its input an output may be, as text is when it is encoded or escaped.
const EXPANSIONS: [i128; 3] = [2, 4, 8];
/// The usual sizes of keys, blocks and tables.
const TABLE_SIZES: [i128; 6] = [16, 32, 64, 256, 1024, 4096];
/// An array of records or pointers has a shape for each, so it stays short.
const MOST_RECORDS: i128 = 64;
/// The other integers that are tried as its length. Each costs a trial, and so does each product.
const MOST_OTHER_COUNTS: usize = 3;

impl Guesser<'_> {
    /// The size that the revisions give a pointer in place of its `first`.
    pub(super) fn revised(&self, setting: &Setting<'_>, first: Size) -> (Size, Option<Revisable>) {
        let holder = setting.pointer().holder.clone();
        let Some((doubt, others)) = self.other_sizes(setting, &first) else { return (first, None) };
        let chosen = self.revisions.sizes.get(&holder).and_then(|&nth| others.get(nth)).cloned();
        (chosen.unwrap_or(first), Some(Revisable { holder, sizes: others.len(), doubt }))
    }

    /// `None` where the code or a name settles the size, so that an overrun is the code's fault.
    fn other_sizes(&self, setting: &Setting<'_>, first: &Size) -> Option<(Doubt, Vec<Size>)> {
        let clues = self.evidence.of(&setting.pointer().holder);
        let len = match first {
            _ if setting.dimensions.first().is_some_and(|d| *d != Brackets::Open) => return None,
            Size::String if clues.uses.written => {
                return Some((Doubt::Room, vec![Size::Buffer(Expr::Int(AMPLE_BYTES))]));
            }
            Size::Elements(len) => Polynomial::of(len)?,
            _ => return None,
        };
        let is_followed = !clues.unbounded
            && !clues.uses.escapes
            && (!clues.is_open_ended() || self.length_by_use(setting).is_some());
        if is_followed || len.atoms().any(|atom| matches!(atom, Expr::Call(..))) {
            return None;
        }
        let count = len.clone().map(|degree, c| if degree == 0 { 0 } else { c }).to_expr();
        if self.is_own_length(setting, &count) {
            let multiples = UNITS.map(|unit| times(unit, &count));
            let lengths = [plus(len.to_expr(), 1)]
                .into_iter()
                .chain(multiples)
                .chain([plus(len.to_expr(), PADDING)]);
            let is_count = !names::is_size(&last_name(&count));
            return is_count.then(|| (Doubt::Unit, lengths.map(Size::Elements).collect()));
        }
        let input = len.value().map_or(Some(count), |_| self.sum_of_other_lengths(setting));
        let expanded = input.iter().flat_map(|n| EXPANSIONS.map(|by| plus(times(by, n), by)));
        let most = match self.pointee(setting.pointer()).is_number() {
            true => i128::MAX,
            false => MOST_RECORDS,
        };
        let tables =
            TABLE_SIZES.into_iter().filter(|&size| len.constant_term() < size && size <= most);
        let lengths = expanded.chain(tables.map(Expr::Int)).chain(self.other_counts(setting));
        Some((Doubt::Length, lengths.map(Size::Elements).collect()))
    }

    /// The integer parameters whose names do not say what they are, and their products.
    fn other_counts(&self, setting: &Setting<'_>) -> Vec<Expr> {
        let is_open = |n: &&Neighbour| {
            matches!(n.holder, Holder::Param(_))
                && self.is_count(&n.place)
                && !self.is_index_name(&n.name)
        };
        let open = setting.neighbours.iter().filter(is_open).take(MOST_OTHER_COUNTS);
        let mut counts: Vec<Expr> = open.map(|n| n.place.clone()).collect();
        for second in 1..counts.len() {
            for first in 0..second {
                counts.push(binary(
                    Binary::Multiply,
                    counts[first].clone(),
                    counts[second].clone(),
                ));
            }
        }
        counts
    }
}

fn times(factor: i128, count: &Expr) -> Expr {
    simplified(binary(Binary::Multiply, Expr::Int(factor), count.clone()))
}
