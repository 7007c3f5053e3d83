//! Finds the numbers that a quantified bound speaks of, so that it bounds those and no others.

use super::DomainBinder;
use crate::contract::expr::{Binary, Builtin, Expr};
use crate::contract::facts::{Generalised, GuardedBound, Span, offset_from};
use crate::contract::place::{self, atoms, plus, rewrite};
use crate::contract::polynomial::{Polynomial, simplified};
use crate::contract::relation::{Bound, Side, bounds_on};
use crate::contract::tree::{binary, mentions};
use crate::model::ctype::Kind;

/// Lies outside every integer type that has one slot.
const BEYOND_ANY_SLOT: i128 = 1 << 65;

/// A guarded bound of which the outer indexes are known.
#[derive(Clone)]
struct IndexedBound<'a> {
    variables: &'a [String],
    /// The indexes that are still open, outermost first.
    indexes: Vec<Expr>,
    /// What is not yet known to hold.
    guard: Vec<Expr>,
}

impl DomainBinder<'_> {
    /// The bounds on a single number, each with the conditions under which it holds.
    pub(super) fn bounds_of_number(&self, atom: &Expr) -> Vec<(Vec<Expr>, Bound)> {
        let facts = &self.builder.facts;
        let guarded = facts
            .guarded_bounds
            .iter()
            .filter_map(|(rule, _)| Some((self.select(rule, atom, 0)?.guard, rule.bound.clone())));
        let mut bounds: Vec<_> = guarded.collect();
        if let Expr::Index(array, index) = atom {
            for (Span { from, to }, bound) in facts.extent(array).element_bounds {
                let at = || (**index).clone();
                let mut guard = vec![binary(Binary::LessEqual, from, at())];
                guard.extend(to.map(|to| binary(Binary::Less, at(), to)));
                let guard = self.undecided(guard, index, &self.len_of(array));
                bounds.extend(guard.map(|guard| (guard, bound)));
            }
        }
        bounds
    }

    /// A guarded bound as one comparison, which any number meets where the guard does not hold.
    pub(super) fn relation(atom: &Expr, is_real: bool, guard: &[Expr], bound: &Bound) -> Expr {
        let (operator, sign) = match (bound.side, bound.strict) {
            (Side::Lower, true) => (Binary::Greater, -1),
            (Side::Lower, false) => (Binary::GreaterEqual, -1),
            (Side::Upper, true) => (Binary::Less, 1),
            (Side::Upper, false) => (Binary::LessEqual, 1),
        };
        let far = match is_real {
            true => Expr::Real(sign as f64 * f64::INFINITY),
            false => Expr::Int(sign * BEYOND_ANY_SLOT),
        };
        binary(operator, atom.clone(), provided(guard, bound.limit.clone(), far))
    }

    /// The guarded bounds on the array at a place, with spans that count its elements row by row.
    /// One that depends on more than single numbers is left to its check.
    pub(super) fn bounds_of_array(&mut self, array: &Expr, lens: &[Expr]) -> Vec<(Span, Bound)> {
        let (mut bounds, mut checks) = (Vec::new(), Vec::new());
        for (rule, check) in &self.builder.facts.guarded_bounds {
            let Some(selection) = self.select(rule, array, lens.len()) else { continue };
            let spans = match self.selects_all(&selection, lens) {
                true => vec![Span { from: Expr::Int(0), to: None }],
                false => self.spans(selection, lens, Expr::Int(0)),
            };
            let ends = spans.iter().flat_map(|span| span.to.iter().chain([&span.from]));
            let has_slots = |expr: &Expr| {
                atoms(&self.without_lengths(expr)).iter().all(|atom| self.slot_of(atom).is_some())
            };
            if ends.chain([&rule.bound.limit]).all(has_slots) {
                bounds.extend(spans.into_iter().map(|span| (span, rule.bound.clone())));
            } else {
                checks.push(check.clone());
            }
        }
        for check in checks {
            if self.builder.facts.checks.iter().all(|known| known.expr != check.expr) {
                self.builder.facts.checks.push(check);
            }
        }
        bounds
    }

    /// Whether what is said of some pointers in an array is said of all.
    pub(super) fn spans_its_array(&self, Generalised { array, span }: &Generalised) -> bool {
        let Some(Span { from: Expr::Int(..=0), to: Some(to) }) = span else { return false };
        let (to, len) = (self.without_lengths(to), self.len_of(array));
        to == len || self.never_negative(&binary(Binary::Subtract, to, len))
    }

    fn len_of(&self, array: &Expr) -> Expr {
        match self.builder.spec.subject.kind_of(array) {
            Some(&Kind::Array { len: Some(len @ 1..), .. }) => Expr::Int(len.into()),
            _ => self.without_lengths(&place::len_of(array)),
        }
    }

    /// What a rule says of the numbers that lie so many `dimensions` below a place, if anything.
    fn select<'r>(
        &self,
        rule: &'r GuardedBound,
        place: &Expr,
        dimensions: usize,
    ) -> Option<IndexedBound<'r>> {
        if place::pattern(&rule.element) != place::pattern(place) + &"[*]".repeat(dimensions) {
            return None;
        }
        let indexes = place::indexes(&rule.element).into_iter().map(|(_, index)| index.clone());
        let (variables, guard) = (&rule.variables[..], rule.guard.clone());
        let all = IndexedBound { variables, indexes: indexes.collect(), guard };
        place::indexes(place).into_iter().try_fold(all, |selection, (array, index)| match index {
            Expr::Int(index) => self.narrow(selection, *index, &self.len_of(array)),
            _ => None,
        })
    }

    /// Gives the outermost open index a value. `None` if the guard cannot hold then.
    fn narrow<'r>(
        &self,
        mut selection: IndexedBound<'r>,
        at: i128,
        len: &Expr,
    ) -> Option<IndexedBound<'r>> {
        let index = selection.indexes.remove(0);
        if let Some((name, offset)) = selection.variable_of(&index) {
            let name = Expr::Name(name.to_owned());
            for expr in selection.indexes.iter_mut().chain(&mut selection.guard) {
                *expr = rewrite(expr, &|part| (*part == name).then_some(Expr::Int(at - offset)));
            }
        } else if simplified(index) != Expr::Int(at) {
            return None;
        }
        selection.guard = self.undecided(selection.guard, &Expr::Int(at), len)?;
        Some(selection)
    }

    /// The conditions that may still fail, given that `0 <= index < len`. `None` if one must.
    fn undecided(&self, guard: Vec<Expr>, index: &Expr, len: &Expr) -> Option<Vec<Expr>> {
        let room = binary(Binary::Subtract, plus(len.clone(), -1), index.clone());
        let mut open = Vec::new();
        for condition in guard.iter().map(|condition| self.without_lengths(condition)) {
            let slack = slack(&condition).filter(|slack| self.builder.spec.subject.is_whole(slack));
            let exceeds = |known: &Expr| {
                let rest = |slack: &Expr| binary(Binary::Subtract, slack.clone(), known.clone());
                slack.as_ref().is_some_and(|slack| self.never_negative(&rest(slack)))
            };
            if slack.as_ref().is_some_and(|slack| matches!(slack, Expr::Int(..0))) {
                return None;
            }
            if ![&Expr::Int(0), index, &room].into_iter().any(exceeds) {
                open.push(condition);
            }
        }
        Some(open)
    }

    fn never_negative(&self, expr: &Expr) -> bool {
        Polynomial::of(expr).is_some_and(|sum| self.builder.intervals.of(&sum.to_expr()).lo >= 0)
    }

    /// Whether the guard holds for every element of an array with these lengths.
    fn selects_all(&self, selection: &IndexedBound<'_>, lens: &[Expr]) -> bool {
        let indexes = &selection.indexes;
        let is_free = |(at, index): (usize, &Expr)| {
            let name = selection.variable_of(index);
            name.is_some_and(|(name, _)| !indexes[..at].iter().any(|outer| mentions(outer, name)))
        };
        let open = (indexes.iter().zip(lens))
            .try_fold(selection.guard.clone(), |guard, (index, len)| {
                self.undecided(guard, index, len)
            });
        indexes.iter().enumerate().all(is_free) && open.is_some_and(|guard| guard.is_empty())
    }

    /// One span for each row that may have selected elements. `rows_before` is the number of the
    /// part of the array that has these lengths, among the parts of its size.
    fn spans(&self, selection: IndexedBound<'_>, lens: &[Expr], rows_before: Expr) -> Vec<Span> {
        let (len, inner) = (&lens[0], &lens[1..]);
        let start = simplified(binary(Binary::Multiply, rows_before, len.clone()));
        if inner.is_empty() {
            return vec![selection.span_of_row(start, len)];
        }
        let rows = self.builder.intervals.of(len).hi.min(self.builder.plan.slots.len() as i128);
        let spans = (0..rows).filter_map(|row| {
            let mut selection = self.narrow(selection.clone(), row, len)?;
            selection.guard.push(binary(Binary::Less, Expr::Int(row), len.clone()));
            Some(self.spans(selection, inner, plus(start.clone(), row)))
        });
        spans.flatten().collect()
    }
}

