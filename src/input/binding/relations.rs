//! Meets the clauses that no domain can express: by bounding one number with others, or by
//! rejection.

use super::DomainBinder;
use crate::contract::expr::Expr;
use crate::contract::facts::Check;
use crate::contract::place::atoms;
use crate::contract::relation::{Bound, bounds_on};
use crate::input::specification::{PlanError, not_understood};

impl DomainBinder<'_> {
    /// A comparison of numbers bounds the one that is chosen last. Anything else is checked
    /// afterwards.
    pub(super) fn bind_relations(&mut self) -> Result<(), PlanError> {
        let subject = self.builder.spec.subject;
        // The comparisons that can be solved for one of their numbers.
        let mut relations = Vec::new();
        for Check { clause, expr } in std::mem::take(&mut self.builder.facts.checks) {
            let expr = self.without_lengths(&expr);
            let slots: Option<Vec<usize>> =
                atoms(&expr).into_iter().map(|atom| self.slot_of(atom)).collect();
            let bounds = |atom: &Expr| bounds_on(atom, &expr, subject.is_whole(&expr));
            let solvable = atoms(&expr).into_iter().rfind(|atom| !bounds(atom).is_empty());
            match (slots, solvable) {
                (Some(slots), Some(atom))
                    if slots.len() == 1 && self.is_implied(atom, &bounds(atom)) => {}
                (Some(_), Some(_)) => {
                    self.make_leading(&expr)?;
                    relations.push((clause, expr));
                }
                _ => self.add_check(clause, &expr)?,
            }
        }
        // If a relation cannot be solved for its last number, one that it can be solved for moves
        // last.
        for (_, expr) in &relations {
            let solvable = |atom: &&Expr| !bounds_on(atom, expr, subject.is_whole(expr)).is_empty();
            if !self.last_chosen(expr).is_some_and(|(atom, _)| solvable(&atom))
                && let Some(slot) =
                    atoms(expr).into_iter().rfind(solvable).and_then(|atom| self.slot_of(atom))
            {
                self.builder.plan.leading.sort_by_key(|(leading, _)| *leading == slot);
            }
        }
        for (clause, expr) in relations {
            let Some((atom, position)) = self.last_chosen(&expr) else { continue };
            let bounds = bounds_on(atom, &expr, subject.is_whole(&expr));
            if bounds.is_empty() {
                self.add_check(clause, &expr)?;
            }
            for bound in bounds {
                let bound = self.variable_bound(&bound)?;
                self.builder.plan.leading[position].1.push(bound);
            }
        }
        Ok(())
    }

    /// The number of an expression that is chosen last, and its position among the leading slots.
    fn last_chosen<'e>(&self, expr: &'e Expr) -> Option<(&'e Expr, usize)> {
        let leading = &self.builder.plan.leading;
        let position =
            |atom| leading.iter().position(|(slot, _)| Some(*slot) == self.slot_of(atom));
        atoms(expr)
            .into_iter()
            .filter_map(|atom| Some((atom, position(atom)?)))
            .max_by_key(|(_, at)| *at)
    }

    /// Whether the domain of a number already keeps it within constant bounds.
    fn is_implied(&self, atom: &Expr, bounds: &[Bound]) -> bool {
        let Some(slot) = self.slot_of(atom) else { return false };
        let domain = self.builder.plan.slots[slot].domain;
        bounds.iter().all(|bound| {
            let end = self.compile(&bound.limit, &[]).ok().and_then(|end| end.value(&[]));
            end.and_then(|end| domain.narrowed(bound.side, bound.strict, end)) == Some(domain)
        })
    }

    /// Has a clause met by rejection, or warns that it is not understood.
    fn add_check(&mut self, clause: String, expr: &Expr) -> Result<(), PlanError> {
        match self.compile(expr, &[]) {
            Ok(term) if atoms(expr).is_empty() && !term.holds(&[], &mut 0) => {
                return Err(PlanError::Contract(format!(
                    "nothing satisfies `{clause}`; correct the contract"
                )));
            }
            Ok(term) => self.builder.plan.checks.push((clause, term)),
            Err(reason) => {
                let plan = &mut self.builder.plan;
                plan.warnings.push(not_understood(&clause, &reason));
                plan.contract.stated.retain(|stated| *stated != clause);
                plan.left_out.push(clause);
            }
        }
        Ok(())
    }
}
