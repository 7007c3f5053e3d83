//! Finds a range that holds every value of a quantifier's variable which its guard admits.

use crate::contract::expr::{Binary, Builtin, Expr, Quantifier};
use crate::contract::tree::mentions;

/// The lowest and the highest value of `name`. Neither mentions it, or a variable that is bound `later`.
pub fn of(name: &str, later: &[String], quantifier: Quantifier, body: &Expr) -> Option<[Expr; 2]> {
    let (mut orders, mut unbound) = (Vec::new(), Vec::from_iter(later.iter().map(String::as_str)));
    gather(body, quantifier, &mut orders, &mut unbound);
    unbound.push(name);
    let bound = |side| beyond(name, side, &orders, &unbound, unbound.len()).cloned();
    Some([bound(0)?, bound(1)?])
}

/// Adds the pairs of a lesser and a greater term that must be in order for the body to matter.
fn gather<'a>(
    body: &'a Expr,
    quantifier: Quantifier,
    orders: &mut Vec<[&'a Expr; 2]>,
    unbound: &mut Vec<&'a str>,
) {
    match (body, quantifier) {
        (Expr::Quantified(inner, names, body), _) if *inner == quantifier => {
            unbound.extend(names.iter().map(String::as_str));
            gather(body, quantifier, orders, unbound);
        }
        (Expr::Binary(Binary::Implies, guard, claim), Quantifier::ForAll) => {
            conjuncts(guard, orders);
            gather(claim, quantifier, orders, unbound);
        }
        (_, Quantifier::Exists) => conjuncts(body, orders),
        _ => {}
    }
}

fn conjuncts<'a>(guard: &'a Expr, orders: &mut Vec<[&'a Expr; 2]>) {
    match guard {
        Expr::Binary(Binary::And, left, right) => {
            [left, right].into_iter().for_each(|it| conjuncts(it, orders))
        }
        Expr::Binary(Binary::Less | Binary::LessEqual, a, b)
        | Expr::Binary(Binary::Greater | Binary::GreaterEqual, b, a) => orders.push([a, b]),
        Expr::Binary(Binary::Equal, a, b) => orders.extend([[&**a, b], [b, a]]),
        _ => {}
    }
}

/// A variable is the same in every state of memory.
fn variable(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Name(name) => Some(name),
        Expr::Call(Builtin::Old | Builtin::Here, inner) => variable(&inner[0]),
        _ => None,
    }
}

/// A term below `name` (`side` 0) or above it, perhaps by way of other variables, as in `i < j < n`.
fn beyond<'a>(
    name: &str,
    side: usize,
    orders: &[[&'a Expr; 2]],
    unbound: &[&str],
    hops: usize,
) -> Option<&'a Expr> {
    let terms = || {
        orders.iter().filter(|pair| variable(pair[1 - side]) == Some(name)).map(|pair| pair[side])
    };
    let further = |term| beyond(variable(term)?, side, orders, unbound, hops.checked_sub(1)?);
    terms()
        .find(|term| !unbound.iter().any(|name| mentions(term, name)))
        .or_else(|| terms().find_map(further))
}
