//! Whether the tests of a function can do with the public headers alone.

use std::collections::HashSet;

use super::build::Build;
use crate::api::{Operation, Passing};
use crate::frontend::unit::{Function, Unit, Visibility};
use crate::instrument::program::Reach;
use crate::model::ctype::{Kind, TypeId};

/// Whether the public headers are enough for a function's parameters, its result and its stubs.
pub fn can_be_public(
    build: &Build<'_>,
    function: &Function,
    operation: Option<&Operation>,
    reach: &Reach,
) -> bool {
    let unit = build.unit();
    let is_named = |id: &TypeId| !unit.hidden_types.contains(id);
    let can_pass = |(at, id): (usize, TypeId)| match operation.and_then(|it| it.handle(at)) {
        Some(handle) if handle.passing == Passing::Pointer => is_named(&id),
        Some(_) => is_named(&id) && unit.source.types.element(id).as_ref().is_some_and(is_named),
        None => can_write(unit, id),
    };
    let stubs = unit.source.stubs.iter().filter(|stub| reach.stubs.contains(&stub.name));
    let mut yielded = stubs.flat_map(|stub| match &unit.source.types[stub.ty].kind {
        Kind::Function { returns, params, .. } => {
            stub.stores.iter().map(|nth| params[nth - 1]).chain([*returns]).collect()
        }
        _ => Vec::new(),
    });
    function.visibility == Visibility::InHeader
        && is_named(&function.returns)
        && function.params.iter().map(|param| param.variable.ty).enumerate().all(can_pass)
        && yielded.all(|id| can_write(unit, id))
        && reach.reads.iter().all(|&global| !build.program.globals[global].is_presence)
}

/// Whether any value of a type can be written out: nothing that it leads to is hidden.
pub fn can_write(unit: &Unit, id: TypeId) -> bool {
    let types = &unit.source.types;
    let (mut pending, mut seen) = (vec![id], HashSet::new());
    while let Some(id) = pending.pop() {
        match &types[id].kind {
            _ if unit.hidden_types.contains(&id) => return false,
            _ if !seen.insert(id) => {}
            Kind::Record { fields, .. } => pending.extend(fields.iter().map(|field| field.ty)),
            Kind::Function { returns, params, .. } => {
                // A callback only names the types of its parameters.
                if params.iter().any(|param| unit.hidden_types.contains(param)) {
                    return false;
                }
                pending.push(*returns);
            }
            _ => pending.extend(types.element(id)),
        }
    }
    true
}
