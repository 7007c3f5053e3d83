//! Sorts the clauses of a contract into what can be met by construction, and what must be checked.

use std::collections::HashMap;

use super::expr::{Binary, Builtin, Clause, Expr, Quantifier, Unary};
use super::place::{self, atoms, conjuncts, is_atom, key, plus};
use super::polynomial::{Polynomial, simplified};
use super::relation::{Bound, Side, bounds_on, guard_and_claim, limit_of};
use super::subject::Subject;
use super::tree::{binary, children, mentions, split_offset};
use crate::model::ctype::Kind;

/// Whether a pointer may be null.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Null {
    #[default]
    Unstated,
    Never,
    Allowed,
    /// It must be valid only under some condition, which is checked.
    Conditional,
    Always,
}

/// What is known of a pointer or an array.
#[derive(Clone, Debug, Default)]
pub struct Extent {
    /// The number of elements; for a string, those before its terminator.
    pub len: Option<Expr>,
    pub string: bool,
    /// `len` comes from a `\valid`, which says nothing of where a string ends.
    pub len_is_room: bool,
    pub null: Null,
    /// It equals another pointer (the first), plus a number of elements (the second).
    pub alias: Option<(Expr, Expr)>,
    /// It has memory of its own, or else equals this other pointer.
    pub may_equal: Option<Expr>,
    pub order: Option<Order>,
    /// Each bound with the elements that it holds for.
    pub element_bounds: Vec<(Span, Bound)>,
}

/// The elements from `from` up to, but without, `to`; to the end if that is missing.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub from: Expr,
    pub to: Option<Expr>,
}

/// The elements of a span are sorted.
#[derive(Clone, Debug)]
pub struct Order {
    pub span: Span,
    pub descending: bool,
    pub strict: bool,
}

/// A part of a clause that inputs must satisfy.
#[derive(Clone, Debug)]
pub struct Check {
    pub clause: String,
    pub expr: Expr,
}

/// A bound on the members or the nested elements that a guard selects, as in
/// `\forall i; 0 <= i < k ==> a[i].x < 5`. Each index is a constant, or a variable plus one.
#[derive(Clone, Debug)]
pub struct GuardedBound {
    pub element: Expr,
    pub variables: Vec<String>,
    /// Those that have the variable of the last index can be solved for it.
    pub guard: Vec<Expr>,
    pub bound: Bound,
}

/// What is said of the pointers in a span of an array, and is applied to all of them.
#[derive(Clone, Debug)]
pub struct Generalised {
    pub array: Expr,
    /// Missing if the guard is more than a range.
    pub span: Option<Span>,
}

#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// By [`place::key`].
    extents: HashMap<String, Extent>,
    /// Each with the check that stands in for it where inputs cannot be built to meet it.
    pub guarded_bounds: Vec<(GuardedBound, Check)>,
    pub generalised: Vec<Generalised>,
    pub checks: Vec<Check>,
    /// Every member that a clause names.
    pub members: Vec<String>,
    /// The pointers of each `\separated`.
    pub separated: Vec<Vec<Expr>>,
    /// The text of the clause that is being added.
    clause: String,
    /// The part that is being added holds only under a condition.
    is_conditional: bool,
}

impl Facts {
    pub fn extent(&self, place: &Expr) -> Extent {
        let known =
            self.extents.get(&key(place)).or_else(|| self.extents.get(&place::pattern(place)));
        known.cloned().unwrap_or_default()
    }

    fn extent_mut(&mut self, place: &Expr) -> &mut Extent {
        self.extents.entry(key(place)).or_default()
    }

    /// Adds a clause, or says why it is not understood.
    pub fn add(&mut self, clause: &Clause, subject: Subject<'_>) -> Result<(), String> {
        check_names(&clause.expr, subject, &[])?;
        self.note_members(&clause.expr);
        (self.clause, self.is_conditional) = (clause.text.clone(), false);
        for part in conjuncts(&clause.expr) {
            if !self.construct(part, subject)? {
                self.checks.push(Check { clause: clause.text.clone(), expr: part.clone() });
            }
        }
        Ok(())
    }

