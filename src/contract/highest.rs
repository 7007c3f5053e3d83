//! An upper bound on an offset, by the tests and assignments of the locals in it.

use super::expr::{Binary, Expr};
use super::names;
use super::place::{self, is_atom};
use super::polynomial::Polynomial;
use super::usage::Usage;

/// How many variables are followed in search of a bound, as in `i < j` and `j < n`, and how many
/// tests or assignments of each. The search takes time exponential in the first, so both are small.
const LONGEST_CHAIN: usize = 5;
const MOST_SOURCES: usize = 8;

pub fn highest(offset: &Expr, usage: &Usage) -> Option<Polynomial> {
    Search { usage, chain: Vec::new() }.scaled(offset, 1)
}

struct Search<'a> {
    usage: &'a Usage,
    /// The variables whose bounds are being sought, which cannot bound themselves.
    chain: Vec<String>,
}

/// The greater of two bounds. A variable one is taken to be greater than a constant.
fn rank(bound: &Polynomial) -> (bool, i128) {
    (bound.value().is_none(), bound.constant_term())
}

impl Search<'_> {
    /// A bound on `expr * scale`. The scale is passed down so that `n / 4 * 4` comes to `n`.
    fn scaled(&mut self, expr: &Expr, scale: i128) -> Option<Polynomial> {
        let Expr::Binary(operator, left, right) = expr else {
            return match expr {
                Expr::Int(value) => Some(Polynomial::constant(value.checked_mul(scale)?)),
                atom if is_atom(atom) => self.variable(atom, scale),
                _ => None,
            };
        };
        match (operator, &**left, &**right) {
            (Binary::Add, ..) => match upper_end(left, right) {
                Some(end) => self.scaled(end, scale),
                None => Some(self.scaled(left, scale)?.plus(&self.scaled(right, scale)?)),
            },
            (Binary::Subtract, _, Expr::Int(less)) => Some(
                self.scaled(left, scale)?.minus(&Polynomial::constant(less.checked_mul(scale)?)),
            ),
            (Binary::Multiply, other, &Expr::Int(by @ 0..))
            | (Binary::Multiply, &Expr::Int(by @ 0..), other) => {
                self.scaled(other, scale.checked_mul(by)?)
            }
            (Binary::Multiply, ..) => self.scaled(left, scale)?.times(&self.scaled(right, 1)?),
            (Binary::ShiftLeft, _, &Expr::Int(by @ 0..32)) => {
                self.scaled(left, scale.checked_mul(1 << by)?)
            }
            (Binary::ShiftLeft, ..) => None,
            (Binary::Divide, _, &Expr::Int(by @ 1..)) => self.divided(left, by, scale),
            (Binary::ShiftRight, _, &Expr::Int(by @ 0..64)) => self.divided(left, 1 << by, scale),
            _ => self.scaled(left, scale),
        }
    }

    fn divided(&mut self, dividend: &Expr, by: i128, scale: i128) -> Option<Polynomial> {
        let round_up = |degree| if degree == 0 { 0 } else { by - 1 };
        let bound = self.scaled(dividend, scale)?.map(|degree, c| match degree {
            0 if scale > 0 => c.div_euclid(scale).div_euclid(by) * scale,
            _ => c.saturating_add(round_up(degree)).div_euclid(by),
        });
        Some(bound)
    }

    fn variable(&mut self, atom: &Expr, scale: i128) -> Option<Polynomial> {
        let (usage, name) = (self.usage, atom.to_string());
        let itself = || Polynomial::atom(atom).times(&Polynomial::constant(scale));
        let local = place::root(atom).is_some_and(|root| usage.assigned.contains_key(root));
        // What is compared with a mask does not bound it.
        let is_mask = matches!(atom, Expr::Member(_, member) if names::is_mask(member));
        if is_mask || (!local && matches!(atom, Expr::Name(_))) {
            return itself();
        }
        if self.chain.contains(&name) || self.chain.len() >= LONGEST_CHAIN {
            return None;
        }
        let assigned = usage.assigned.get(&name).filter(|_| !usage.counters.contains(&name));
        self.chain.push(name.clone());
        let mut best = |sources: Option<&Vec<Expr>>| {
            let sources = sources?.iter().take(MOST_SOURCES);
            sources.filter_map(|source| self.scaled(source, scale)).max_by_key(rank)
        };
        let (tested, set) = (best(usage.upper_bounds.get(&name)), best(assigned));
        self.chain.pop();
        // A local that is set to something unknown and to a constant is not bounded by the constant.
        let exact = assigned.is_some_and(|values| !values.contains(&Expr::Unknown));
        let set = set.filter(|bound| exact || bound.value().is_none());
        let bound = tested.into_iter().chain(set).max_by_key(rank);
        bound.or_else(|| if matches!(atom, Expr::Name(_)) { None } else { itself() })
    }
}

/// The `hi` of a midpoint, `lo + (hi - lo) / 2`.
fn upper_end<'e>(start: &Expr, step: &'e Expr) -> Option<&'e Expr> {
    let Expr::Binary(Binary::Divide | Binary::ShiftRight, span, _) = step else { return None };
    match &**span {
        Expr::Binary(Binary::Subtract, end, from) if **from == *start => Some(end),
        _ => None,
    }
}
