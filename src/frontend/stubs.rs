//! Describes the stubs that stand in for missing functions and for function pointers.

pub mod allocators;
mod fills;

use kpath_runtime::stubs::QUEUES_PER_STUB;

use self::fills::is_storable;
use super::handed::Handed;
use super::unit::Unit;
use crate::model::ctype::{CType, Kind, TypeId, Types};
use crate::model::library::{self, Action, ERRNO, Function};
use crate::model::source::{Stub, StubRole};

/// What the functions of each unit hand to others.
pub type HandedByUnit = [Vec<Handed>];

/// The stub of an import of a unit, which has this `index`.
pub fn stub_for(
    symbol: &str,
    (unit, index): (&mut Unit, usize),
    in_c_library: bool,
    handed: &HandedByUnit,
) -> Stub {
    let (import, types) = (&unit.imports[symbol], &mut unit.source.types);
    let role = if in_c_library { StubRole::Library } else { StubRole::Undefined };
    let mut stub = Stub {
        symbol: symbol.to_owned(),
        stores: stored_parameters(import.ty, types),
        never_returns: import.never_returns,
        is_pure: import.is_pure,
        ..Stub::new(&import.name, role, import.ty)
    };
    let Some(function) = entry_of(&stub, types) else {
        if let Some(allocator) = allocators::of_function(&stub, types) {
            return Stub { allocator: Some(allocator), ..stub };
        }
        let is_call = |it: &&Handed| !it.is_indirect && it.callee == import.name;
        let calls = Vec::from_iter(handed.iter().flatten().filter(is_call));
        fills::add(&mut stub, &calls, types);
        // Type ids mean nothing in another unit.
        if handed[index].iter().filter(is_call).count() == calls.len() {
            store_by_type(&mut stub, &calls, unit);
        }
        return stub;
    };
    let mut stored = function.stores_through;
    if let Some(effect) = function.effect
        && let Some(buffer) = effect.buffer
    {
        stub.stores.retain(|&parameter| parameter != buffer + 1);
        if effect.action.draws_bytes() {
            let byte = types.add("char", 1, Kind::Char);
            stub.ty = with_pointer_at(buffer, byte, stub.ty, types);
        }
        stored =
            (effect.action.draws_bytes() || effect.action == Action::OpensPair).then_some(buffer);
    }
    stub.stores.extend(stored.map(|position| position + 1));
    stub.stores.sort_unstable();
    stub.stores.dedup();
    stub
}

/// Where a `void *` always stands for one type, the stub stores values of that, which read better than bytes.
fn store_by_type(stub: &mut Stub, calls: &[&Handed], unit: &mut Unit) {
    let types = &mut unit.source.types;
    for fill in std::mem::take(&mut stub.fills) {
        let Kind::Function { params, .. } = &types[stub.ty].kind else { continue };
        let element = types.element(params[fill.parameter - 1]);
        let ty = fills::only_type(&fill, calls).filter(|ty| {
            element.is_some_and(|it| types[it].kind == Kind::Void)
                && is_storable(*ty, types)
                && !unit.hidden_types.contains(ty)
        });
        match ty {
            Some(ty) => stub.ty = with_pointer_at(fill.parameter - 1, ty, stub.ty, types),
            None => stub.fills.push(fill),
        }
    }
}

fn entry_of(stub: &Stub, types: &Types) -> Option<&'static Function> {
    let Kind::Function { params, .. } = &types[stub.ty].kind else { return None };
    library::find_stub(&stub.name, params.iter().map(|&ty| types[ty].is_pointer()))
}

/// A function's type with another pointer for one parameter, so that what is stored through that is a `to`.
fn with_pointer_at(position: usize, to: TypeId, function: TypeId, types: &mut Types) -> TypeId {
    let spelling = types[to].declare("*");
    let pointer = types.add(&spelling, size_of::<usize>(), Kind::Pointer { to, to_const: false });
    let CType { spelling, mut kind, .. } = types[function].clone();
    if let Kind::Function { params, .. } = &mut kind {
        params[position] = pointer;
    }
    types.add(&spelling, 0, kind)
}

/// The stub whose results are the reasons for which the others fail, if any of them can.
pub fn errno_stub(stubs: &[Stub], types: &mut Types) -> Option<Stub> {
    stubs.iter().find(|stub| entry_of(stub, types).is_some_and(|f| f.failure.is_some()))?;
    let returns = types.add("int", size_of::<i32>(), Kind::Int { signed: true });
    let kind = Kind::Function { returns, params: Vec::new(), variadic: false };
    Some(Stub::new(ERRNO, StubRole::Library, types.add("int (void)", 0, kind)))
}

