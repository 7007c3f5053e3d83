//! Narrows the domains of numbers and arrays to what the contract and `--values` allow.

use super::DomainBinder;
use crate::contract::expr::Expr;
use crate::contract::facts::{Check, Extent, Span, check_names};
use crate::contract::intervals::Interval;
use crate::contract::place::atoms;
use crate::contract::polynomial::simplified;
use crate::contract::relation::{Bound, Side, bounds_on};
use crate::input::domain::{Domain, Number};
use crate::input::plan::{IndexRange, Slot, SlotRole, Sorting};
use crate::input::specification::PlanError;
use crate::model::settings::ValueRange;

impl DomainBinder<'_> {
    /// Narrows the domain of each single number, and notes the names of their slots.
    pub(super) fn bound_numbers(&mut self) -> Result<(), PlanError> {
        let numbers = std::mem::take(&mut self.builder.atoms);
        let mut relations = Vec::new();
        // Twice, so that what types and `--values` say of a later number reaches an earlier one
        // that is compared with it.
        for (turn, (atom, slot)) in numbers.iter().chain(&numbers).enumerate() {
            let Slot { domain: of_type, role, .. } = self.builder.plan.slots[*slot];
            let (mut bounds, mut is_related) = (Vec::new(), false);
            for (guard, bound) in self.bounds_of_number(atom) {
                if !(guard.is_empty() && atoms(&bound.limit).is_empty()) {
                    let expr = Self::relation(atom, of_type.is_real(), &guard, &bound);
                    let check = Check { clause: expr.to_string(), expr };
                    relations.extend((turn < numbers.len()).then_some(check));
                    is_related |= !guard.is_empty();
                }
                bounds.extend(guard.is_empty().then_some(bound));
            }
            let facts = &self.builder.facts;
            let domain = if of_type.is_real() {
                bounds.extend(
                    facts.checks.iter().flat_map(|check| bounds_on(atom, &check.expr, false)),
                );
                self.real_domain(of_type, &bounds)
            } else {
                let intervals = &self.builder.intervals;
                let stated = bounds.iter().fold(intervals.of(atom), |range, bound| {
                    range.meet(intervals.allowed_by(bound))
                });
                self.whole_domain(of_type, stated, role != SlotRole::Length && !is_related)
            };
            let domain = domain.ok_or_else(|| self.unsatisfiable(atom))?;
            if turn < numbers.len() {
                self.builder.assumed.note_type(atom, of_type);
            }
            self.builder.plan.slots[*slot].domain = domain;
            if !domain.is_real() {
                self.builder
                    .intervals
                    .set(atom, Interval::new(domain.ends().0.whole(), domain.ends().1.whole()));
            }
        }
        self.builder.facts.checks.extend(relations);
        let subject = self.builder.spec.subject;
        let is_nameable = |atom: &Expr| check_names(atom, subject, &[]).is_ok();
        let named = numbers.iter().filter(|(atom, _)| is_nameable(atom));
        self.builder.plan.names.extend(named.map(|(atom, slot)| (atom.clone(), *slot)));
        Ok(())
    }

    /// Gives one of the plan's arrays its domain, its variable bounds and its order.
    pub(super) fn bound_elements(&mut self, index: usize) -> Result<(), PlanError> {
        let (place, Extent { order, mut element_bounds, .. }) =
            self.builder.array_facts[index - self.builder.first.array].clone();
        let array = self.builder.plan.arrays[index].clone();
        let len_at =
            |id: &usize| simplified(self.builder.lengths[id - self.builder.first.length].clone());
        let lens: Vec<Expr> = array.lens.iter().map(len_at).collect();
        element_bounds.extend(self.bounds_of_array(&place, &lens));
        let covers_all = |span: &Span| {
            let to = span.to.as_ref().map(|to| simplified(self.without_lengths(to)));
            span.from == Expr::Int(0) && to.is_none_or(|to| to == lens[0])
        };
        let (fixed, varying): (Vec<_>, Vec<_>) = element_bounds
            .into_iter()
            .partition(|(span, bound)| covers_all(span) && atoms(&bound.limit).is_empty());
        let fixed: Vec<Bound> = fixed.into_iter().map(|(_, bound)| bound).collect();
        let domain = if array.domain.is_real() {
            self.real_domain(array.domain, &fixed)
        } else {
            let intervals = &self.builder.intervals;
            let stated = fixed
                .iter()
                .fold(Interval::ALL, |range, bound| range.meet(intervals.allowed_by(bound)));
            // The walk turns a zero in text into the value nearest to a blank, which must not be
            // zero.
            let hi = if array.text && stated.hi == 0 { -1 } else { stated.hi };
            let stated = Interval { hi, ..stated };
            self.whole_domain(array.domain, stated, !array.text && varying.is_empty())
        };
        let element = Expr::Index(place.into(), Expr::Name("i".to_owned()).into());
        let domain = domain.ok_or_else(|| self.unsatisfiable(&element))?;
        let mut bounds = Vec::new();
        for (span, bound) in varying {
            bounds.push((self.range(&span)?, self.variable_bound(&bound)?));
        }
        let order = match order {
            Some(order) => Some(Sorting {
                range: self.range(&order.span)?,
                descending: order.descending,
                strict: order.strict,
            }),
            None => None,
        };
        let plan = &mut self.builder.plan;
        plan.slots[array.first..array.first + array.capacity]
            .iter_mut()
            .for_each(|slot| slot.domain = domain);
        let array = &mut plan.arrays[index];
        (array.domain, array.bounds, array.order) = (domain, bounds, order);
        Ok(())
    }

    /// The integers that `--values` allows.
    fn values_interval(&self) -> Interval {
        match self.builder.spec.settings.values {
            Some(ValueRange::Whole(lo, hi)) => Interval::new(lo, hi),
            Some(ValueRange::Real(lo, hi)) => Interval::new(lo.ceil() as i128, hi.floor() as i128),
            None => Interval::ALL,
        }
    }

    /// The integers of a type that the contract allows. If the number `takes_values` and is no enum
    /// or truth value, `--values` supplies each end that is not stated, unless that would leave
    /// nothing.
    fn whole_domain(
        &self,
        of_type: Domain,
        stated: Interval,
        takes_values: bool,
    ) -> Option<Domain> {
        let allowed = of_type.within(stated.lo, stated.hi)?;
        let is_listed = matches!(of_type, Domain::OneOf(_)) || of_type == Domain::ZERO_OR_ONE;
        let range =
            if takes_values && !is_listed { stated.or(self.values_interval()) } else { stated };
        allowed.within(range.lo, range.hi).or(Some(allowed))
    }

    /// The values of a floating type that the constant `bounds` allow, with `--values` for an open end.
    fn real_domain(&self, of_type: Domain, bounds: &[Bound]) -> Option<Domain> {
        let mut domain = of_type;
        let mut bounded = Vec::new();
        for bound in bounds.iter().filter(|bound| atoms(&bound.limit).is_empty()) {
            domain = domain.narrowed(
                bound.side,
                bound.strict,
                self.compile(&bound.limit, &[]).ok()?.value(&[])?,
            )?;
            bounded.push(bound.side);
        }
        let (lo, hi) = match self.builder.spec.settings.values {
            Some(ValueRange::Whole(lo, hi)) => (lo as f64, hi as f64),
            Some(ValueRange::Real(lo, hi)) => (lo, hi),
            None => return Some(domain),
        };
        for (side, end) in
            [(Side::Lower, lo), (Side::Upper, hi)].into_iter().filter(|(s, _)| !bounded.contains(s))
        {
            domain = domain.narrowed(side, false, Number::Real(end)).unwrap_or(domain);
        }
        Some(domain)
    }

    fn range(&mut self, span: &Span) -> Result<IndexRange, PlanError> {
        let mut end = |expr: &Expr| {
            self.make_leading(expr)?;
            self.compile(expr, &[]).map_err(PlanError::Contract)
        };
        Ok(IndexRange { from: end(&span.from)?, to: span.to.as_ref().map(end).transpose()? })
    }
}