impl IndexedBound<'_> {
    /// The variable and the constant that an index is the sum of.
    fn variable_of(&self, index: &Expr) -> Option<(&str, i128)> {
        self.variables.iter().find_map(|name| Some((name.as_str(), offset_from(name, index)?)))
    }

    /// The selected elements of the row that begins at `start`. Only one index is open.
    fn span_of_row(&self, start: Expr, len: &Expr) -> Span {
        let (mut from, mut to, mut conditions) = (Expr::Int(0), len.clone(), Vec::new());
        let mut bound = |side, index: Expr| match side {
            Side::Lower => from = Expr::Call(Builtin::Max, vec![from.clone(), index]),
            Side::Upper => to = Expr::Call(Builtin::Min, vec![to.clone(), plus(index, 1)]),
        };
        let variable = self.variable_of(&self.indexes[0]);
        if variable.is_none() {
            [Side::Lower, Side::Upper]
                .into_iter()
                .for_each(|side| bound(side, self.indexes[0].clone()));
        }
        for condition in &self.guard {
            match variable.filter(|(name, _)| mentions(condition, name)) {
                Some((name, offset)) => bounds_on(&Expr::Name(name.to_owned()), condition, true)
                    .iter()
                    .for_each(|end| bound(end.side, plus(end.inclusive_limit(), offset))),
                None => conditions.push(condition.clone()),
            }
        }
        let at = |index| binary(Binary::Add, start.clone(), index);
        Span { from: at(from), to: Some(provided(&conditions, at(to), Expr::Int(0))) }
    }
}

