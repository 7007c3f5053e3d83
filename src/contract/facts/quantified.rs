//! What inputs can be built to meet of a `\forall`: order, and bounds on elements.

use super::{
    Check, Facts, Generalised, GuardedBound, Sortedness, Span, has_validity, offset_from,
    pointer_in,
};
use crate::contract::expr::{Binary, Expr, Quantifier};
use crate::contract::place::{self, conjuncts, is_atom, plus};
use crate::contract::polynomial::{Polynomial, simplified};
use crate::contract::relation::{Side, bounds_on, guard_and_claim, limit_of};
use crate::contract::subject::Subject;
use crate::contract::tree::{binary, mentions};

impl Facts {
    /// Returns whether the whole claim is met by construction.
    pub(super) fn for_all(
        &mut self,
        names: &[String],
        body: &Expr,
        subject: Subject<'_>,
    ) -> Result<bool, String> {
        if let Expr::Quantified(Quantifier::ForAll, more, inner) = body {
            return self.for_all(&[names, more].concat(), inner, subject);
        }
        let (guard, claim) = guard_and_claim(body);
        let end_of = |name: &String, side| {
            let others: Vec<String> =
                names.iter().filter(|other| *other != name).cloned().collect();
            limit_of(name, side, &guard, &others)
        };
        // The values of an index `i + c`.
        let span_of = |index: &Expr| {
            let name = names.iter().find(|name| mentions(index, name))?;
            let (1, offset) = Polynomial::of(index)?.isolate(&Expr::Name(name.clone()))? else {
                return None;
            };
            let shifted =
                |side, by| Some(simplified(plus(end_of(name, side)?, offset.value()? + by)));
            Some(Span { from: shifted(Side::Lower, 0)?, to: Some(shifted(Side::Upper, 1)?) })
        };
        // A guard that does more than bound each variable from both sides exempts some elements.
        let bounds_of = |g: &&Expr| {
            names.iter().map(|n| bounds_on(&Expr::Name(n.clone()), g, true).len()).max()
        };
        let counts: Vec<usize> = guard.iter().filter_map(bounds_of).collect();
        let is_range = !counts.contains(&0) && counts.iter().sum::<usize>() <= 2 * names.len();
        let simple_span = |index: &Expr| span_of(index).filter(|_| is_range && names.len() == 1);
        let mut fully_met = true;
        for part in conjuncts(claim) {
            fully_met &= if let Some(pointer) = pointer_in(part, subject) {
                let varying = place::indexes(pointer)
                    .into_iter()
                    .filter(|(_, index)| names.iter().any(|name| mentions(index, name)));
                self.generalised.extend(varying.map(|(array, index)| Generalised {
                    array: array.clone(),
                    span: span_of(index).filter(|_| is_range),
                }));
                self.construct(part, subject)?
            } else if has_validity(part) {
                self.construct(part, subject)?
            } else {
                !self.is_conditional
                    && (is_range && self.sortedness(part, &guard, &span_of)
                        || self.elementwise(part, names, &guard, &simple_span))
            };
        }
        Ok(fully_met)
    }

