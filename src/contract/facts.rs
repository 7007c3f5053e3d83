//! Sorts the clauses of a contract into what can be met by construction, and what must be checked.

mod quantified;

use std::collections::HashMap;

use super::expr::{Binary, Builtin, Clause, Expr, Quantifier, Unary};
use super::place::{self, atoms, conjuncts, key, plus};
use super::polynomial::{Polynomial, simplified};
use super::relation::{Bound, bounds_on};
use super::subject::Subject;
use super::tree::{binary, children, split_offset};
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
    pub order: Option<Sortedness>,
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
pub struct Sortedness {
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
                    Some(Sortedness { span, descending: false, strict: false });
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
