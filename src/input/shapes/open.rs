//! The lengths that neither a clause nor an option bounds. Each has a default bound, which the
//! settings may raise.

use super::Builder;
use crate::contract::expr::Expr;
use crate::contract::place::{atoms, pattern};
use crate::input::plan::{Omission, OpenLength};

impl Builder<'_> {
    /// The bound of a length that the contract leaves open. `usual` is the default's, or an option's.
    pub(super) fn open_bound(&mut self, length: &Expr, usual: u64) -> u64 {
        let settings = self.spec.settings;
        if self.spec.sizing.size.or(settings.max_len).is_some() {
            return usual;
        }
        self.default_bounds.entry(length.to_string()).or_insert(usual);
        settings.raised_bounds.get(&pattern(length)).map_or(usual, |&raised| raised.max(usual))
    }

    /// Notes that the last length counts records, pointers or rows.
    pub(super) fn note_nested_length(&mut self) {
        let parts = self.lengths.last().into_iter().flat_map(atoms);
        self.nested_lengths.extend(parts.map(Expr::to_string));
    }

    /// Adds the open lengths to the plan, once all of them have slots.
    pub fn list_open_lengths(&mut self) {
        for (atom, slot) in self.atoms.iter().filter(|_| !self.default_bounds.is_empty()) {
            let (place, name) = (atom.to_string(), pattern(atom));
            let Some(&usual) = self.default_bounds.get(&place) else { continue };
            let raised = self.spec.settings.raised_bounds.get(&name);
            let is_nested = self.nested_lengths.contains(&place);
            let length = OpenLength { name, slot: *slot, usual, is_nested };
            if raised.is_some_and(|&raised| raised > usual) {
                self.plan.omissions.insert(Omission::LongInputs);
                self.plan.raised_lengths.push(length.clone());
            }
            self.plan.open_lengths.push(length);
        }
    }
}