    /// `a[i] <= a[i + 1]`, or `a[i] <= a[j]` where `i < j`.
    fn sortedness(
        &mut self,
        part: &Expr,
        guard: &[&Expr],
        span_of: &dyn Fn(&Expr) -> Option<Span>,
    ) -> bool {
        let Expr::Binary(_, left, right) = part else { return false };
        let (Expr::Index(array, i), Expr::Index(same, j)) = (&**left, &**right) else {
            return false;
        };
        let [bound] = &bounds_on(left, part, false)[..] else { return false };
        let distance = Polynomial::of(&binary(Binary::Subtract, (**j).clone(), (**i).clone()));
        let related = guard.iter().flat_map(|g| bounds_on(i, g, false)).find(|b| b.limit == **j);
        let left_first = match (distance.and_then(|d| d.value()), related) {
            (Some(distance @ (1 | -1)), _) => distance == 1,
            (None, Some(related)) => related.side == Side::Upper,
            _ => return false,
        };
        let (first, second) = if left_first { (i, j) } else { (j, i) };
        let (Some(first), Some(second)) = (span_of(first), span_of(second)) else { return false };
        // Otherwise the guard leaves some neighbours in the span unordered.
        let is_near = |a: &Expr, b: &Expr| {
            let gap = Polynomial::of(&binary(Binary::Subtract, b.clone(), a.clone()));
            a == b || gap.and_then(|gap| gap.value()).is_some_and(|gap| gap <= 1)
        };
        let is_whole_span = is_near(&first.from, &second.from)
            && first.to.iter().zip(&second.to).all(|(a, b)| is_near(a, b));
        let taken =
            is_whole_span && array == same && is_atom(array) && self.extent(array).order.is_none();
        if taken {
            self.extent_mut(array).order = Some(Sortedness {
                span: Span { from: first.from, to: second.to },
                descending: left_first != (bound.side == Side::Upper),
                strict: bound.strict,
            });
        }
        taken
    }

    /// `0 <= a[i]`, or `a[i].x < 5`.
    fn elementwise(
        &mut self,
        part: &Expr,
        names: &[String],
        guard: &[&Expr],
        span_of: &dyn Fn(&Expr) -> Option<Span>,
    ) -> bool {
        let Expr::Binary(_, left, right) = part else { return false };
        let varies = |expr: &Expr| names.iter().any(|name| mentions(expr, name));
        let element = if varies(left) { &**left } else { &**right };
        let bounds = bounds_on(element, part, false);
        if bounds.is_empty() || bounds.iter().any(|bound| varies(&bound.limit)) {
            return false;
        }
        if let Expr::Index(array, index) = element
            && is_atom(array)
            && !matches!(**array, Expr::Index(..))
            && let Some(span) = span_of(index)
        {
            let bounds = bounds.into_iter().map(|bound| (span.clone(), bound));
            self.extent_mut(array).element_bounds.extend(bounds);
            return true;
        }
        if !selects_elements(element, names, guard) {
            return false;
        }
        let guard: Vec<Expr> = guard.iter().copied().cloned().collect();
        let claim = guard.iter().rfold(part.clone(), |claim, condition| {
            binary(Binary::Implies, condition.clone(), claim)
        });
        let expr = Expr::Quantified(Quantifier::ForAll, names.to_vec(), claim.into());
        for bound in bounds {
            let (element, variables, guard) = (element.clone(), names.to_vec(), guard.clone());
            let check = Check { clause: self.clause.clone(), expr: expr.clone() };
            self.guarded_bounds.push((GuardedBound { element, variables, guard, bound }, check));
        }
        // A member may lie behind a null pointer, which only the check rules out.
        matches!(element, Expr::Index(..))
    }
}

/// Whether these make a [`GuardedBound`].
fn selects_elements(element: &Expr, names: &[String], guard: &[&Expr]) -> bool {
    let indexes = place::indexes(element);
    let is_plain = |index: &Expr| {
        matches!(index, Expr::Int(_)) || names.iter().any(|name| offset_from(name, index).is_some())
    };
    let is_selected = |name: &String| {
        let variable = Expr::Name(name.clone());
        let is_bound = |g: &&Expr| !bounds_on(&variable, g, true).is_empty();
        // In `j < len(m[i])`, the row is known by the time that `j` is bounded.
        let is_last = indexes.last().is_some_and(|(_, index)| mentions(index, name));
        indexes.iter().any(|(_, index)| mentions(index, name))
            && (!is_last || guard.iter().all(|g| !mentions(g, name) || is_bound(g)))
    };
    place::root(element).is_some()
        && indexes.iter().all(|(_, index)| is_plain(index))
        && names.iter().all(is_selected)
}
