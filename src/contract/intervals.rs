//! The range of each integer, as far as the comparisons of a contract bound it.

use std::collections::HashMap;

use super::expr::{Binary, Builtin, CastType, Expr, Unary};
use super::facts::Check;
use super::place::{atoms, is_atom};
use super::relation::{Bound, Side, bounds_on};
use super::subject::{Subject, is_real};
use super::tree::children;

/// Stands for "no bound". It is beyond every 64-bit number, and sums of it do not overflow.
const FAR: i128 = 1 << 100;
/// A number beyond this came from arithmetic on [`FAR`], and so means "no bound" too.
const NEARLY_FAR: u128 = 1 << 80;
/// Bounds such as `x < y && y < x` narrow each other by one in each round, almost for ever. What is
/// left after these rounds is caught when a drawn input is checked against the contract.
const MOST_ROUNDS: usize = 16;
/// No floating type rounds an integer up to this.
const EXACT_IN_FLOAT: i128 = 1 << f32::MANTISSA_DIGITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub lo: i128,
    pub hi: i128,
}

impl Interval {
    pub const ALL: Interval = Interval { lo: -FAR, hi: FAR };

    pub fn new(lo: i128, hi: i128) -> Interval {
        let snap = |x: i128| if x.unsigned_abs() > NEARLY_FAR { x.signum() * FAR } else { x };
        Interval { lo: snap(lo), hi: snap(hi) }
    }

    pub fn has_lower(self) -> bool {
        self.lo > -FAR
    }

    pub fn has_upper(self) -> bool {
        self.hi < FAR
    }

    /// The intersection.
    pub fn meet(self, other: Interval) -> Interval {
        Interval { lo: self.lo.max(other.lo), hi: self.hi.min(other.hi) }
    }

    /// Takes each missing end from `default`, unless that would leave nothing.
    pub fn or(self, default: Interval) -> Interval {
        let lo = if self.has_lower() || default.lo > self.hi { self.lo } else { default.lo };
        let hi = if self.has_upper() || default.hi < lo { self.hi } else { default.hi };
        Interval { lo, hi }
    }

    fn spanning(values: [i128; 4]) -> Interval {
        Interval::new(values.into_iter().min().unwrap_or(0), values.into_iter().max().unwrap_or(0))
    }
}

#[derive(Default)]
pub struct Intervals {
    known: HashMap<String, Interval>,
    /// Each bound with the atom that it is on.
    bounds: Vec<(String, Bound)>,
    checks_seen: usize,
}

impl Intervals {
    /// Takes in the checks that are new since the last call.
    pub fn learn(&mut self, checks: &[Check], subject: Subject<'_>) {
        let before = self.bounds.len();
        for check in &checks[self.checks_seen..] {
            for atom in atoms(&check.expr).into_iter().filter(|atom| subject.is_whole(atom)) {
                let bounds = bounds_on(atom, &check.expr, subject.is_whole(&check.expr));
                self.bounds.extend(bounds.into_iter().map(|bound| (atom.to_string(), bound)));
            }
        }
        self.checks_seen = checks.len();
        if self.bounds.len() > before {
            self.propagate();
        }
    }

    pub fn set(&mut self, atom: &Expr, interval: Interval) {
        let name = atom.to_string();
        let related = self.bounds.iter().any(|(bounded, _)| *bounded == name);
        self.known.insert(name, interval);
        if related {
            self.propagate();
        }
    }

    fn propagate(&mut self) {
        for _ in 0..MOST_ROUNDS {
            let mut changed = false;
            for (atom, bound) in &self.bounds {
                let allowed = self.allowed_by(bound);
                let known = self.known.entry(atom.clone()).or_insert(Interval::ALL);
                changed |= known.meet(allowed) != *known;
                *known = known.meet(allowed);
            }
            if !changed {
                return;
            }
        }
    }

    /// The integers that can satisfy a bound.
    pub fn allowed_by(&self, bound: &Bound) -> Interval {
        let (edge, gap) = (self.of(&bound.limit), i128::from(bound.strict));
        match (bound.side, &bound.limit) {
            (Side::Lower, Expr::Real(x)) if x.fract() != 0.0 => Interval::new(edge.hi, FAR),
            (Side::Upper, Expr::Real(x)) if x.fract() != 0.0 => Interval::new(-FAR, edge.lo),
            (Side::Lower, _) => Interval::new(edge.lo + gap, FAR),
            (Side::Upper, _) => Interval::new(-FAR, edge.hi - gap),
        }
    }

    pub fn of(&self, expr: &Expr) -> Interval {
        match expr {
            Expr::Int(value) => Interval::new(*value, *value),
            Expr::Real(value) => Interval::new(value.floor() as i128, value.ceil() as i128),
            atom if is_atom(atom) => {
                self.known.get(&atom.to_string()).copied().unwrap_or(Interval::ALL)
            }
            Expr::Unary(Unary::Negate, operand) => {
                Interval::new(-self.of(operand).hi, -self.of(operand).lo)
            }
            Expr::Binary(operator, left, right) => {
                let (a, b) = (self.of(left), self.of(right));
                let corners = |f: fn(i128, i128) -> i128| {
                    Interval::spanning([f(a.lo, b.lo), f(a.lo, b.hi), f(a.hi, b.lo), f(a.hi, b.hi)])
                };
                match operator {
                    Binary::Add => Interval::new(a.lo + b.lo, a.hi + b.hi),
                    Binary::Subtract => Interval::new(a.lo - b.hi, a.hi - b.lo),
                    Binary::Multiply => corners(i128::saturating_mul),
                    Binary::Divide if b.lo > 0 && a.has_lower() && a.has_upper() => {
                        // A real quotient is not cut towards zero.
                        let (cut, slack) = (corners(|a, b| a / b), i128::from(has_real(expr)));
                        Interval::new(cut.lo - slack, cut.hi + slack)
                    }
                    Binary::Remainder if b.lo > 0 => {
                        Interval::new(if a.lo < 0 { -b.hi } else { 0 }, b.hi)
                    }
                    Binary::ShiftLeft if b.lo >= 0 && b.hi < 64 => {
                        corners(|a, b| a.saturating_mul(1 << b))
                    }
                    Binary::ShiftRight if b.lo >= 0 && a.lo >= 0 => Interval::new(0, a.hi),
                    Binary::BitAnd if b.lo >= 0 => Interval::new(0, b.hi),
                    _ => Interval::ALL,
                }
            }
            Expr::Cast(CastType::Scalar(to), operand) => {
                let of_operand = self.of(operand);
                let kept = match to.range() {
                    Some((lo, hi)) => Interval::new(lo, hi),
                    None if to.is_floating() => Interval::new(-EXACT_IN_FLOAT, EXACT_IN_FLOAT),
                    None => Interval::ALL,
                };
                if of_operand.meet(kept) == of_operand { of_operand } else { Interval::ALL }
            }
            Expr::Call(extreme @ (Builtin::Min | Builtin::Max), arguments) => {
                let pick = if *extreme == Builtin::Min { i128::min } else { i128::max };
                let (a, b) = (self.of(&arguments[0]), self.of(&arguments[1]));
                Interval::new(pick(a.lo, b.lo), pick(a.hi, b.hi))
            }
            Expr::Choice(_, a, b) => {
                let (a, b) = (self.of(a), self.of(b));
                Interval::spanning([a.lo, a.hi, b.lo, b.hi])
            }
            _ => Interval::ALL,
        }
    }
}

fn has_real(expr: &Expr) -> bool {
    is_real(expr) || children(expr).any(has_real)
}