    fn note_members(&mut self, expr: &Expr) {
        if let Expr::Member(_, name) = expr {
            self.members.push(name.clone());
        }
        children(expr).for_each(|child| self.note_members(child));
    }

    /// Notes what inputs can be built to meet of one conjunct. Returns whether that is all of it,
    /// so that it needs no check.
    fn construct(&mut self, part: &Expr, subject: Subject<'_>) -> Result<bool, String> {
        let is_pointer = |expr: &Expr| matches!(subject.kind_of(expr), Some(Kind::Pointer { .. }));
        if let Some((pointer, is_null)) = null_test(part, subject) {
            if !self.is_conditional {
                self.extent_mut(pointer).null = if is_null { Null::Always } else { Null::Never };
            }
            return Ok(!self.is_conditional);
        }
        if let Some((pointer, other, rest)) = same_or_valid(part, subject) {
            self.extent_mut(pointer).may_equal = Some(other.clone());
            return self.construct(&rest, subject);
        }
        match part {
            Expr::Call(Builtin::Valid | Builtin::ValidRead, locations) => {
                locations.iter().try_for_each(|location| self.valid(location, subject))?;
            }
            Expr::Call(Builtin::Separated, locations) if !self.is_conditional => {
                self.separated.push(locations.iter().map(place::pointer_of).cloned().collect());
            }
            Expr::Call(Builtin::Separated | Builtin::Initialized, _) => {}
            Expr::Call(Builtin::ValidString, arguments) if subject.is_sequence(&arguments[0]) => {
                self.valid_pointer(&arguments[0]).string = true;
            }
            Expr::Call(Builtin::Sorted, arguments) if subject.is_sequence(&arguments[0]) => {
                let span = Span { from: Expr::Int(0), to: None };
                self.extent_mut(&arguments[0]).order =
                    Some(Order { span, descending: false, strict: false });
            }
            Expr::Binary(Binary::Or | Binary::Implies, left, right) if has_validity(part) => {
                let implies = matches!(part, Expr::Binary(Binary::Implies, ..));
                return if has_validity(right) {
                    self.conditional(
                        null_test(left, subject).filter(|test| test.1 != implies),
                        right,
                        subject,
                    )
                } else {
                    self.conditional(
                        null_test(right, subject).filter(|test| test.1 && !implies),
                        left,
                        subject,
                    )
                };
            }
            Expr::Binary(Binary::Equal, left, right) if is_pointer(left) => {
                let (base, offset) = split_offset((**right).clone());
                if !subject.is_sequence(&base) {
                    return Err(
                        "a pointer can only equal \\null, or another pointer plus a number".into(),
                    );
                }
                self.extent_mut(left).alias = Some((base, offset.unwrap_or(Expr::Int(0))));
            }
            Expr::Quantified(Quantifier::ForAll, names, body) => {
                return self.for_all(names, body, subject);
            }
            _ => return Ok(self.comparison(part, subject)),
        }
        Ok(true)
    }

    /// `p == \null || \valid(p)`, or `n > 0 ==> \valid(…)`: memory is there whenever the pointer is.
    /// `unless_null` is the pointer that is tested, if the `claim` holds just where that is not null.
    fn conditional(
        &mut self,
        unless_null: Option<(&Expr, bool)>,
        claim: &Expr,
        subject: Subject<'_>,
    ) -> Result<bool, String> {
        let tested = unless_null.map(|(pointer, _)| pointer);
        let outer = std::mem::replace(&mut self.is_conditional, true);
        let mut fully_met = true;
        for part in conjuncts(claim) {
            fully_met &= has_validity(part)
                && self.construct(part, subject)?
                && matches!(part, Expr::Call(_, of) if Some(place::pointer_of(&of[0])) == tested);
        }
        self.is_conditional = outer;
        if let Some(pointer) = tested {
            self.extent_mut(pointer).null = Null::Allowed;
        }
        Ok(fully_met)
    }

