//! Tells the types that are the library's state from plain data, which a caller may fill in.

use std::collections::BTreeSet;

use super::conduct::{UnitInProject, overwrites};
use super::members::{self, CallerMembers};
use super::names::{self, Strength};
use super::signatures::{Key, StateSignature};
use crate::contract::expr::Expr;
use crate::model::ctype::{Field, Kind, TypeId, Types};
use crate::model::role::Role;

/// A bit for each of an [`Api`](super::Api)'s types.
pub type TypeSet = u128;

#[derive(Debug)]
pub struct StateType {
    /// As it is shown: `struct queue`, or `z_stream (deflate)`.
    pub name: String,
    /// Missing where the handle is only a pointer to `void` or `char`.
    pub record: Option<TypeId>,
    /// A handle points into its allocation, behind a header.
    pub is_interior: bool,
    pub members: CallerMembers,
    pub(super) key: Key,
    /// Where several families of functions share a type, what the names of this one start with.
    pub(super) stem: Option<String>,
    /// How strong a word a function's name needs to initialise an object of this type, or to destroy one.
    pub(super) starts: Option<Strength>,
    pub(super) ends: Option<Strength>,
}

impl StateType {
    pub(super) fn is_record(&self, canonical_name: &str) -> bool {
        matches!(&self.key, Key::Record(name) if name == canonical_name)
    }

    /// The parameter in which a function makes an object of this type, in the caller's storage.
    pub(super) fn initialised_by(&self, signature: &StateSignature<'_>) -> Option<usize> {
        let least = self.starts?;
        let is_mine = |&at: &usize| signature.key_of(at) == Some(&self.key);
        let named = signature.starts.filter(|&(_, strength)| strength >= least).map(|(at, _)| at);
        // A parser that fills in a token has no telling name.
        let is_filled = |&at: &usize| {
            let is_given_more = signature.mentions().any(|(_, it)| it.key != self.key);
            let is_storage = signature.params[at].as_ref().is_some_and(|it| it.pointers == 1);
            at > 0 && is_given_more && is_storage && overwrites(signature.function, at)
        };
        let unnamed = || (0..signature.params.len()).filter(is_mine).find(is_filled);
        named.filter(is_mine).or_else(|| {
            let is_free = signature.stated.is_none() && signature.ends.is_none();
            unnamed().filter(|_| is_free && self.ends.is_some())
        })
    }

    pub(super) fn destroyed_by(&self, signature: &StateSignature<'_>) -> Option<usize> {
        let (at, strength) = signature.ends?;
        (signature.key_of(at) == Some(&self.key) && Some(strength) >= self.ends).then_some(at)
    }

    /// Whether a function can make an object of this type without being given another.
    fn is_made_by(&self, sources: &UnitInProject<'_>, signature: &StateSignature<'_>) -> bool {
        let name = &signature.function.name;
        let returns_it = signature.result.as_ref().is_some_and(|it| it.key == self.key);
        let stores_it = signature.mentions().any(|(_, it)| it.key == self.key && it.pointers == 2);
        let is_new = match signature.stated {
            Some(stated) => stated == Role::Makes,
            None => {
                signature.conduct.allocates()
                    || names::starts(name).is_some()
                    || self.is_hidden(sources)
            }
        };
        let initialised = self.initialised_by(signature);
        let needs_one = signature.mentions().any(|(at, it)| {
            let may_be_null = || sources.uses(signature.function, at).null_tested;
            it.key == self.key
                && it.pointers < 2
                && Some(at) != initialised
                && !(returns_it && may_be_null())
        });
        !needs_one && (initialised.is_some() || ((returns_it || stores_it) && is_new))
    }

    /// Whether a caller cannot see its members.
    fn is_hidden(&self, sources: &UnitInProject<'_>) -> bool {
        let unit = sources.unit();
        self.record.is_none_or(|id| {
            unit.hidden_types.contains(&id) || unit.source.types[id].kind == Kind::Opaque
        })
    }
}

