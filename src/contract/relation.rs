//! Comparisons, read as bounds on one of their atoms.

use super::expr::{Binary, Expr};
use super::place::{conjuncts, plus, rewrite};
use super::polynomial::{Polynomial, simplified};
use super::tree::{binary, mentions};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Lower,
    Upper,
}

/// `atom >= limit` or `atom <= limit`; `>` or `<` if strict.
#[derive(Clone, Debug, PartialEq)]
pub struct Bound {
    pub side: Side,
    pub strict: bool,
    pub limit: Expr,
}

impl Bound {
    /// The inclusive limit, for an integer and an integer limit.
    pub fn inclusive_limit(&self) -> Expr {
        let gap = if self.side == Side::Lower { 1 } else { -1 };
        simplified(plus(self.limit.clone(), if self.strict { gap } else { 0 }))
    }
}

/// The bounds that a comparison puts on `place`. It is rearranged, as `x + 1 < n` into `x < n - 1`,
/// only if `whole` says that it has no floating part.
pub fn bounds_on(place: &Expr, comparison: &Expr, whole: bool) -> Vec<Bound> {
    let Expr::Binary(operator, left, right) = comparison else { return Vec::new() };
    let (sides, strict): (&[Side], bool) = match operator {
        Binary::Less => (&[Side::Upper], true),
        Binary::LessEqual => (&[Side::Upper], false),
        Binary::Greater => (&[Side::Lower], true),
        Binary::GreaterEqual => (&[Side::Lower], false),
        Binary::Equal => (&[Side::Lower, Side::Upper], false),
        _ => return Vec::new(),
    };
    // Replacing the place by anything else changes an expression only if it has the place.
    let has_place =
        |expr: &Expr| rewrite(expr, &|part| (part == place).then_some(Expr::Unknown)) != *expr;
    let rearranged = || {
        let difference = Polynomial::of(left)?.minus(&Polynomial::of(right)?);
        match difference.isolate(place)? {
            (1, rest) => Some((rest.map(|_, c| c.saturating_neg()).to_expr(), false)),
            (-1, rest) => Some((rest.to_expr(), true)),
            _ => None,
        }
    };
    let solved = if **left == *place && !has_place(right) {
        Some(((**right).clone(), false))
    } else if **right == *place && !has_place(left) {
        Some(((**left).clone(), true))
    } else {
        whole.then(rearranged).flatten()
    };
    let Some((limit, mirrored)) = solved else { return Vec::new() };
    let bound = |&side| {
        let side = if (side == Side::Lower) != mirrored { Side::Lower } else { Side::Upper };
        Bound { side, strict, limit: limit.clone() }
    };
    sides.iter().map(bound).collect()
}

/// Splits the body of a quantifier into what limits its variables, and what is said of them.
pub fn guard_and_claim(body: &Expr) -> (Vec<&Expr>, &Expr) {
    match body {
        Expr::Binary(Binary::Implies, guard, rest) => {
            let (more, claim) = guard_and_claim(rest);
            ([conjuncts(guard), more].concat(), claim)
        }
        claim => (Vec::new(), claim),
    }
}

/// An inclusive limit on a quantified variable that does not depend on the `later` ones. In
/// `0 <= i < j < n`, the limit on `i` comes by way of `j`.
pub fn limit_of(name: &str, side: Side, guard: &[&Expr], later: &[String]) -> Option<Expr> {
    let variable = Expr::Name(name.to_owned());
    let bounds = guard.iter().flat_map(|comparison| bounds_on(&variable, comparison, true));
    let limits: Vec<Expr> =
        bounds.filter(|b| b.side == side).map(|b| b.inclusive_limit()).collect();
    let free = |limit: &&Expr| !later.iter().any(|other| mentions(limit, other));
    limits.iter().find(free).cloned().or_else(|| {
        let guard: Vec<&Expr> =
            guard.iter().copied().filter(|part| !mentions(part, name)).collect();
        later.iter().enumerate().find_map(|(index, other)| {
            let rest = [&later[..index], &later[index + 1..]].concat();
            let isolated = |limit| Polynomial::of(limit)?.isolate(&Expr::Name(other.clone()));
            let (_, offset) = limits.iter().filter_map(isolated).find(|(scale, _)| *scale == 1)?;
            let through = limit_of(other, side, &guard, &rest)?;
            Some(simplified(binary(Binary::Add, through, offset.to_expr()))).filter(|l| free(&l))
        })
    })
}
