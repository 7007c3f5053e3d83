//! Clauses and lengths, compiled to work on slots.

use super::domain::{Domain, Number};
use crate::contract::expr::{Binary, Builtin, Unary};
use crate::contract::scalars::Scalar;
use crate::contract::tree::calculate;
use crate::model::cost::{self, Work};

/// A quantifier over more values than this has no value, so that one input cannot stall a search.
const MOST_CASES: i128 = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Constant(Number),
    /// The number in a slot, whose domain says how to read its bits.
    Slot(usize, Domain),
    /// An element of an array of numbers, by an index and a length for each dimension.
    Element {
        first: usize,
        capacity: usize,
        domain: Domain,
        indexes: Vec<(Term, Term)>,
    },
    /// One of several terms, by an index that must be below a length.
    Select {
        index: Box<Term>,
        len: Box<Term>,
        options: Vec<Term>,
    },
    /// A term behind a pointer, which has no value where this slot says that the pointer is null.
    Behind(usize, Box<Term>),
    /// A quantified variable, by the depth of its quantifier.
    Variable(usize),
    Unary(Unary, Box<Term>),
    Cast(Scalar, Box<Term>),
    Binary(Binary, Box<Term>, Box<Term>),
    /// `test ? yes : no`.
    Choice(Box<Term>, Box<Term>, Box<Term>),
    Call(Builtin, Vec<Term>),
    /// `\forall`, or else `\exists`, over the integers from `from` to `to`, both included.
    Quantified {
        for_all: bool,
        from: Box<Term>,
        to: Box<Term>,
        body: Box<Term>,
    },
}

#[derive(Default)]
struct Bindings {
    /// The values of the quantified variables, outermost first.
    variables: Vec<i128>,
    /// How many values they have taken in all.
    cases: u64,
}

fn truth(holds: bool) -> Option<Number> {
    Some(Number::Whole(holds.into()))
}

impl Term {
    pub fn whole(value: i128) -> Term {
        Term::Constant(Number::Whole(value))
    }

    /// `None` where it divides by zero, or reads what the input does not have.
    #[inline]
    pub fn value(&self, slots: &[u64]) -> Option<Number> {
        self.eval(slots, &mut Bindings::default())
    }

    /// Adds what the check costs to `work`.
    pub fn holds(&self, slots: &[u64], work: &mut Work) -> bool {
        let mut scope = Bindings::default();
        let holds = self.test(slots, &mut scope) == Some(true);
        *work += cost::test_clause(scope.cases);
        holds
    }

    /// Its value as a length or an index; zero if it has none. This is faster than [`Term::value`]
    /// for constants, slots, and their sums and products.
    #[inline]
    pub fn count(&self, slots: &[u64]) -> i64 {
        match self {
            Term::Slot(slot, Domain::Whole { .. }) => slots[*slot] as i64,
            Term::Constant(Number::Whole(value)) => *value as i64,
            other => other.compound_count(slots),
        }
    }

    fn compound_count(&self, slots: &[u64]) -> i64 {
        match self {
            Term::Binary(Binary::Add, a, b) => a.count(slots).saturating_add(b.count(slots)),
            Term::Binary(Binary::Multiply, a, b) => a.count(slots).saturating_mul(b.count(slots)),
            other => other
                .value(slots)
                .map_or(0, |n| n.whole().clamp((-i64::MAX).into(), i64::MAX.into()) as i64),
        }
    }

    fn test(&self, slots: &[u64], scope: &mut Bindings) -> Option<bool> {
        Some(!self.eval(slots, scope)?.is_zero())
    }

