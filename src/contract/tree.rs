//! Builds syntax trees in their normal form, and keeps them shallow enough to walk by recursion.

use super::expr::{Binary, CastType, Expr, Quantifier, Unary};
use super::scalars::Scalar;

/// Trees are walked, printed and dropped by recursion, which must fit the stack of any thread.
const MAX_HEIGHT: usize = 200;
pub const TOO_DEEP: &str = "the clause is nested too deeply, or has too many terms in a row";

pub fn children(expr: &Expr) -> impl Iterator<Item = &Expr> {
    let (boxed, listed): ([Option<&Expr>; 3], &[Expr]) = match expr {
        Expr::Int(_) | Expr::Real(_) | Expr::Null | Expr::Unknown | Expr::Name(_) => {
            ([None; 3], &[])
        }
        Expr::Member(a, _)
        | Expr::Address(a)
        | Expr::Unary(_, a)
        | Expr::Cast(_, a)
        | Expr::Quantified(_, _, a) => ([Some(a), None, None], &[]),
        Expr::Index(a, b) | Expr::Binary(_, a, b) | Expr::Range(a, b) => {
            ([Some(a), Some(b), None], &[])
        }
        Expr::Choice(a, b, c) => ([Some(a), Some(b), Some(c)], &[]),
        Expr::Call(_, arguments) => ([None; 3], arguments),
    };
    boxed.into_iter().flatten().chain(listed)
}

pub fn size(expr: &Expr) -> usize {
    1 + children(expr).map(size).sum::<usize>()
}

fn height(expr: &Expr) -> usize {
    1 + children(expr).map(height).max().unwrap_or(0)
}

/// The tree itself, or the reason to reject it if it is too deep.
pub fn bounded(expr: Expr) -> Result<Expr, String> {
    if height(&expr) > MAX_HEIGHT {
        return Err(TOO_DEEP.into());
    }
    Ok(expr)
}

pub fn mentions(expr: &Expr, name: &str) -> bool {
    matches!(expr, Expr::Name(mentioned) if mentioned == name)
        || children(expr).any(|e| mentions(e, name))
}

pub fn mentions_member(expr: &Expr, name: &str) -> bool {
    matches!(expr, Expr::Member(_, member) if member == name)
        || children(expr).any(|e| mentions_member(e, name))
}

pub fn binary(operator: Binary, left: Expr, right: Expr) -> Expr {
    Expr::Binary(operator, left.into(), right.into())
}

pub fn negate(operand: Expr) -> Expr {
    match operand {
        Expr::Int(value) if value != i128::MIN => Expr::Int(-value),
        Expr::Real(value) => Expr::Real(-value),
        _ => Expr::Unary(Unary::Negate, operand.into()),
    }
}

/// `*(a + n - 1)` is `a[n - 1]`.
pub fn dereference(pointer: Expr) -> Expr {
    let (base, offset) = split_offset(pointer);
    Expr::Index(base.into(), offset.unwrap_or(Expr::Int(0)).into())
}

/// `a + n - 1` as the base `a` and the offset `n - 1`.
pub fn split_offset(pointer: Expr) -> (Expr, Option<Expr>) {
    let Expr::Binary(operator @ (Binary::Add | Binary::Subtract), left, right) = pointer else {
        return (pointer, None);
    };
    let (base, offset) = split_offset(*left);
    let offset = match offset {
        Some(offset) => binary(operator, offset, *right),
        None if operator == Binary::Add => *right,
        None => negate(*right),
    };
    (base, Some(offset))
}

/// A constant is converted at once.
pub fn cast(to: Scalar, operand: Expr) -> Expr {
    match (constant(&operand), operand) {
        (Some(value), _) if to.is_floating() => Expr::Real(to.round(value as f64)),
        (Some(value), _) => Expr::Int(to.wrap(value)),
        (_, Expr::Real(value)) if !to.is_floating() => Expr::Int(to.cut(value)),
        (_, Expr::Real(value)) if to.round(value).is_finite() => Expr::Real(to.round(value)),
        (_, operand) => Expr::Cast(CastType::Scalar(to), operand.into()),
    }
}

pub fn constant(expr: &Expr) -> Option<i128> {
    match expr {
        Expr::Int(value) => Some(*value),
        Expr::Unary(Unary::Negate, operand) => constant(operand)?.checked_neg(),
        Expr::Unary(Unary::Complement, operand) => Some(!constant(operand)?),
        Expr::Binary(operator, left, right) => {
            calculate(*operator, constant(left)?, constant(right)?)
        }
        _ => None,
    }
}

/// An arithmetic or bitwise operation on integers. `None` for any other, and where it has no result.
pub fn calculate(operator: Binary, a: i128, b: i128) -> Option<i128> {
    match operator {
        Binary::Add => a.checked_add(b),
        Binary::Subtract => a.checked_sub(b),
        Binary::Multiply => a.checked_mul(b),
        Binary::Divide => a.checked_div(b),
        Binary::Remainder => a.checked_rem(b),
        Binary::ShiftLeft => a.checked_mul(2i128.checked_pow(b.try_into().ok()?)?),
        Binary::ShiftRight => a.checked_shr(b.min((i128::BITS - 1).into()).try_into().ok()?),
        Binary::BitAnd => Some(a & b),
        Binary::BitOr => Some(a | b),
        Binary::BitXor => Some(a ^ b),
        _ => None,
    }
}

/// Adds the bound that an unsigned binder has from its type, since the tree keeps no types.
pub fn with_lower_bound(quantifier: Quantifier, name: &str, body: Expr) -> Expr {
    let bound = binary(Binary::LessEqual, Expr::Int(0), Expr::Name(name.into()));
    let strengthen = |guard: Expr| {
        if is_non_negative(&guard, name) {
            guard
        } else {
            binary(Binary::And, bound.clone(), guard)
        }
    };
    match (quantifier, body) {
        (Quantifier::Exists, body) => strengthen(body),
        (_, Expr::Binary(Binary::Implies, guard, claim)) => {
            binary(Binary::Implies, strengthen(*guard), *claim)
        }
        (_, body) => binary(Binary::Implies, bound, body),
    }
}

fn is_non_negative(guard: &Expr, name: &str) -> bool {
    match guard {
        Expr::Binary(Binary::And, a, b) => is_non_negative(a, name) || is_non_negative(b, name),
        Expr::Binary(Binary::Less | Binary::LessEqual, low, high) => {
            matches!((&**low, &**high), (Expr::Int(0..), Expr::Name(mentioned)) if mentioned == name)
        }
        _ => false,
    }
}
