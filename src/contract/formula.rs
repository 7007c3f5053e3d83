//! The operators of clauses, on terms for the solver. `None` stands for what cannot be said exactly.

use super::expr::{Binary, Unary};
use super::scalars::Scalar;
use crate::smt::exact::constant;
use crate::smt::operators::{self, Float};
use crate::smt::terms::{Terms, Value};

/// An integer that does not overflow, or a `double`.
#[derive(Clone, Copy, Debug)]
pub enum Quantity {
    Whole(Value),
    Real(Value),
}

impl Quantity {
    pub fn real(x: f64) -> Quantity {
        Quantity::Real(Value::word(x.to_bits()))
    }

    pub fn whole(self) -> Option<Value> {
        if let Quantity::Whole(value) = self { Some(value) } else { None }
    }
}

pub trait Formulas {
    fn truth_of(&mut self, a: Quantity) -> Value;
    /// 0 or 1.
    fn number_of(&mut self, truth: Value) -> Quantity;
    fn unary(&mut self, operator: Unary, a: Quantity) -> Option<Quantity>;
    fn operate(&mut self, operator: Binary, a: Quantity, b: Quantity) -> Option<Quantity>;
    fn cast(&mut self, to: Scalar, a: Quantity) -> Option<Quantity>;
    fn choose(&mut self, test: Value, yes: Quantity, no: Quantity) -> Option<Quantity>;
    /// `b` if it stands in this relation to `a`, and otherwise `a`.
    fn extreme(&mut self, relation: Binary, a: Quantity, b: Quantity) -> Option<Quantity>;
}

impl Formulas for Terms {
    fn truth_of(&mut self, a: Quantity) -> Value {
        let is_zero = match a {
            Quantity::Whole(a) => self.equal(a, a.like(0)),
            Quantity::Real(a) => self.float(Float::Equal, a, a.like(0), 1),
        };
        self.not(is_zero)
    }

    fn number_of(&mut self, truth: Value) -> Quantity {
        Quantity::Whole(self.resize(truth, 2, false))
    }

    fn unary(&mut self, operator: Unary, a: Quantity) -> Option<Quantity> {
        let zero = Quantity::Whole(constant(0));
        match operator {
            Unary::Not => self.operate(Binary::Equal, a, zero),
            Unary::Negate => self.operate(Binary::Multiply, a, Quantity::Whole(constant(-1))),
            Unary::Complement => Some(Quantity::Whole(self.not(a.whole()?))),
        }
    }

    fn operate(&mut self, operator: Binary, a: Quantity, b: Quantity) -> Option<Quantity> {
        use Binary::*;
        let truth = match operator {
            And | Or | Implies | Equivalent => {
                let (a, b) = (self.truth_of(a), self.truth_of(b));
                match operator {
                    And => self.and(a, b),
                    Or => self.or(a, b),
                    Implies => self.implies(a, b),
                    _ => self.equal(a, b),
                }
            }
            Less => is_less(self, a, b),
            Greater => is_less(self, b, a),
            Equal => is_equal(self, a, b),
            NotEqual => {
                let equal = is_equal(self, a, b);
                self.not(equal)
            }
            LessEqual => is_at_most(self, a, b),
            GreaterEqual => is_at_most(self, b, a),
            _ => return arithmetic(self, operator, a, b),
        };
        Some(self.number_of(truth))
    }

    fn cast(&mut self, to: Scalar, a: Quantity) -> Option<Quantity> {
        match to {
            Scalar::Bool => {
                let truth = self.truth_of(a);
                Some(self.number_of(truth))
            }
            Scalar::Integer => a.whole().map(Quantity::Whole),
            Scalar::Int { bits, signed } => {
                let cut = self.resize(a.whole()?, bits, true);
                self.whole(cut, signed).map(Quantity::Whole)
            }
            Scalar::Float { bytes: 4 } => {
                let double = as_real(self, a);
                let single = self.float(Float::Resize, double, double, 32);
                Some(Quantity::Real(self.float(Float::Resize, single, single, 64)))
            }
            Scalar::Float { .. } | Scalar::Real => Some(Quantity::Real(as_real(self, a))),
        }
    }