    fn eval(&self, slots: &[u64], scope: &mut Bindings) -> Option<Number> {
        let mut index_below = |index: &Term, len: &Term| {
            let (index, len) = (index.eval(slots, scope)?.whole(), len.count(slots));
            (0..len.into()).contains(&index).then_some((index as usize, len as usize))
        };
        match self {
            Term::Constant(number) => Some(*number),
            Term::Slot(slot, domain) => Some(domain.decode(slots[*slot])),
            Term::Element { first, capacity, domain, indexes } => {
                let mut offset = 0usize;
                for (index, len) in indexes {
                    let (index, len) = index_below(index, len)?;
                    offset = offset.checked_mul(len)?.checked_add(index)?;
                }
                (offset < *capacity).then(|| domain.decode(slots[first + offset]))
            }
            Term::Select { index, len, options } => {
                options.get(index_below(index, len)?.0)?.eval(slots, scope)
            }
            Term::Behind(present, term) => term.eval(slots, scope).filter(|_| slots[*present] != 0),
            Term::Variable(depth) => Some(Number::Whole(scope.variables[*depth])),
            Term::Unary(operator, operand) => match (operator, operand.eval(slots, scope)?) {
                (Unary::Not, number) => truth(number.is_zero()),
                (Unary::Negate, Number::Real(x)) => Some(Number::Real(-x)),
                (Unary::Negate, number) => number.whole().checked_neg().map(Number::Whole),
                (Unary::Complement, number) => Some(Number::Whole(!number.whole())),
            },
            Term::Binary(operator @ (Binary::And | Binary::Or | Binary::Implies), left, right) => {
                // Either side can decide it, even if the other has no value.
                let decisive = *operator != Binary::And;
                let left =
                    left.test(slots, scope).map(|holds| holds != (*operator == Binary::Implies));
                if left == Some(decisive) {
                    return truth(decisive);
                }
                truth(
                    right
                        .test(slots, scope)
                        .filter(|&right| right == decisive || left.is_some())?,
                )
            }
            Term::Cast(to, operand) => Some(match operand.eval(slots, scope)? {
                number if to.is_floating() => Number::Real(to.round(number.real())),
                Number::Whole(value) => Number::Whole(to.wrap(value)),
                Number::Real(value) => Number::Whole(to.cut(value)),
            }),
            Term::Binary(operator, left, right) => {
                arithmetic(*operator, left.eval(slots, scope)?, right.eval(slots, scope)?)
            }
            Term::Choice(test, yes, no) => {
                if test.test(slots, scope)? { yes } else { no }.eval(slots, scope)
            }
            Term::Call(builtin, arguments) => {
                let (a, b) =
                    (arguments.first()?.eval(slots, scope)?, arguments.last()?.eval(slots, scope)?);
                let less = |a, b| arithmetic(Binary::Less, a, b) == truth(true);
                match builtin {
                    Builtin::IsFinite => truth(a.real().is_finite()),
                    Builtin::IsNan => truth(a.real().is_nan()),
                    Builtin::Abs if a.real() < 0.0 => {
                        arithmetic(Binary::Subtract, Number::Whole(0), a)
                    }
                    Builtin::Min if less(b, a) => Some(b),
                    Builtin::Max if less(a, b) => Some(b),
                    _ => Some(a),
                }
            }
            Term::Quantified { for_all, from, to, body } => {
                let (from, to) = (from.eval(slots, scope)?.whole(), to.eval(slots, scope)?.whole());
                let mut has_value = true;
                for value in from..=Some(to).filter(|to| to.saturating_sub(from) < MOST_CASES)? {
                    scope.variables.push(value);
                    scope.cases += 1;
                    let holds = body.test(slots, scope);
                    scope.variables.pop();
                    if holds == Some(!for_all) {
                        return truth(!for_all);
                    }
                    has_value &= holds.is_some();
                }
                truth(*for_all).filter(|_| has_value)
            }
        }
    }
}