pub fn find(sources: &UnitInProject<'_>, signatures: &[StateSignature<'_>]) -> Vec<StateType> {
    let usable: Vec<&StateSignature> =
        signatures.iter().filter(|it| it.stated != Some(Role::None)).collect();
    let mut seen = BTreeSet::new();
    let mentions = usable.iter().flat_map(|signature| signature.mentions());
    let mut found = Vec::new();
    for (_, mention) in mentions.filter(|(_, mention)| seen.insert(&mention.key)) {
        let key = &mention.key;
        let strongest = |of: fn(&StateSignature<'_>) -> Option<(usize, Strength)>| {
            let on_it = |it: &&StateSignature| of(it).filter(|&(at, _)| it.key_of(at) == Some(key));
            usable.iter().filter_map(on_it).map(|(_, strength)| strength).max()
        };
        let (Key::Record(name) | Key::Named(name) | Key::Text(name)) = key;
        let types = &sources.unit().source.types;
        let candidate = |stem: Option<&String>| StateType {
            name: match (mention.record, stem) {
                (Some(id), Some(stem)) => format!("{} ({stem})", types[id].spelling),
                (Some(id), None) => types[id].spelling.clone(),
                (None, _) if name == "char" => "char *".to_owned(),
                (None, Some(stem)) => format!("{name} ({stem})"),
                (None, None) => name.clone(),
            },
            record: mention.record,
            is_interior: matches!(key, Key::Text(_)),
            members: CallerMembers::default(),
            key: key.clone(),
            stem: stem.cloned(),
            starts: strongest(|it| it.starts),
            ends: strongest(|it| it.ends),
        };
        let mut ty = candidate(None);
        let is_returned =
            |it: &&StateSignature| it.result.as_ref().is_some_and(|it| it.key == *key);
        // Where a constructor allocates the object, `open` and `reset` do not initialise new storage.
        ty.starts = match ty.is_hidden(sources) {
            true => None,
            false if usable.iter().any(|it| is_returned(it) && it.conduct.allocates()) => {
                Some(Strength::Strong)
            }
            false => ty.starts.or(Some(Strength::Strong)),
        };
        let makers: Vec<&StateSignature> =
            usable.iter().copied().filter(|it| ty.is_made_by(sources, it)).collect();
        if makers.is_empty() || is_plain(sources, &ty, &makers, &usable) {
            continue;
        }
        if let Some(record) = ty.record.filter(|_| !ty.is_hidden(sources)) {
            ty.members = members::of_caller(sources, record, &makers);
        }
        let stems = families(&ty, &makers, &usable);
        let family = |stem| StateType {
            members: ty.members.clone(),
            starts: ty.starts,
            ..candidate(Some(stem))
        };
        match stems.len() {
            0 | 1 => found.push(ty),
            _ => found.extend(stems.iter().map(family)),
        }
    }
    found.truncate(TypeSet::BITS as usize);
    found
}