    fn choose(&mut self, test: Value, yes: Quantity, no: Quantity) -> Option<Quantity> {
        match (yes, no) {
            (Quantity::Whole(yes), Quantity::Whole(no)) => {
                let (yes, no) = self.alike(yes, no);
                Some(Quantity::Whole(self.select(test, yes, no)))
            }
            (Quantity::Real(yes), Quantity::Real(no)) => {
                Some(Quantity::Real(self.select(test, yes, no)))
            }
            _ => None,
        }
    }

    fn extreme(&mut self, relation: Binary, a: Quantity, b: Quantity) -> Option<Quantity> {
        let holds = self.operate(relation, b, a)?;
        let holds = self.truth_of(holds);
        self.choose(holds, b, a)
    }
}

fn as_real(terms: &mut Terms, a: Quantity) -> Value {
    match a {
        Quantity::Whole(a) => terms.float(Float::FromSigned, a, a, 64),
        Quantity::Real(a) => a,
    }
}

fn on_reals(terms: &mut Terms, operator: Float, a: Quantity, b: Quantity) -> Value {
    let (a, b) = (as_real(terms, a), as_real(terms, b));
    terms.float(operator, a, b, if operator.yields_a_float() { 64 } else { 1 })
}

fn is_less(terms: &mut Terms, a: Quantity, b: Quantity) -> Value {
    match a.whole().zip(b.whole()) {
        Some((a, b)) => terms.is_less(a, b),
        None => on_reals(terms, Float::Less, a, b),
    }
}

fn is_equal(terms: &mut Terms, a: Quantity, b: Quantity) -> Value {
    match a.whole().zip(b.whole()) {
        Some((a, b)) => terms.is_same(a, b),
        None => on_reals(terms, Float::Equal, a, b),
    }
}

fn is_at_most(terms: &mut Terms, a: Quantity, b: Quantity) -> Value {
    if a.whole().and(b.whole()).is_some() {
        let is_greater = is_less(terms, b, a);
        return terms.not(is_greater);
    }
    let (less, equal) = (is_less(terms, a, b), is_equal(terms, a, b));
    terms.or(less, equal)
}

fn arithmetic(terms: &mut Terms, operator: Binary, a: Quantity, b: Quantity) -> Option<Quantity> {
    use operators::Binary as Bits;
    let (on_wholes, on_floats) = match operator {
        Binary::Add => (Bits::Add, Some(Float::Add)),
        Binary::Subtract => (Bits::Subtract, Some(Float::Subtract)),
        Binary::Multiply => (Bits::Multiply, Some(Float::Multiply)),
        Binary::Divide => (Bits::SignedDivide, Some(Float::Divide)),
        Binary::Remainder => (Bits::SignedRemainder, None),
        Binary::BitAnd => (Bits::And, None),
        Binary::BitOr => (Bits::Or, None),
        Binary::BitXor => (Bits::Xor, None),
        _ => return shift(terms, operator, a.whole()?, b.whole()?).map(Quantity::Whole),
    };
    match a.whole().zip(b.whole()) {
        Some((a, b)) => terms.exactly(on_wholes, a, b).map(Quantity::Whole),
        None => Some(Quantity::Real(on_reals(terms, on_floats?, a, b))),
    }
}

fn shift(terms: &mut Terms, operator: Binary, a: Value, by: Value) -> Option<Value> {
    let most = u32::try_from(terms.range(by).hi).ok().filter(|&most| most <= 128 - a.width)?;
    let (a, by) = (terms.resize(a, a.width + most, true), terms.resize(by, a.width + most, true));
    Some(match operator {
        Binary::ShiftLeft => terms.binary(operators::Binary::ShiftLeft, a, by),
        _ => terms.binary(operators::Binary::SignedShiftRight, a, by),
    })
}