/// An expression that is at least zero exactly where a comparison of integers holds.
fn slack(comparison: &Expr) -> Option<Expr> {
    let Expr::Binary(operator, left, right) = comparison else { return None };
    let (small, large, gap) = match operator {
        Binary::Less => (left, right, 1),
        Binary::LessEqual => (left, right, 0),
        Binary::Greater => (right, left, 1),
        Binary::GreaterEqual => (right, left, 0),
        _ => return None,
    };
    Some(simplified(plus(binary(Binary::Subtract, (**large).clone(), (**small).clone()), -gap)))
}

/// `value` where all the conditions hold, and `otherwise` elsewhere.
fn provided(conditions: &[Expr], value: Expr, otherwise: Expr) -> Expr {
    match conditions.iter().cloned().reduce(|a, b| binary(Binary::And, a, b)) {
        Some(all) => Expr::Choice(all.into(), value.into(), otherwise.into()),
        None => value,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use crate::input::draw::{Numbered, count_all};
    use crate::input::testing::Type::Struct;
    use crate::input::testing::*;
    use crate::input::walk::Input;

    /// How many distinct inputs there are of `a`, whose six truth values lie in three rows, and of
    /// `k`, which is from 0 to 3.
    fn count(row: &Type, guard: &str, element: &str) -> usize {
        let names = if element.contains('j') { "i, j" } else { "i" };
        let contract = format!(
            r"len(a) == 3; 0 <= k <= 3; \forall integer {names}; {guard} ==> {element} == 1"
        );
        let plan = Function::new(&[("a", pointer(row.clone())), ("k", INT)], &contract).plan();
        let mut input = Input::new(&plan);
        let inputs = (0..count_all(&plan, 1 << 10).unwrap()).filter_map(|number| {
            let is_accepted = input.choose(&plan, &mut Numbered { plan: &plan, number });
            is_accepted.then(|| format!("{:?}", described(&plan, &input)))
        });
        inputs.collect::<HashSet<_>>().len()
    }

    /// The same, from how many of the six are fixed for each `k`.
    fn expected(fixed: [u32; 4]) -> usize {
        fixed.iter().map(|fixed| 1 << (6 - fixed)).sum()
    }

    #[test]
    fn a_bound_on_a_matrix_holds_for_just_the_selected_elements() {
        for (guard, element, fixed) in [
            ("0 <= i < 3 && 0 <= j < 2", "a[i][j]", [6; 4]),
            ("0 <= i < k && 0 <= j < 2", "a[i][j]", [0, 2, 4, 6]),
            ("1 <= i < 3 && 0 <= j < k && j < 2", "a[i][j]", [0, 2, 4, 4]),
            ("0 <= j < i < 3", "a[i][j]", [3; 4]),
            ("0 <= i < 2", "a[i][i]", [2; 4]),
            ("0 <= i < k && i != 1", "a[i][1]", [0, 1, 1, 2]),
            ("1 <= i < 2", "a[2][i - 1]", [1; 4]),
        ] {
            assert_eq!(count(&array(BOOL, Some(2)), guard, element), expected(fixed), "{guard}");
        }
    }

    #[test]
    fn a_bound_on_members_holds_for_just_the_selected_elements() {
        let record = Struct(vec![("x", BOOL), ("y", BOOL)]);
        for (guard, element, fixed) in [
            ("0 <= i < len(a)", "a[i].x", [3; 4]),
            ("0 <= i < k", "a[i].x", [0, 1, 2, 3]),
            ("k <= i < 2", "a[i + 1].y", [2, 1, 0, 0]),
        ] {
            assert_eq!(count(&record, guard, element), expected(fixed), "{guard}");
        }
    }
}
