//! Gives each public function its part in building state.

use super::conduct::UnitInProject;
use super::names;
use super::signatures::{Key, StateSignature};
use super::state_types::{StateType, TypeSet};
use crate::frontend::unit::Function;
use crate::model::ctype::Kind;
use crate::model::role::Role;

/// A public function, as a step of a sequence.
pub struct Operation {
    /// Its handle parameters have their declared types, whatever the body casts them to.
    pub function: Function,
    pub role: Role,
    pub handles: Vec<Handle>,
    /// The state type of the object that it returns. Empty if it returns none.
    pub result: TypeSet,
    /// What it returns when it has initialised an object, if it returns a number.
    pub success: Option<i64>,
}

/// A parameter for an object that the library makes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Handle {
    pub param: usize,
    /// The state types whose objects it may be given.
    pub types: TypeSet,
    pub passing: Passing,
    pub is_const: bool,
    pub is_destroyed: bool,
    /// The pointer itself goes to `free`, so it cannot be the caller's storage.
    pub is_freed: bool,
    /// It must be something that the first handle holds.
    pub is_part: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    /// A pointer to an object that is there.
    Pointer,
    /// The address of such a pointer, which the function may change. It starts as null.
    Address,
    /// The address of a new pointer.
    Out,
    /// The address of new storage.
    Storage,
}

impl Handle {
    pub fn is_new(&self) -> bool {
        matches!(self.passing, Passing::Out | Passing::Storage)
    }
}

impl Operation {
    pub fn takes(&self) -> TypeSet {
        self.handles.iter().filter(|it| !it.is_new()).fold(0, |all, handle| all | handle.types)
    }

    pub fn makes(&self) -> TypeSet {
        let made =
            self.handles.iter().filter(|it| it.passing != Passing::Pointer && !it.is_destroyed);
        made.fold(self.result, |all, handle| all | handle.types)
    }

    pub fn destroyed(&self) -> Option<&Handle> {
        self.handles.iter().find(|handle| handle.is_destroyed)
    }

    pub fn handle(&self, param: usize) -> Option<&Handle> {
        self.handles.iter().find(|handle| handle.param == param)
    }
}

/// The types with a key that a function of this name works on: those of its family, or else all.
fn types_for(key: &Key, name: &str, types: &[StateType]) -> TypeSet {
    let all = || types.iter().enumerate().filter(|(_, ty)| ty.key == *key);
    let stems = all().filter_map(|(at, ty)| Some((ty.stem.as_ref()?, at)));
    let longest =
        stems.filter(|(stem, _)| names::has_stem(name, stem)).max_by_key(|(it, _)| it.len());
    longest.map_or_else(|| all().fold(0, |set, (at, _)| set | 1 << at), |(_, at)| 1 << at)
}

/// The first type of a set, since a new object has exactly one type.
fn first(types: TypeSet) -> TypeSet {
    types & types.wrapping_neg()
}

pub fn operation(
    sources: &UnitInProject<'_>,
    signature: &StateSignature<'_>,
    types: &[StateType],
) -> Operation {
    let mut function = signature.function.clone();
    let mut handles = Vec::new();
    for (param, mention) in signature.mentions().filter(|(_, mention)| mention.pointers > 0) {
        let set = types_for(&mention.key, &function.name, types);
        let Some(ty) = types.get(set.trailing_zeros() as usize) else { continue };
        let is_destroyed = ty.destroyed_by(signature) == Some(param);
        let passing = match mention.pointers {
            1 if ty.initialised_by(signature) == Some(param) => Passing::Storage,
            1 => Passing::Pointer,
            _ => match sources.uses(signature.function, param) {
                uses if uses.walked => continue,
                uses if is_destroyed || (uses.read && !uses.overwritten) => Passing::Address,
                _ => Passing::Out,
            },
        };
        let is_freed = passing == Passing::Pointer && sources.frees(signature.function, param);
        let is_part = !handles.is_empty()
            && passing == Passing::Pointer
            && !is_destroyed
            && names::removes(&function.name);
        let mut handle = Handle {
            param,
            types: set,
            passing,
            is_const: mention.is_const,
            is_destroyed,
            is_freed,
            is_part,
        };
        handle.types = if handle.is_new() { first(set) } else { set };
        handles.push(handle);
        function.params[param].variable.ty = function.declared[param];
    }
    let result = signature.result.as_ref().filter(|mention| !mention.is_const);
    let result = result.map_or(0, |mention| first(types_for(&mention.key, &function.name, types)));
    let returns = &sources.unit().source.types[function.returns];
    let usual = || {
        if returns.kind == Kind::Bool { 1 } else { sources.success(&function).unwrap_or(0) as i64 }
    };
    let success =
        returns.is_integer().then(|| sources.correction(&function).succeeds.unwrap_or_else(usual));
    let mut operation = Operation { function, role: Role::None, handles, result, success };
    operation.role = role_of(signature, &operation);
    operation
}

fn role_of(signature: &StateSignature<'_>, operation: &Operation) -> Role {
    let passes = |passing| operation.handles.iter().any(|handle| handle.passing == passing);
    let name = &operation.function.name;
    let is_static = operation.handles.is_empty() && operation.result == 0;
    match signature.stated {
        Some(stated) => stated,
        _ if operation.destroyed().is_some() => Role::Destroys,
        _ if passes(Passing::Storage) => Role::Initialises,
        _ if signature.conduct.is_pure() && operation.result & !operation.takes() == 0 => {
            Role::Observes
        }
        _ if signature.conduct.is_pure() && operation.takes() != 0 => Role::Observes,
        _ if passes(Passing::Out) || operation.result & !operation.takes() != 0 => Role::Makes,
        _ if is_static
            && names::ends(name).is_some_and(|end| end.object.is_empty())
            && operation.function.params.is_empty() =>
        {
            Role::Destroys
        }
        _ if is_static
            && names::starts(name) == Some(names::Strength::Strong)
            && !names::creates(name) =>
        {
            Role::Initialises
        }
        _ => Role::Changes,
    }
}
