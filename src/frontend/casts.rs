//! Gives a pointer the type that its function treats it as.
//!
//! Libraries hide their state behind `void *` or a smaller struct, and cast it on entry. An input
//! of the declared type would get no further than that cast. The new types are copies, since
//! another function may make something else of the same member.

use std::collections::HashSet;

use super::signature::Function;
use super::types::TypeTable;
use crate::contract::usage::{Holder, Origin};
use crate::model::ctype::{CType, Kind, TypeId};

/// How many calls deep a cast is sought. Code casts its state on entry or in a small helper, so a
/// cast further down says little about the input.
const DEEPEST_CALL: usize = 3;

pub fn apply(functions: &mut [Function], table: &mut TypeTable) {
    for index in 0..functions.len() {
        for position in 0..functions[index].params.len() {
            let cast_of = |holder: Holder| {
                find_cast(functions, &functions[index], holder, DEEPEST_CALL, &mut HashSet::new())
            };
            let declared = functions[index].params[position].variable.ty;
            let walked = functions[index]
                .usage
                .pointers
                .get(&Holder::Param(position))
                .is_some_and(|uses| uses.walked);
            // A size beside a `void *` counts bytes, so only a pointer to one object takes another type.
            let retyped = cast_of(Holder::Param(position))
                .filter(|_| !walked)
                .and_then(|to| stand_in(declared, to, true, table));
            let ty = retyped.or_else(|| with_cast_members(declared, &cast_of, table));
            functions[index].params[position].variable.ty = ty.unwrap_or(declared);
        }
    }
}

/// What a function, or one that it calls, first converts a pointer to point to.
fn find_cast<'a>(
    functions: &'a [Function],
    function: &'a Function,
    holder: Holder,
    depth: usize,
    seen: &mut HashSet<(&'a str, Holder)>,
) -> Option<TypeId> {
    if let Some((_, to)) = function.casts.iter().find(|(cast, _)| *cast == holder) {
        return Some(*to);
    }
    if depth == 0 || !seen.insert((&function.name, holder.clone())) {
        return None;
    }
    function.usage.calls.iter().find_map(|call| {
        let passed = || {
            call.arguments.iter().position(|argument| {
                argument.pointer == Some(Origin { holder: holder.clone(), offset: None })
            })
        };
        let in_callee = if matches!(holder, Holder::Param(_)) {
            Holder::Param(passed()?)
        } else {
            holder.clone()
        };
        let callee = functions.iter().find(|callee| callee.name == call.callee)?;
        let walks = callee.usage.pointers.get(&in_callee).is_some_and(|uses| uses.walked);
        find_cast(functions, callee, in_callee, depth - 1, seen).filter(|_| !walks)
    })
}

/// A pointer to `to`, if that type is larger or better known than what `declared` points to.
fn stand_in(declared: TypeId, to: TypeId, is_param: bool, table: &mut TypeTable) -> Option<TypeId> {
    let Kind::Pointer { to: old, to_const } = table.types[declared].kind else { return None };
    let (old, new) = (&table.types[old], &table.types[to]);
    let is_record = matches!(new.kind, Kind::Record { .. } | Kind::Oversized);
    let fits = match old.kind {
        Kind::Void => is_record || (is_param && new.size > 1),
        Kind::Opaque | Kind::Record { .. } => is_record && new.size > old.size,
        _ => false,
    };
    // C converts a parameter to `void *` by itself.
    let cast = !is_param || old.kind != Kind::Void;
    fits.then(|| {
        let pointer = table.pointer_to(to, to_const);
        if cast { table.add_copy(CType { cast, ..table.types[pointer].clone() }) } else { pointer }
    })
}

/// A pointer to a copy of the record in which the members that are cast have their new types.
/// `None` if no member is cast.
fn with_cast_members(
    pointer: TypeId,
    cast_of: &dyn Fn(Holder) -> Option<TypeId>,
    table: &mut TypeTable,
) -> Option<TypeId> {
    let Kind::Pointer { to, to_const } = table.types[pointer].kind else { return None };
    let mut record = table.types[to].clone();
    let Kind::Record { fields, .. } = &mut record.kind else { return None };
    for field in fields {
        let to = table.types[field.ty]
            .is_pointer()
            .then(|| cast_of(Holder::Field(field.name.clone())))
            .flatten();
        field.ty = to.and_then(|to| stand_in(field.ty, to, false, table)).unwrap_or(field.ty);
    }
    (record != table.types[to]).then(|| {
        let kind = Kind::Pointer { to: table.add_copy(record), to_const };
        table.add_copy(CType { kind, ..table.types[pointer].clone() })
    })
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::unit;

    #[test]
    fn a_void_pointer_takes_the_type_that_it_is_cast_to_unless_it_is_walked() {
        let unit = unit(
            "struct state { int a, b; };
         int direct(void *p) { return ((struct state *)p)->a; }
         int through_call(void *p) { return direct(p); }
         int walked(void *p, int n) { return ((int *)p)[n]; }",
        );
        let spellings: Vec<_> = (unit.functions.iter())
            .map(|function| &unit.source.types[function.params[0].variable.ty].spelling)
            .collect();
        assert_eq!(spellings, ["struct state *", "struct state *", "void *"]);
    }
}
