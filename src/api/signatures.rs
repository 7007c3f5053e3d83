//! Reads each public function alone: which objects it takes, and which it may make or destroy.

use std::collections::BTreeSet;

use super::conduct::{Conduct, UnitInProject, overwrites};
use super::names::{self, Strength};
use crate::contract::usage::Holder;
use crate::frontend::unit::Function;
use crate::model::ctype::{Kind, TypeId};
use crate::model::role::Role;

/// What tells one type of object from another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    /// A struct or a union, by its canonical name.
    Record(String),
    /// A pointer to `void` that has a name of its own.
    Named(String),
    /// A `char *` that points behind a header, by the name of its type.
    Text(String),
}

/// A parameter or a result that leads to an object with a [`Key`].
#[derive(Clone, Debug)]
pub struct Mention {
    pub key: Key,
    /// Missing where the handle is only a pointer to `void` or `char`.
    pub record: Option<TypeId>,
    /// 0 for the object itself, 1 for a pointer, 2 for a `T **`.
    pub pointers: usize,
    pub is_const: bool,
}

pub struct StateSignature<'a> {
    pub function: &'a Function,
    pub conduct: Conduct<'a>,
    pub params: Vec<Option<Mention>>,
    pub result: Option<Mention>,
    /// The parameter that it may initialise, and the one that it may destroy.
    pub starts: Option<(usize, Strength)>,
    pub ends: Option<(usize, Strength)>,
    pub stated: Option<Role>,
}

impl StateSignature<'_> {
    pub fn mentions(&self) -> impl Iterator<Item = (usize, &Mention)> {
        self.params.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?)))
    }

    pub fn key_of(&self, param: usize) -> Option<&Key> {
        self.params[param].as_ref().map(|mention| &mention.key)
    }
}

pub fn read<'a>(
    sources: &UnitInProject<'a>,
    functions: &[&'a Function],
) -> Vec<StateSignature<'a>> {
    let mut all: Vec<StateSignature> = (functions.iter())
        .map(|&function| StateSignature {
            function,
            conduct: sources.conduct(function),
            params: (0..function.params.len()).map(|at| of_param(sources, function, at)).collect(),
            result: None,
            starts: None,
            ends: None,
            stated: sources.correction(function).role,
        })
        .collect();
    // A pointer to `void` or `char` counts as a handle if some function uses that type as one.
    let behind_void = |it: &StateSignature| {
        let is_void = |&(at, _): &(usize, _)| untyped(sources, it.function.declared[at]).is_some();
        Vec::from_iter(it.mentions().filter(is_void).map(|(_, it)| (it.key.clone(), it.record)))
    };
    let taken: BTreeSet<_> = all.iter().flat_map(behind_void).collect();
    for signature in &mut all {
        for (at, &id) in signature.function.declared.iter().enumerate() {
            let by_name = || by_type_name(sources, id, &taken);
            signature.params[at] = signature.params[at].take().or_else(by_name);
        }
        signature.result = of_result(sources, signature, &taken);
        signature.ends = destroyed(sources, signature);
        signature.starts = initialised(signature).filter(|_| signature.ends.is_none());
    }
    all
}

/// The mention of a record, which may lie behind one or two pointers.
fn of_type(sources: &UnitInProject<'_>, mut id: TypeId) -> Option<Mention> {
    let (unit, mut pointers, mut is_const) = (sources.unit(), 0, false);
    let types = &unit.source.types;
    while let Kind::Pointer { to, to_const } = types[id].kind {
        (id, pointers, is_const) = (to, pointers + 1, to_const);
    }
    let key = Key::Record(unit.canonical_name(&types[id]).to_owned());
    let is_record = matches!(types[id].kind, Kind::Record { .. } | Kind::Opaque | Kind::Oversized);
    (is_record && pointers <= 2).then_some(Mention { key, record: Some(id), pointers, is_const })
}

/// The key that a pointer to `void` or `char` would have, and whether its type has a name.
fn untyped(sources: &UnitInProject<'_>, id: TypeId) -> Option<(Mention, bool)> {
    let types = &sources.unit().source.types;
    let Kind::Pointer { to, to_const } = types[id].kind else { return None };
    let name = match types[id].spelling.contains('*') {
        true => &types[to].spelling,
        false => &types[id].spelling,
    };
    let key = match types[to].kind {
        Kind::Void => Key::Named(name.clone()),
        Kind::Char => Key::Text(name.clone()),
        _ => return None,
    };
    let is_named = !["void", "char"].contains(&name.as_str());
    Some((Mention { key, record: None, pointers: 1, is_const: to_const }, is_named))
}

fn of_param(sources: &UnitInProject<'_>, function: &Function, at: usize) -> Option<Mention> {
    let declared = *function.declared.get(at)?;
    let is_array = function.params[at].variable.declared_len.is_some_and(|len| len > 1)
        || function.usage.pointers.get(&Holder::Param(at)).is_some_and(|uses| uses.walked);
    let Some((mention, is_named)) = untyped(sources, declared) else {
        return of_type(sources, declared).filter(|_| !is_array);
    };
    let cast = of_type(sources, function.params[at].variable.ty);
    match mention.key {
        Key::Text(_) => sources.looks_back(function, at).then_some(mention),
        _ if is_named => cast.map(|_| mention),
        _ => cast,
    }
}

