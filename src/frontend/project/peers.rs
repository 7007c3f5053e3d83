//! The public functions of other units that work on the same types as a unit's own, or on static state
//! that it depends on. Its tests call them to build state.

use std::collections::BTreeSet;

use crate::frontend::unit::{Function, Unit, Visibility};
use crate::model::ctype::{Kind, TypeId};

fn public(unit: &Unit) -> impl Iterator<Item = &Function> {
    unit.functions.iter().filter(|function| function.visibility == Visibility::InHeader)
}

/// The names of the records and handles that a function takes or returns.
fn shared_types<'a>(unit: &'a Unit, function: &'a Function) -> impl Iterator<Item = &'a str> {
    let types = &unit.source.types;
    let name_of = |mut id: TypeId| {
        while let Some(to) = types.element(id) {
            let is_handle = types[to].kind == Kind::Void && !types[id].spelling.ends_with("void *");
            if is_handle {
                return Some(types[id].spelling.as_str());
            }
            id = to;
        }
        let is_record = matches!(types[id].kind, Kind::Record { .. } | Kind::Opaque);
        is_record.then(|| unit.canonical_name(&types[id]))
    };
    function.declared.iter().copied().chain([function.returns]).filter_map(name_of)
}

/// The functions that share a type with one of the unit's public ones, directly or through others,
/// and those of a unit with static state that it calls.
pub fn of(units: &[Unit], index: usize) -> Vec<(usize, &Function)> {
    let unit = &units[index];
    let mut types: BTreeSet<&str> = public(unit).flat_map(|it| shared_types(unit, it)).collect();
    let is_declared = |function: &&Function| {
        unit.function(&function.name).is_none()
            && unit.declarations.iter().any(|it| it.is_public && it.name == function.name)
    };
    let mut others: Vec<(usize, &Function)> = (units.iter().enumerate())
        .flat_map(|(at, other)| public(other).filter(is_declared).map(move |it| (at, it)))
        .collect();
    let is_relied_on = |other: &Unit| {
        other.has_static_state() && public(other).any(|it| unit.imports.contains_key(&it.symbol))
    };
    let (relied_on, mut peers) = (Vec::from_iter(units.iter().map(is_relied_on)), Vec::new());
    while let Some(next) = others.iter().position(|&(at, it)| {
        relied_on[at] || shared_types(&units[at], it).any(|name| types.contains(name))
    }) {
        let (at, function) = others.remove(next);
        types.extend(shared_types(&units[at], function));
        peers.push((at, function));
    }
    peers.sort_by_key(|&(at, function)| (at, function.line));
    peers
}

/// A peer with the types that `unit` knows it by. `None` if its prototype there does not give them.
pub fn as_seen_from(unit: &Unit, peer: &Function) -> Option<Function> {
    let declaration = unit.declarations.iter().find(|it| it.name == peer.name)?;
    let Kind::Function { returns, params, variadic: false } =
        &unit.source.types[declaration.ty?].kind
    else {
        return None;
    };
    let mut function = Function { returns: *returns, declared: params.clone(), ..peer.clone() };
    function.params.iter_mut().zip(params).for_each(|(param, &ty)| param.variable.ty = ty);
    (params.len() == peer.params.len()).then_some(function)
}
