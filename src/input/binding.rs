//! Binds a contract to the slots of a plan: domains, the order of choosing, and the checks left
//! over.

mod compile;
mod domains;
mod guarded;
mod relations;

use std::collections::HashMap;

use super::plan::{Omission, Plan, SlotRole, VariableBound};
use super::shapes::Builder;
use super::specification::PlanError;
use super::term::Term;
use crate::contract::expr::{Builtin, Expr};
use crate::contract::identifiers;
use crate::contract::place::{self, atoms};
use crate::contract::relation::Bound;
use crate::contract::tree::mentions;

struct DomainBinder<'a> {
    builder: Builder<'a>,
    /// The slot of each single number and hidden length, by its place.
    slots: HashMap<String, usize>,
}

pub(super) fn bind(builder: Builder<'_>) -> Result<Plan, PlanError> {
    let slots = builder.atoms.iter().map(|(atom, slot)| (atom.to_string(), *slot)).collect();
    let mut binder = DomainBinder { builder, slots };
    let (plan, first) = (&mut binder.builder.plan, binder.builder.first);
    let object_at = |base: &String| {
        (first.object..plan.objects.len()).find(|&id| plan.objects[id].place == *base)
    };
    plan.alias_bases.extend(binder.builder.alias_bases.iter().map(object_at));
    binder.mark_lengths()?;
    for tag in std::mem::take(&mut binder.builder.tags) {
        binder.make_leading(&tag)?;
    }
    binder.bound_numbers()?;
    binder.compile_lengths()?;
    for array in first.array..binder.builder.plan.arrays.len() {
        binder.bound_elements(array)?;
    }
    binder.bind_relations()?;
    if !binder.builder.facts.generalised.iter().all(|claim| binder.spans_its_array(claim)) {
        binder.builder.plan.omissions.insert(Omission::NarrowedClause);
    }
    let assumptions = binder.builder.assumptions();
    binder.builder.plan.assumptions.extend(assumptions);
    Ok(binder.builder.plan)
}

impl DomainBinder<'_> {
    fn slot_of(&self, atom: &Expr) -> Option<usize> {
        self.slots.get(&atom.to_string()).copied()
    }

    /// The failure for a place that has no value left. It lists the clauses that name the place.
    fn unsatisfiable(&self, about: &Expr) -> PlanError {
        let contract = &self.builder.plan.contract;
        let contract_clauses = || contract.stated.iter().chain(&contract.guessed);
        let is_relevant =
            |clause: &&String| identifiers(clause).iter().any(|name| mentions(about, name));
        let mut clauses: Vec<_> =
            contract_clauses().filter(is_relevant).map(|clause| format!("`{clause}`")).collect();
        if clauses.is_empty() {
            clauses.extend(contract_clauses().map(|clause| format!("`{clause}`")));
        }
        clauses
            .extend(self.builder.spec.settings.values.map(|values| format!("--values {values}")));
        PlanError::Contract(format!(
            "no value of `{about}` satisfies {}; correct the contract",
            clauses.join(" and ")
        ))
    }

    /// Puts the slots that an expression reads among those that are chosen first.
    fn make_leading(&mut self, expr: &Expr) -> Result<(), PlanError> {
        for atom in atoms(&self.without_lengths(expr)) {
            let Some(slot) = self.slot_of(atom) else {
                return Err(PlanError::Contract(format!(
                    "a length or a bound depends on `{atom}`, which is not a single number of the input"
                )));
            };
            if !std::mem::replace(&mut self.builder.plan.slots[slot].is_leading, true) {
                self.builder.plan.leading.push((slot, Vec::new()));
            }
        }
        Ok(())
    }

    /// Replaces each `len(a)` that has no slot by the length that `a` was given.
    fn without_lengths(&self, expr: &Expr) -> Expr {
        place::rewrite(expr, &|part| match part {
            Expr::Call(Builtin::Len, of) if self.slot_of(part).is_none() => {
                self.builder.facts.extent(&of[0]).len
            }
            _ => None,
        })
    }

    /// Gives the numbers that lengths are made of their role, and notes the parameters' sizes.
    fn mark_lengths(&mut self) -> Result<(), PlanError> {
        for (index, len) in self.builder.lengths.clone().iter().enumerate() {
            self.make_leading(len)?;
            for atom in atoms(len) {
                let Some(slot) = self.slot_of(atom) else { continue };
                let plan = &mut self.builder.plan;
                if plan.slots[slot].role != SlotRole::Length && plan.slots[slot].domain.is_real() {
                    return Err(PlanError::Contract(format!(
                        "the length `{len}` is not an integer"
                    )));
                }
                plan.slots[slot].role = SlotRole::Length;
                if index < self.builder.parameter_lengths
                    && plan.sizes.iter().all(|(_, known)| *known != slot)
                {
                    plan.sizes.push((atom.to_string(), slot));
                }
            }
        }
        self.builder.plan.sizes.sort_by_key(|(_, slot)| *slot);
        Ok(())
    }

    fn compile_lengths(&mut self) -> Result<(), PlanError> {
        let compiled: Result<Vec<Term>, String> =
            self.builder.lengths.iter().map(|len| self.compile(len, &[])).collect();
        let plan = &mut self.builder.plan;
        plan.lengths.extend(compiled.map_err(PlanError::Contract)?);
        for array in &mut plan.arrays[self.builder.first.array..] {
            if let Term::Slot(slot, _) = plan.lengths[array.lens[0]] {
                array.length_slot = Some(slot);
            }
        }
        Ok(())
    }

    fn variable_bound(&mut self, bound: &Bound) -> Result<VariableBound, PlanError> {
        self.make_leading(&bound.limit)?;
        let value = self.compile(&bound.limit, &[]).map_err(PlanError::Contract)?;
        Ok(VariableBound { side: bound.side, strict: bound.strict, value })
    }
}
