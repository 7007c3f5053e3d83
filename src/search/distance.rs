//! How far a comparison is from taking a branch, and the arithmetic of closing that gap.

use kpath_runtime::layout::{ARENA, DEVICE_SPACE, is_in_arena};

use crate::input::domain::Number;
use crate::instrument::program::{Goal, Operands};
use crate::model::comparison::Relation;

/// The two operands of a step, as numbers.
pub fn operands(goal: &Goal, (left, right): (u64, u64)) -> (Number, Number) {
    let (left, right) = match goal.operands {
        Operands::Pointers => lasting(left, right),
        _ => (left, right),
    };
    let number = |bits: u64| match goal.operands {
        Operands::Real => Number::Real(f64::from_bits(bits)),
        Operands::Signed => Number::Whole((bits as i64).into()),
        Operands::Unsigned | Operands::Pointers => Number::Whole(bits.into()),
    };
    (number(left), number(goal.case.unwrap_or(right)))
}

/// Two pointers, unless their distance is one of chance: the address of a stream or a function depends on the
/// process or on other code, and no object is nearer to null than another.
fn lasting(left: u64, right: u64) -> (u64, u64) {
    let or = |address: u64, stand_in| if address < DEVICE_SPACE { address } else { stand_in };
    match is_in_arena(left) && is_in_arena(right) {
        true => (left, right),
        false => (or(left, ARENA), or(right, if left == right { ARENA } else { 2 * ARENA })),
    }
}

/// How far the left operand is above the nearest value that reaches the goal.
pub fn gap(goal: &Goal, (left, right): (Number, Number)) -> Number {
    match (left, aim(goal.relation, right)) {
        (Number::Whole(left), Number::Whole(aim)) => Number::Whole(left - aim),
        (left, aim) => Number::Real(left.real() - aim.real()),
    }
}

pub fn distance(gap: Number) -> f64 {
    Some(gap.real().abs()).filter(|distance| !distance.is_nan()).unwrap_or(f64::INFINITY)
}

/// The value nearest to `other` that stands in the relation to it.
pub fn aim(relation: Relation, other: Number) -> Number {
    match (relation, other) {
        (Relation::Less, Number::Real(x)) => Number::Real(x.next_down()),
        (Relation::Greater, Number::Real(x)) => Number::Real(x.next_up()),
        (Relation::Less, _) => other.plus(-1),
        (Relation::Greater | Relation::NotEqual, _) => other.plus(1),
        _ => other,
    }
}

/// The relation with its sides swapped, as far as [`aim`] needs it.
pub fn mirrored(relation: Relation) -> Relation {
    match relation {
        Relation::Less => Relation::Greater,
        Relation::Greater => Relation::Less,
        other => other,
    }
}

/// `from`, moved by a share of the way to `to`.
pub fn towards(from: Number, to: Number, share: f64) -> Number {
    match (from, to) {
        (Number::Whole(from), Number::Whole(to)) => {
            Number::Whole(from.saturating_add(((to - from) as f64 * share).round() as i128))
        }
        _ => Number::Real(from.real() + (to.real() - from.real()) * share),
    }
}

/// Solves a linear equation in arithmetic that wraps around, from two neighbouring points. Each is a
/// value and its gap.
pub fn wrapping_solution(goal: &Goal, a: (Number, Number), b: (Number, Number)) -> Option<Number> {
    let [Number::Whole(x), Number::Whole(gap), Number::Whole(next), Number::Whole(next_gap)] =
        [a.0, a.1, b.0, b.1]
    else {
        return None;
    };
    let slope = ((next_gap - gap) * (next - x)) as u64;
    let twos = slope.trailing_zeros();
    if goal.relation != Relation::Equal
        || next.abs_diff(x) != 1
        || twos >= goal.bits
        || (gap as u64).trailing_zeros() < twos
    {
        return None;
    }
    // Newton's iteration for the inverse of an odd number doubles its correct bits each time.
    let odd = slope >> twos;
    let inverse =
        (0..6).fold(odd, |guess, _| guess.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(guess))));
    let value = (x as u64).wrapping_sub((gap as u64 >> twos).wrapping_mul(inverse));
    Some(Number::Whole((value & u64::MAX >> (64 - (goal.bits - twos))).into()))
}