/// The mention of a named `void` or `char` pointer type that is in `taken`, or of a pointer to one.
fn by_type_name(
    sources: &UnitInProject<'_>,
    id: TypeId,
    taken: &BTreeSet<(Key, Option<TypeId>)>,
) -> Option<Mention> {
    let known = |id| {
        let (mention, is_named) = untyped(sources, id)?;
        (is_named && taken.contains(&(mention.key.clone(), None))).then_some(mention)
    };
    let indirect = || known(sources.unit().source.types.element(id)?);
    known(id).or_else(|| indirect().map(|mention| Mention { pointers: 2, ..mention }))
}

/// `taken` has what functions take through a pointer to `void` or `char`.
fn of_result(
    sources: &UnitInProject<'_>,
    signature: &StateSignature<'_>,
    taken: &BTreeSet<(Key, Option<TypeId>)>,
) -> Option<Mention> {
    let (returns, types) = (signature.function.returns, &sources.unit().source.types);
    let Some((mention, is_named)) = untyped(sources, returns) else {
        return of_type(sources, returns).filter(|mention| mention.pointers < 2);
    };
    if is_named {
        return by_type_name(sources, returns, taken);
    }
    if !signature.conduct.allocates() && signature.stated != Some(Role::Makes) {
        return None;
    }
    if let Key::Text(_) = mention.key {
        return taken.contains(&(mention.key.clone(), None)).then_some(mention);
    }
    // A returned `void *` is the record whose members the function mentions most, unless it takes one.
    let members = signature.conduct.mentioned_members();
    let set = |id| types.members(id).iter().filter(|it| members.contains(&it.name)).count();
    let records = taken.iter().filter_map(|(key, id)| Some((set((*id)?), key, *id)));
    let (count, key, record) = records.max_by_key(|&(count, ..)| count)?;
    let is_given = signature.mentions().any(|(_, it)| it.key == *key);
    (count > 0 && !is_given).then(|| Mention { key: key.clone(), record, ..mention })
}

fn destroyed(
    sources: &UnitInProject<'_>,
    signature: &StateSignature<'_>,
) -> Option<(usize, Strength)> {
    let function = signature.function;
    let (at, mention) = signature.mentions().filter(|(_, it)| it.pointers > 0).last()?;
    if let Some(stated) = signature.stated {
        return (stated == Role::Destroys).then_some((at, Strength::Strong));
    }
    let types = &sources.unit().source.types;
    let returns = &types[function.returns];
    let is_alone = signature.mentions().count() == 1;
    let frees_it = is_alone && sources.frees(function, at) && signature.result.is_none();
    let Some(end) = names::ends(&function.name) else {
        return (frees_it && function.params.len() == 1).then_some((at, Strength::Weak));
    };
    let (Key::Record(name) | Key::Named(name) | Key::Text(name)) = &mention.key;
    let spelling = &types[function.declared[at]].spelling;
    let is_whole =
        |word: &String| names::likeness(word, name) + names::likeness(word, spelling) > 0;
    let has_only_objects = signature.mentions().count() == function.params.len();
    let has_two_alike =
        signature.mentions().any(|(other, it)| other != at && it.key == mention.key);
    let fits = (has_only_objects && !has_two_alike && end.object.iter().all(is_whole))
        && (is_alone || !names::removes(&function.name))
        && !mention.is_const
        && (returns.kind == Kind::Void || (returns.is_integer() && signature.conduct.frees()));
    (fits || frees_it).then_some((at, end.strength))
}

fn initialised(signature: &StateSignature<'_>) -> Option<(usize, Strength)> {
    let (function, name) = (signature.function, &signature.function.name);
    let is_storage =
        |(_, it): &(usize, &Mention)| it.pointers == 1 && !it.is_const && it.record.is_some();
    let storage: Vec<_> = signature.mentions().filter(is_storage).collect();
    let likeness = |&&(_, it): &&(usize, &Mention)| match &it.key {
        Key::Record(record) => names::likeness(name, record),
        _ => 0,
    };
    let &(best, mention) = storage.iter().rev().max_by_key(likeness)?;
    if let Some(stated) = signature.stated {
        return (stated == Role::Initialises).then_some((best, Strength::Strong));
    }
    let has_source = signature.mentions().any(|(at, it)| at != best && it.key == mention.key);
    match names::starts(name) {
        _ if names::copies(name) && has_source => Some((best, Strength::Strong)),
        // It makes the object that it returns; the one that it is given only helps.
        Some(_) if signature.result.as_ref().is_some_and(|it| it.key != mention.key) => None,
        Some(_) if signature.mentions().any(|(_, it)| it.pointers == 2) || has_source => None,
        Some(Strength::Weak) if names::resets(name) && !overwrites(function, best) => None,
        Some(strength) => Some((best, strength)),
        None => None,
    }
}