fn arithmetic(operator: Binary, a: Number, b: Number) -> Option<Number> {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let order = match (a, b) {
        (Number::Whole(a), Number::Whole(b)) => Some(a.cmp(&b)),
        _ => a.real().partial_cmp(&b.real()),
    };
    let whole = match (operator, a, b) {
        (Binary::Less, ..) => return truth(order == Some(Less)),
        (Binary::LessEqual, ..) => return truth(matches!(order, Some(Less | Equal))),
        (Binary::Greater, ..) => return truth(order == Some(Greater)),
        (Binary::GreaterEqual, ..) => return truth(matches!(order, Some(Greater | Equal))),
        (Binary::Equal, ..) => return truth(order == Some(Equal)),
        (Binary::NotEqual, ..) => return truth(order != Some(Equal)),
        (Binary::Equivalent, ..) => return truth(a.is_zero() == b.is_zero()),
        (_, Number::Whole(a), Number::Whole(b)) => match (calculate(operator, a, b), operator) {
            // A result that is too large to be exact can still be compared.
            (None, Binary::Multiply) => return Some(Number::Real(a as f64 * b as f64)),
            (None, Binary::ShiftLeft) if b > 0 && a != 0 => {
                return Some(Number::Real(a as f64 * (b as f64).exp2()));
            }
            (whole, _) => whole,
        },
        (Binary::Add, ..) => return Some(Number::Real(a.real() + b.real())),
        (Binary::Subtract, ..) => return Some(Number::Real(a.real() - b.real())),
        (Binary::Multiply, ..) => return Some(Number::Real(a.real() * b.real())),
        (Binary::Divide, ..) => return Some(Number::Real(a.real() / b.real())),
        _ => None,
    };
    whole.map(Number::Whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIGNED: Domain = Domain::Whole { lo: 1 << 63, span: u64::MAX, signed: true };

    fn binary(operator: Binary, left: Term, right: Term) -> Term {
        Term::Binary(operator, left.into(), right.into())
    }

    #[test]
    fn a_count_is_the_value_even_where_a_part_is_negative() {
        let difference = binary(Binary::Subtract, Term::Slot(0, SIGNED), Term::Slot(1, SIGNED));
        assert_eq!(binary(Binary::Add, difference, Term::whole(3)).count(&[1, 4]), 0);
    }

    fn real(x: f64) -> Term {
        Term::Constant(Number::Real(x))
    }

    /// An element of an array in the first six slots, by an index and a length for each dimension.
    fn element(indexes: &[(Term, i128)]) -> Term {
        let indexes =
            indexes.iter().map(|(index, len)| (index.clone(), Term::whole(*len))).collect();
        Term::Element { first: 0, capacity: 6, domain: SIGNED, indexes }
    }

    fn quantified(for_all: bool, from: i128, to: i128, body: Term) -> Term {
        let (from, to) = (Term::whole(from).into(), Term::whole(to).into());
        Term::Quantified { for_all, from, to, body: body.into() }
    }

    #[test]
    fn integers_divide_as_in_c_and_do_not_wrap() {
        let of = |operator, b| {
            binary(operator, Term::Slot(0, SIGNED), Term::whole(b)).value(&[-7i64 as u64])
        };
        assert_eq!(of(Binary::Divide, 2), Some(Number::Whole(-3)));
        assert_eq!(of(Binary::Remainder, 2), Some(Number::Whole(-1)));
        assert_eq!(of(Binary::Multiply, 1 << 70), Some(Number::Whole(-7 << 70)));
        assert_eq!(of(Binary::Divide, 0), None);
    }

    #[test]
    fn nan_is_unequal_to_everything_and_in_no_order() {
        let holds = |operator| binary(operator, real(f64::NAN), real(f64::NAN)).holds(&[], &mut 0);
        let operators = [
            Binary::Less,
            Binary::LessEqual,
            Binary::GreaterEqual,
            Binary::Equal,
            Binary::NotEqual,
        ];
        assert_eq!(operators.map(holds), [false, false, false, false, true]);
    }

    #[test]
    fn a_guard_protects_what_has_no_value() {
        let behind_null = || Term::Behind(0, Term::whole(1).into());
        let holds = |operator, guard| {
            binary(operator, Term::whole(guard), behind_null()).holds(&[0], &mut 0)
        };
        assert!(holds(Binary::Or, 1) && holds(Binary::Implies, 0));
        assert!(!holds(Binary::Or, 0) && !holds(Binary::Implies, 1));
        assert!(behind_null().holds(&[1], &mut 0));
        let before =
            |operator, last| binary(operator, behind_null(), Term::whole(last)).value(&[0]);
        assert_eq!([before(Binary::Or, 1), before(Binary::And, 0)], [truth(true), truth(false)]);
        assert_eq!([before(Binary::Or, 0), before(Binary::And, 1)], [None; 2]);
    }

    #[test]
    fn a_matrix_lies_row_by_row_and_has_nothing_outside_a_row() {
        let at = |row, column| {
            element(&[(Term::whole(row), 2), (Term::whole(column), 3)])
                .value(&[10, 11, 12, 13, 14, 15])
        };
        assert_eq!(at(1, 1), Some(Number::Whole(14)));
        assert_eq!([at(0, 3), at(1, -1), at(2, 0)], [None; 3]);
    }

    #[test]
    fn a_quantifier_includes_both_ends_and_may_be_empty() {
        let holds = |for_all, from, to| {
            quantified(for_all, from, to, element(&[(Term::Variable(0), 6)]))
                .holds(&[0, 1, 1, 0, 0, 1], &mut 0)
        };
        assert!(holds(true, 1, 2) && !holds(true, 0, 2) && !holds(true, 1, 3));
        assert!(holds(false, 3, 5) && !holds(false, 3, 4));
        assert!(holds(true, 1, 0) && !holds(false, 1, 0));
        assert_eq!(quantified(true, 0, MOST_CASES, Term::whole(1)).value(&[]), None);
    }

    #[test]
    fn a_count_saturates_and_is_zero_without_a_value() {
        let slot = || Term::Slot(0, SIGNED);
        assert_eq!(binary(Binary::Multiply, slot(), slot()).count(&[1 << 40]), i64::MAX);
        assert_eq!(binary(Binary::Divide, Term::whole(9), slot()).count(&[2]), 4);
        assert_eq!(binary(Binary::Divide, Term::whole(9), slot()).count(&[0]), 0);
    }
}