    /// Notes the length that `\valid(location)` calls for.
    fn valid(&mut self, location: &Expr, subject: Subject<'_>) -> Result<(), String> {
        let (pointer, last) = match location {
            Expr::Binary(Binary::Add, ..) => {
                let (_, offsets) = split_offset(location.clone());
                (place::pointer_of(location), place::last_of(&offsets.unwrap_or(Expr::Int(0))))
            }
            Expr::Address(place) if matches!(**place, Expr::Index(..)) => {
                return self.valid_element(place, subject);
            }
            Expr::Address(_) => return Ok(()),
            pointer if matches!(subject.kind_of(pointer), Some(Kind::Pointer { .. })) => {
                (pointer, Expr::Int(0))
            }
            Expr::Index(..) => return self.valid_element(location, subject),
            other => (other, Expr::Int(0)),
        };
        match (subject.kind_of(pointer), pointer) {
            (Some(Kind::Pointer { .. }), _) => {}
            (Some(Kind::Array { .. }), Expr::Index(..)) => {
                return self.valid_element(pointer, subject);
            }
            (Some(Kind::Array { .. }), _) => return Ok(()),
            _ => return Err(format!("`{pointer}` is not a pointer")),
        }
        if let Expr::Index(_, index) = pointer
            && matches!(**index, Expr::Range(..))
        {
            self.valid_element(pointer, subject)?;
        }
        let len = simplified(plus(last, 1));
        let extent = self.valid_pointer(pointer);
        extent.len_is_room = true;
        extent.len = Some(match extent.len.take() {
            Some(other) if other != len => simplified_max(other, len),
            _ => len,
        });
        Ok(())
    }

    /// Notes that a pointer leads to memory.
    fn valid_pointer(&mut self, pointer: &Expr) -> &mut Extent {
        let null = if self.is_conditional { Null::Conditional } else { Null::Never };
        let extent = self.extent_mut(pointer);
        if matches!(extent.null, Null::Unstated | Null::Conditional) {
            extent.null = null;
        }
        extent
    }

    /// `a[i]` exists. An index that is quantified says nothing of the length.
    fn valid_element(&mut self, place: &Expr, subject: Subject<'_>) -> Result<(), String> {
        match place {
            Expr::Index(base, index) if check_names(index, subject, &[]).is_ok() => {
                self.valid(&binary(Binary::Add, (**base).clone(), (**index).clone()), subject)
            }
            _ => Ok(()),
        }
    }

    /// `len(a) == n` gives a length and needs no check. `a[2] < 5` bounds an element, and is still
    /// checked.
    fn comparison(&mut self, part: &Expr, subject: Subject<'_>) -> bool {
        for atom in atoms(part) {
            let bounds = bounds_on(atom, part, subject.is_whole(part));
            match (atom, &bounds[..]) {
                (Expr::Call(Builtin::Len, of), [bound, _]) if self.extent(&of[0]).len.is_none() => {
                    self.extent_mut(&of[0]).len = Some(bound.limit.clone());
                    return true;
                }
                (Expr::Index(base, index), _) if atoms(part).len() == 1 => {
                    let span =
                        Span { from: (**index).clone(), to: Some(plus((**index).clone(), 1)) };
                    let bounds = bounds.into_iter().map(|bound| (span.clone(), bound));
                    self.extent_mut(base).element_bounds.extend(bounds);
                }
                _ => {}
            }
        }
        false
    }