/// The parameters, from 1, that look like further results: pointers to one number, or to one record
/// without pointers. One that is followed by a count is a buffer, and one that comes back moves through an array.
fn stored_parameters(function: TypeId, types: &Types) -> Vec<usize> {
    let Kind::Function { returns, params, .. } = &types[function].kind else { return Vec::new() };
    let is_result = |index: usize| {
        let Kind::Pointer { to, to_const: false } = types[params[index]].kind else { return false };
        let counted = params.get(index + 1).is_some_and(|&next| types[next].is_integer());
        let moves = types[to].is_number() && types.element(*returns) == Some(to);
        !counted
            && !moves
            && is_storable(to, types)
            && (types[to].size > 1 || !types[to].is_number())
    };
    let with_queues = params.len().min(QUEUES_PER_STUB as usize - 1);
    (0..with_queues).filter(|&index| is_result(index)).map(|index| index + 1).collect()
}

/// A stub for each type of function that an input may point to, named after the first parameter,
/// global or member of that type. `index` is that of the unit.
pub fn callbacks(unit: &Unit, index: usize, handed: &HandedByUnit) -> Vec<Stub> {
    let types = &unit.source.types;
    let params = unit
        .functions
        .iter()
        .chain(&unit.peers)
        .flat_map(|f| &f.params)
        .map(|p| (&p.variable.name, p.variable.ty));
    let globals = unit.globals.iter().map(|global| (&global.variable.name, global.variable.ty));
    let fields = types.0.iter().flat_map(|ty| match &ty.kind {
        Kind::Record { fields, .. } => &fields[..],
        _ => &[],
    });
    let innermost = |(name, ty)| {
        (name, std::iter::successors(Some(ty), |&it| types.element(it)).last().unwrap_or(ty))
    };
    let holders = params.chain(globals).chain(fields.map(|field| (&field.name, field.ty)));
    let holders: Vec<(&String, TypeId)> = holders.map(innermost).collect();
    let mut stubs: Vec<Stub> = Vec::new();
    for &(holder, ty) in &holders {
        let Kind::Function { returns, params, .. } = &types[ty].kind else { continue };
        let complete = |id: &TypeId| types[*id].size > 0 || types[*id].kind == Kind::Void;
        if stubs.iter().all(|stub| stub.ty != ty)
            && complete(returns)
            && params.iter().all(complete)
        {
            // Stubs share queues by name, so the name must be new to the whole project.
            let mut name = format!("{holder}_callback");
            if index > 0 || stubs.iter().any(|stub| stub.name == name) {
                name = format!("{name}_{index}_{}", stubs.len());
            }
            let mut stub = Stub::new(&name, StubRole::Callback, ty);
            stub.allocator = allocators::of_hook(holder, *returns, params, types);
            if stub.allocator.is_none() {
                let is_call = |it: &&Handed| it.is_indirect && holders.contains(&(&it.callee, ty));
                stub.stores = stored_parameters(ty, types);
                fills::add(
                    &mut stub,
                    &Vec::from_iter(handed.iter().flatten().filter(is_call)),
                    types,
                );
            }
            stubs.push(stub);
        }
    }
    allocators::drop_old_sizes(&mut stubs);
    stubs
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::unit;

    #[test]
    fn a_stub_stores_through_results_and_buffers_with_a_count() {
        let unit = unit(
            "struct plain { int a; }; struct linked { struct linked *next; };
         void g(double *result, const int *input, char *text, struct plain *record,
                struct linked *list, int *buffer, int count);
         void f(void) { g(0, 0, 0, 0, 0, 0, 0); }",
        );
        assert_eq!(unit.source.stubs[0].stores, [1, 4, 6]);
    }

    #[test]
    fn a_stub_knows_that_its_function_never_returns() {
        let unit = unit(
            "_Noreturn void a(void); void b(void) __attribute__((noreturn)); void c(void);
         void f(void) { c(); b(); a(); }",
        );
        let never: Vec<_> = unit.source.stubs.iter().map(|stub| stub.never_returns).collect();
        assert_eq!(never, [true, true, false]);
    }

    #[test]
    fn each_type_of_function_pointer_gets_one_callback() {
        let unit = unit(
            "struct ops { void (*close)(void); };
         void f(int (*less)(int, int), int (*same_type)(int, int), struct ops *ops) {}",
        );
        let names: Vec<_> = unit.source.stubs.iter().map(|stub| &stub.name).collect();
        assert_eq!(names, ["less_callback", "close_callback"]);
    }
}
