//! Places: names, and the elements and members reached from them.

use std::collections::HashMap;

use super::expr::{Binary, Builtin, Expr};
use super::tree::{binary, children};

pub fn element(base: &Expr, index: i128) -> Expr {
    Expr::Index(Box::new(base.clone()), Box::new(Expr::Int(index)))
}

pub fn member(base: &Expr, name: &str) -> Expr {
    Expr::Member(Box::new(base.clone()), name.to_owned())
}

pub fn len_of(place: &Expr) -> Expr {
    Expr::Call(Builtin::Len, vec![place.clone()])
}

pub fn plus(expr: Expr, constant: i128) -> Expr {
    match (expr, constant) {
        (expr, 0) => expr,
        (Expr::Int(value), _) => Expr::Int(value.saturating_add(constant)),
        (expr, ..0) => binary(Binary::Subtract, expr, Expr::Int(-constant)),
        (expr, _) => binary(Binary::Add, expr, Expr::Int(constant)),
    }
}

/// A place with constant indexes, or the length of one: something that has one value in an input.
pub fn is_atom(expr: &Expr) -> bool {
    match expr {
        Expr::Name(_) => true,
        Expr::Index(base, index) => is_atom(base) && matches!(**index, Expr::Int(_)),
        Expr::Member(base, _) => is_atom(base),
        Expr::Call(Builtin::Len, arguments) => arguments.iter().all(is_atom),
        _ => false,
    }
}

/// The name that a place starts from.
pub fn root(place: &Expr) -> Option<&str> {
    match place {
        Expr::Name(name) => Some(name),
        Expr::Index(base, _) | Expr::Member(base, _) => root(base),
        _ => None,
    }
}

/// The array and the index of each `[…]` in a place, from its root outwards.
pub fn indexes(place: &Expr) -> Vec<(&Expr, &Expr)> {
    match place {
        Expr::Index(base, index) => [indexes(base), vec![(base, index)]].concat(),
        Expr::Member(base, _) => indexes(base),
        _ => Vec::new(),
    }
}

/// A key that is the same for all elements of an array: `a[*].x` for `a[i].x` and `a[2].x`.
pub fn pattern(place: &Expr) -> String {
    match place {
        Expr::Index(base, _) => format!("{}[*]", pattern(base)),
        Expr::Member(base, name) => format!("{}.{name}", pattern(base)),
        Expr::Call(Builtin::Len, arguments) => format!("len({})", pattern(&arguments[0])),
        other => other.to_string(),
    }
}

/// The key under which facts about a place are kept.
pub fn key(place: &Expr) -> String {
    if is_atom(place) { place.to_string() } else { pattern(place) }
}

/// The outermost atoms of an expression.
pub fn atoms(expr: &Expr) -> Vec<&Expr> {
    if is_atom(expr) { vec![expr] } else { children(expr).flat_map(atoms).collect() }
}

/// The `len` of `len`, `s->len` or `len[0]`.
pub fn last_name(place: &Expr) -> String {
    match place {
        Expr::Name(name) | Expr::Member(_, name) => name.clone(),
        Expr::Index(base, _) => last_name(base),
        _ => String::new(),
    }
}

/// A copy in which `change` has replaced what it wants to, outermost first.
pub fn rewrite(expr: &Expr, change: &impl Fn(&Expr) -> Option<Expr>) -> Expr {
    let inner = |child: &Expr| Box::new(rewrite(child, change));
    change(expr).unwrap_or_else(|| match expr {
        Expr::Int(_) | Expr::Real(_) | Expr::Null | Expr::Unknown | Expr::Name(_) => expr.clone(),
        Expr::Index(a, b) => Expr::Index(inner(a), inner(b)),
        Expr::Member(a, name) => Expr::Member(inner(a), name.clone()),
        Expr::Address(a) => Expr::Address(inner(a)),
        Expr::Unary(operator, a) => Expr::Unary(*operator, inner(a)),
        Expr::Cast(ty, a) => Expr::Cast(ty.clone(), inner(a)),
        Expr::Binary(operator, a, b) => Expr::Binary(*operator, inner(a), inner(b)),
        Expr::Choice(a, b, c) => Expr::Choice(inner(a), inner(b), inner(c)),
        Expr::Range(a, b) => Expr::Range(inner(a), inner(b)),
        Expr::Call(builtin, arguments) => {
            Expr::Call(*builtin, arguments.iter().map(|a| *inner(a)).collect())
        }
        Expr::Quantified(quantifier, names, body) => {
            Expr::Quantified(*quantifier, names.clone(), inner(body))
        }
    })
}

/// A copy with other names for some variables.
pub fn with_names(expr: &Expr, names: &HashMap<String, String>) -> Expr {
    rewrite(expr, &|part| match part {
        Expr::Name(name) => names.get(name).cloned().map(Expr::Name),
        _ => None,
    })
}

/// The greatest of the offsets that an expression with ranges stands for.
pub fn last_of(offsets: &Expr) -> Expr {
    rewrite(offsets, &|part| match part {
        Expr::Range(_, hi) => Some((**hi).clone()),
        _ => None,
    })
}

/// The pointer that the argument of `\valid` or its like counts from.
pub fn pointer_of(locations: &Expr) -> &Expr {
    match locations {
        Expr::Binary(Binary::Add, base, _) => pointer_of(base),
        Expr::Address(place) => indexes(place).last().map_or(locations, |(base, _)| base),
        pointer => pointer,
    }
}

/// The operands of a tree of `&&`.
pub fn conjuncts(expr: &Expr) -> Vec<&Expr> {
    match expr {
        Expr::Binary(Binary::And, left, right) => [conjuncts(left), conjuncts(right)].concat(),
        other => vec![other],
    }
}