    /// Returns whether the whole claim is met by construction.
    fn for_all(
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
            self.extent_mut(array).order = Some(Order {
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

/// The `c` of an index `name + c`.
pub fn offset_from(name: &str, index: &Expr) -> Option<i128> {
    let (scale, offset) = Polynomial::of(index)?.isolate(&Expr::Name(name.to_owned()))?;
    offset.value().filter(|_| scale == 1)
}

/// The pointer that a claim says to be valid, null or not null.
fn pointer_in<'e>(claim: &'e Expr, subject: Subject<'_>) -> Option<&'e Expr> {
    match claim {
        Expr::Call(Builtin::Valid | Builtin::ValidRead | Builtin::ValidString, of) => {
            Some(place::pointer_of(&of[0]))
        }
        _ => null_test(claim, subject).map(|(pointer, _)| pointer),
    }
}

impl Extent {
    /// Whether the contract says how much memory there is, or that there is none.
    pub fn is_stated(&self) -> bool {
        self.len.is_some() || self.string || self.alias.is_some() || self.null == Null::Always
    }
}

fn simplified_max(a: Expr, b: Expr) -> Expr {
    let difference = Polynomial::of(&binary(Binary::Subtract, a.clone(), b.clone()));
    match difference.and_then(|difference| difference.value()) {
        Some(0..) => a,
        Some(_) => b,
        None => Expr::Call(Builtin::Max, vec![a, b]),
    }
}

/// The pointer that an expression compares with null, and whether it says that it is null.
pub fn null_test<'e>(expr: &'e Expr, subject: Subject<'_>) -> Option<(&'e Expr, bool)> {
    let is_pointer = |expr: &Expr| matches!(subject.kind_of(expr), Some(Kind::Pointer { .. }));
    match expr {
        Expr::Binary(operator @ (Binary::Equal | Binary::NotEqual), left, right) => {
            let (pointer, other) = if is_pointer(left) { (left, right) } else { (right, left) };
            (is_pointer(pointer) && matches!(**other, Expr::Null | Expr::Int(0)))
                .then_some((pointer, *operator == Binary::Equal))
        }
        Expr::Unary(Unary::Not, inner) => {
            null_test(inner, subject).map(|(pointer, null)| (pointer, !null))
        }
        pointer => is_pointer(pointer).then_some((pointer, false)),
    }
}

/// For `p == q || \valid(p)`, perhaps after `p == \null ||`: `p`, `q`, and the rest of the clause.
fn same_or_valid<'e>(part: &'e Expr, subject: Subject<'_>) -> Option<(&'e Expr, &'e Expr, Expr)> {
    let Expr::Binary(Binary::Or, tests, valid) = part else { return None };
    let (rest, same) = match &**tests {
        Expr::Binary(Binary::Or, null, same) => {
            (binary(Binary::Or, (**null).clone(), (**valid).clone()), &**same)
        }
        same => ((**valid).clone(), same),
    };
    let Expr::Binary(Binary::Equal, left, right) = same else { return None };
    let pointer = pointer_in(valid, subject).filter(|_| has_validity(valid))?;
    let (_, other) =
        [(left, right), (right, left)].into_iter().find(|(one, _)| ***one == *pointer)?;
    subject.is_sequence(other).then_some((pointer, other, rest))
}

fn has_validity(expr: &Expr) -> bool {
    use Builtin::{Initialized, Separated, Valid, ValidRead, ValidString};
    matches!(expr, Expr::Call(Valid | ValidRead | ValidString | Separated | Initialized, _))
        || children(expr).any(has_validity)
}

/// Fails unless every place in an expression exists.
pub fn check_names(expr: &Expr, subject: Subject<'_>, bound: &[String]) -> Result<(), String> {
    let bound = match expr {
        // Its operand may be a type.
        Expr::Call(Builtin::SizeOf, _) => return Ok(()),
        Expr::Quantified(_, names, _) => &[bound, names].concat(),
        _ => bound,
    };
    children(expr).try_for_each(|child| check_names(child, subject, bound))?;
    match expr {
        Expr::Name(name) if !bound.contains(name) && subject.type_of(expr).is_none() => {
            let names: Vec<_> =
                subject.variables().map(|variable| variable.name.as_str()).collect();
            Err(format!("`{name}` is not an input (the inputs are: {})", names.join(", ")))
        }
        Expr::Member(base, name) if subject.type_of(expr).is_none() => {
            Err(format!("`{base}` has no member `{name}`"))
        }
        Expr::Index(base, _) if subject.type_of(expr).is_none() => {
            Err(format!("`{base}` is not an array"))
        }
        Expr::Call(Builtin::Len | Builtin::Sorted, of) if !subject.is_sequence(&of[0]) => {
            Err(format!("`{}` is not an array", of[0]))
        }
        _ => Ok(()),
    }
}
