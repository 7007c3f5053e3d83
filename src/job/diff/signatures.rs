//! Whether the two versions of a function take and return the same types.

use crate::contract::expr::Expr;
use crate::contract::place;
use crate::contract::subject::{Brackets, Param};
use crate::frontend::unit::Unit;
use crate::model::ctype::{Kind, TypeId};

/// How the signature has changed, in words, if it has. The names of parameters and typedefs do not count.
pub fn change(units: [&Unit; 2], name: &str) -> Option<String> {
    let (old, new) = (units[0].function(name)?, units[1].function(name)?);
    let is_same = old.variadic == new.variadic
        && are_alike(units, [old.returns, new.returns])
        && are_all_alike(units, [&old.declared, &new.declared])
        && row_lengths(&old.params) == row_lengths(&new.params);
    let (was, is) = (&old.declaration, &new.declaration);
    (!is_same).then(|| match was == is {
        true => format!("a type in its signature has changed: `{is}`"),
        false => format!("its signature has changed from `{was}` to `{is}`"),
    })
}

/// The variable lengths that are part of a type, as `n` is in `int a[m][n]`, with each parameter called by
/// its position.
fn row_lengths(params: &[Param]) -> Vec<Expr> {
    let names = params.iter().map(|param| param.variable.name.clone());
    let positions = names.zip(1..).map(|(name, nth)| (name, format!("#{nth}"))).collect();
    let rows = params.iter().flat_map(|param| param.dimensions.iter().skip(1));
    rows.filter_map(|row| match row {
        Brackets::Variable(len) => Some(place::with_names(len, &positions)),
        Brackets::Open | Brackets::Fixed(_) => None,
    })
    .collect()
}

fn are_all_alike(units: [&Unit; 2], [old, new]: [&[TypeId]; 2]) -> bool {
    old.len() == new.len() && old.iter().zip(new).all(|(&a, &b)| are_alike(units, [a, b]))
}

/// Records are compared by name alone, since inputs are matched to their members by the members' names.
fn are_alike(units: [&Unit; 2], ids: [TypeId; 2]) -> bool {
    let [old, new] = [0, 1].map(|at| &units[at].source.types[ids[at]]);
    match (&old.kind, &new.kind) {
        (Kind::Pointer { to: a, .. }, Kind::Pointer { to: b, .. }) => are_alike(units, [*a, *b]),
        (Kind::Array { of: a, len }, Kind::Array { of: b, len: other }) => {
            len == other && are_alike(units, [*a, *b])
        }
        (
            Kind::Function { returns: a, params, .. },
            Kind::Function { returns: b, params: others, .. },
        ) => are_alike(units, [*a, *b]) && are_all_alike(units, [params, others]),
        (Kind::Record { .. } | Kind::Opaque, Kind::Record { .. } | Kind::Opaque) => {
            old.spelling == new.spelling
                || units[0].canonical_name(old) == units[1].canonical_name(new)
        }
        (Kind::Enum { .. }, Kind::Enum { .. }) | (Kind::Complex { .. }, Kind::Complex { .. }) => {
            old.size == new.size
        }
        (a, b) => a == b && old.size == new.size,
    }
}
