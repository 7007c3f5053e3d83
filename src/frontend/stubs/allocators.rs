//! Tells the stubs that allocate or free memory. They do that, and yield no values.

use crate::contract::names::{allocates, frees};
use crate::frontend::unit::Unit;
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::source::{Allocator, Source, Stub, StubRole};

/// Of the two numbers of a hook that resizes, the first is the old size, unless the hook that
/// allocates takes a count and a size too.
pub(super) fn drop_old_sizes(stubs: &mut [Stub]) {
    let hooks = stubs.iter_mut().filter_map(|stub| stub.allocator.as_mut());
    let (resizing, allocating): (Vec<_>, Vec<_>) =
        hooks.filter(|hook| hook.factors.len() == 2).partition(|hook| hook.old.is_some());
    if allocating.is_empty() {
        resizing.into_iter().for_each(|hook| _ = hook.factors.remove(0));
    }
}

/// A pointer to a function that yields `void *` for a size alone, or whose name says that it allocates.
pub(super) fn of_hook(
    holder: &str,
    returns: TypeId,
    params: &[TypeId],
    types: &Types,
) -> Option<Allocator> {
    let is_untyped = |id: TypeId| types.element(id).is_some_and(|to| types[to].kind == Kind::Void);
    let those = |fits: &dyn Fn(TypeId) -> bool| {
        Vec::from_iter((1..).zip(params).filter(|(_, id)| fits(**id)).map(|(nth, _)| nth))
    };
    let (factors, pointers) = (those(&|id| types[id].is_integer()), those(&is_untyped));
    let name = holder.to_ascii_lowercase();
    let is_size = matches!(params, [only] if types[*only].size == 8 && !types[*only].is_signed());
    if !is_untyped(returns)
        || !(1..=2).contains(&factors.len())
        || !(is_size || allocates(holder) || name.contains("resize"))
    {
        return None;
    }
    let resizes = name.contains("realloc") || name.contains("resize") || pointers.len() > 1;
    let old = pointers.last().copied().filter(|_| resizes);
    Some(Allocator { factors, zeroes: false, old })
}

/// An undefined function that is named for allocating. One with a further parameter may take a pool or
/// flags, and remains a stub like any other.
pub(super) fn of_function(stub: &Stub, types: &Types) -> Option<Allocator> {
    let Kind::Function { returns, params, .. } = &types[stub.ty].kind else { return None };
    let allocator =
        of_hook(&stub.name, *returns, params, types).filter(|_| allocates(&stub.name))?;
    let is_calloc = stub.name.to_ascii_lowercase().ends_with("calloc");
    let zeroes = is_calloc || stub.name.ends_with("zalloc");
    (params.len() == 1 + usize::from(allocator.old.is_some() || is_calloc))
        .then_some(Allocator { zeroes, ..allocator })
}

/// Where some undefined function allocates, those that are named for it free.
pub fn pair(units: &mut [Unit]) {
    let is_undefined = |stub: &Stub| stub.role == StubRole::Undefined;
    let mut all = units.iter().flat_map(|unit| &unit.source.stubs);
    if !all.any(|stub| is_undefined(stub) && stub.allocator.is_some()) {
        return;
    }
    for Source { stubs, types, .. } in units.iter_mut().map(|unit| &mut unit.source) {
        for stub in stubs.iter_mut().filter(|stub| is_undefined(stub)) {
            let Kind::Function { returns, params, .. } = &types[stub.ty].kind else { continue };
            let is_void = |id: TypeId| types[id].kind == Kind::Void;
            if frees(&stub.name)
                && is_void(*returns)
                && matches!(params[..], [only] if types.element(only).is_some_and(is_void))
            {
                let hook = Allocator { factors: Vec::new(), zeroes: false, old: Some(1) };
                (stub.allocator, stub.stores, stub.fills) = (Some(hook), vec![], vec![]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::frontend::stubs::callbacks;
    use crate::frontend::testing::unit;

    #[test]
    fn a_hook_that_resizes_multiplies_its_numbers_only_if_its_sibling_does() {
        let factors = |sibling: &str| {
            let unit = unit(&format!(
                "typedef unsigned long size;
                void f(void *(*resize)(void *, size, size), void *(*alloc)({sibling})) {{}}"
            ));
            callbacks(&unit, 0, &[]).remove(0).allocator.unwrap().factors
        };
        assert_eq!([factors("size"), factors("size, size")], [vec![3], vec![2, 3]]);
    }
}