/// The name stems of the families of functions that share a type, each with its own destroyer. A stream
/// that `inflateInit` has made cannot be given to `deflate`.
fn families(
    ty: &StateType,
    makers: &[&StateSignature<'_>],
    all: &[&StateSignature<'_>],
) -> BTreeSet<String> {
    let destroyers = all.iter().filter(|it| ty.destroyed_by(it).is_some());
    let stems: BTreeSet<String> =
        destroyers.filter_map(|it| Some(names::ends(&it.function.name)?.stem)).collect();
    let family_of = |maker: &&StateSignature| {
        let matching = stems.iter().filter(|stem| names::has_stem(&maker.function.name, stem));
        matching.max_by_key(|stem| stem.len()).filter(|stem| !stem.is_empty()).cloned()
    };
    makers.iter().filter_map(family_of).collect()
}

/// Whether a record is a device's: it is all registers, or it has some and the code gives it a fixed
/// address, or reads one that it never writes.
fn is_hardware(sources: &UnitInProject<'_>, record: TypeId) -> bool {
    let (unit, functions) =
        (sources.unit(), || sources.project.units.iter().flat_map(|it| &it.functions));
    let is_set_outside = |(id, name): &(TypeId, String)| {
        *id == record
            && functions().any(|it| it.usage.read_members.contains(name))
            && functions().all(|it| !it.usage.written_members.contains(name))
    };
    unit.leads_to_registers(record)
        || unit.names_device_of(record)
        || unit.volatile_members.iter().any(is_set_outside)
}

/// Whether a type is plain data: any values of its members are sound, or a caller must fill it in.
fn is_plain(
    sources: &UnitInProject<'_>,
    ty: &StateType,
    makers: &[&StateSignature<'_>],
    all: &[&StateSignature<'_>],
) -> bool {
    let Some(record) = ty.record.filter(|_| !ty.is_hidden(sources)) else { return false };
    let mentions = || all.iter().flat_map(|it| it.mentions()).filter(|(_, it)| it.key == ty.key);
    if mentions().any(|(_, it)| it.pointers == 0) || is_hardware(sources, record) {
        return true;
    }
    // A type that is opened on another object, and closed again, is state, as a file of a file system is.
    let is_opened =
        |it: &&StateSignature| ty.initialised_by(it).is_some() && it.mentions().count() > 1;
    if makers.iter().any(|maker| maker.stated.is_some() || (ty.ends.is_some() && is_opened(maker)))
    {
        return false;
    }
    let (unit, types) = (sources.unit(), &sources.unit().source.types);
    let fields = leaves(types, record);
    let pointee = |field: &Field| types.element(field.ty).filter(|_| types[field.ty].is_pointer());
    let is_link = |field: &&Field| {
        pointee(field)
            .is_some_and(|to| Key::Record(unit.canonical_name(&types[to]).into()) == ty.key)
    };
    // Nodes that only the caller links are data.
    if fields.iter().any(|field| is_link(&field)) {
        let links = |it: &&StateSignature| {
            let given = it.mentions().filter(|(_, mention)| mention.key == ty.key).count();
            given + usize::from(it.conduct.allocates()) > 1
                && fields.iter().filter(is_link).any(|field| it.conduct.stores(&field.name))
        };
        return !all.iter().any(links);
    }
    let is_chosen = |field: &&Field| {
        makers.iter().any(|maker| {
            let usage = &maker.function.usage;
            matches!(usage.member_values.get(&field.name), Some(Expr::Name(name)) if usage.params.contains(name))
        })
    };
    let is_scalar = |field: &&Field| types[field.ty].is_number();
    let is_changed = |field: &&Field| {
        let is_maker =
            |it: &&&StateSignature| makers.iter().any(|maker| std::ptr::eq(*maker, **it));
        all.iter().filter(|it| !is_maker(it)).any(|it| it.conduct.writes(&field.name))
    };
    let has_more = !fields.iter().all(|field| is_scalar(&field));
    let mut counters =
        fields.iter().filter(|it| types[it.ty].is_integer()).filter(|it| !is_chosen(it));
    let leads_on = |field: &Field| pointee(field).is_some_and(|to| !types[to].is_number());
    let has_cursors =
        fields.iter().filter(|field| pointee(field).is_some()).any(|it| is_changed(&it));
    !(fields.iter().any(leads_on) || has_cursors || counters.any(|it| has_more || is_changed(&it)))
}

/// The members of a record, with those of the records in it in their place.
fn leaves(types: &Types, record: TypeId) -> Vec<Field> {
    let parts = |field: Field| match types[field.ty].kind {
        Kind::Record { .. } => leaves(types, field.ty),
        _ => vec![field],
    };
    types.members(record).into_iter().flat_map(parts).collect()
}
