//! Describes the stubs that stand in for missing functions and for function pointers.

use kpath_runtime::stubs::QUEUES_PER_STUB;

use super::unit::{Import, Unit};
use crate::model::ctype::{CType, Kind, TypeId, Types};
use crate::model::library::{self, Action, ERRNO, Function};
use crate::model::source::{Allocator, Stub, StubRole};

/// The bytes of the largest record that a stub fills in. Every member is an input of every call, so
/// a larger one would swamp the other inputs.
const LARGEST_STORED_RECORD: u64 = 256;

pub fn stub_for(symbol: &str, import: &Import, in_c_library: bool, types: &mut Types) -> Stub {
    let mut stub = Stub {
        name: import.name.clone(),
        symbol: symbol.to_owned(),
        role: if in_c_library { StubRole::Library } else { StubRole::Undefined },
        ty: import.ty,
        stores: stored_parameters(import.ty, types),
        never_returns: import.never_returns,
        is_pure: import.is_pure,
        allocator: None,
    };
    let Some(function) = entry_of(&stub, types) else { return stub };
    let mut stored = function.stores_through;
    if let Some(effect) = function.effect
        && let Some(buffer) = effect.buffer
    {
        stub.stores.retain(|&parameter| parameter != buffer + 1);
        if effect.action.draws_bytes() {
            stub.ty = with_bytes_at(buffer, stub.ty, types);
        }
        stored =
            (effect.action.draws_bytes() || effect.action == Action::OpensPair).then_some(buffer);
    }
    stub.stores.extend(stored.map(|position| position + 1));
    stub.stores.sort_unstable();
    stub.stores.dedup();
    stub
}

fn entry_of(stub: &Stub, types: &Types) -> Option<&'static Function> {
    let Kind::Function { params, .. } = &types[stub.ty].kind else { return None };
    library::find_stub(&stub.name, params.iter().map(|&ty| types[ty].is_pointer()))
}

fn add(types: &mut Types, spelling: &str, size: usize, kind: Kind) -> TypeId {
    types.0.push(CType { spelling: spelling.to_owned(), size: size as u64, cast: false, kind });
    TypeId(types.0.len() as u32 - 1)
}

/// A function's type with `char *` for one parameter, so that what is stored through that is bytes.
fn with_bytes_at(position: usize, function: TypeId, types: &mut Types) -> TypeId {
    let to = add(types, "char", 1, Kind::Char);
    let bytes = add(types, "char *", size_of::<usize>(), Kind::Pointer { to, to_const: false });
    let CType { spelling, mut kind, .. } = types[function].clone();
    if let Kind::Function { params, .. } = &mut kind {
        params[position] = bytes;
    }
    add(types, &spelling, 0, kind)
}

/// The stub whose results are the reasons for which the others fail, if any of them can.
pub fn errno_stub(stubs: &[Stub], types: &mut Types) -> Option<Stub> {
    stubs.iter().find(|stub| entry_of(stub, types).is_some_and(|f| f.failure.is_some()))?;
    let returns = add(types, "int", size_of::<i32>(), Kind::Int { signed: true });
    let kind = Kind::Function { returns, params: Vec::new(), variadic: false };
    Some(Stub {
        name: ERRNO.to_owned(),
        symbol: ERRNO.to_owned(),
        role: StubRole::Library,
        ty: add(types, "int (void)", 0, kind),
        stores: Vec::new(),
        never_returns: false,
        is_pure: false,
        allocator: None,
    })
}

/// The parameters, from 1, that look like further results: pointers to one number, or to one record
/// without pointers. One that is followed by a count is a buffer.
fn stored_parameters(function: TypeId, types: &Types) -> Vec<usize> {
    let Kind::Function { params, .. } = &types[function].kind else { return Vec::new() };
    let is_result = |index: usize| {
        let Kind::Pointer { to, to_const: false } = types[params[index]].kind else { return false };
        let counted = params.get(index + 1).is_some_and(|&next| types[next].is_integer());
        let plain_record = types[to].size <= LARGEST_STORED_RECORD && is_plain_record(to, types);
        !counted && ((types[to].is_number() && types[to].size > 1) || plain_record)
    };
    let with_queues = params.len().min(QUEUES_PER_STUB as usize - 1);
    (0..with_queues).filter(|&index| is_result(index)).map(|index| index + 1).collect()
}

fn is_plain_record(id: TypeId, types: &Types) -> bool {
    matches!(types[id].kind, Kind::Record { union: false, .. })
        && types.members(id).iter().all(|member| !types[member.ty].is_pointer())
}

/// A stub for each type of function that an input may point to, named after the first parameter,
/// global or member of that type. `index` is that of the unit.
pub fn callbacks(unit: &Unit, index: usize) -> Vec<Stub> {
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
    let mut stubs: Vec<Stub> = Vec::new();
    for (holder, mut ty) in params.chain(globals).chain(fields.map(|field| (&field.name, field.ty)))
    {
        while let Some(inner) = types.element(ty) {
            ty = inner;
        }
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
            let allocator = allocator(holder, *returns, params, types);
            let (symbol, mut stores) = (name.clone(), stored_parameters(ty, types));
            stores.retain(|_| allocator.is_none());
            stubs.push(Stub {
                name,
                symbol,
                role: StubRole::Callback,
                ty,
                stores,
                never_returns: false,
                is_pure: false,
                allocator,
            });
        }
    }
    drop_old_sizes(&mut stubs);
    stubs
}

/// Of the two numbers of a hook that resizes, the first is the old size, unless the hook that
/// allocates takes a count and a size too.
fn drop_old_sizes(stubs: &mut [Stub]) {
    let hooks = stubs.iter_mut().filter_map(|stub| stub.allocator.as_mut());
    let (resizing, allocating): (Vec<_>, Vec<_>) =
        hooks.filter(|hook| hook.factors.len() == 2).partition(|hook| hook.old.is_some());
    if allocating.is_empty() {
        resizing.into_iter().for_each(|hook| _ = hook.factors.remove(0));
    }
}

/// A pointer to a function that yields `void *` for a size alone, or whose name says that it allocates.
fn allocator(holder: &str, returns: TypeId, params: &[TypeId], types: &Types) -> Option<Allocator> {
    let is_untyped = |id: TypeId| types.element(id).is_some_and(|to| types[to].kind == Kind::Void);
    let those = |fits: &dyn Fn(TypeId) -> bool| {
        Vec::from_iter((1..).zip(params).filter(|(_, id)| fits(**id)).map(|(nth, _)| nth))
    };
    let (factors, pointers) = (those(&|id| types[id].is_integer()), those(&is_untyped));
    let name = holder.to_ascii_lowercase();
    let is_size = matches!(params, [only] if types[*only].size == 8 && !types[*only].is_signed());
    if !is_untyped(returns)
        || !(1..=2).contains(&factors.len())
        || !(is_size || name.contains("alloc") || name.contains("resize"))
    {
        return None;
    }
    let resizes = name.contains("realloc") || name.contains("resize") || pointers.len() > 1;
    let old = pointers.last().copied().filter(|_| resizes);
    Some(Allocator { factors, old })
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::unit;

    #[test]
    fn a_stub_stores_only_through_parameters_that_look_like_results() {
        let unit = unit(
            "struct plain { int a; }; struct linked { struct linked *next; };
         void g(double *result, const int *input, char *text, struct plain *record,
                struct linked *list, int *buffer, int count);
         void f(void) { g(0, 0, 0, 0, 0, 0, 0); }",
        );
        assert_eq!(unit.source.stubs[0].stores, [1, 4]);
    }

    #[test]
    fn a_hook_that_resizes_multiplies_its_numbers_only_if_its_sibling_does() {
        let factors = |sibling: &str| {
            let unit = unit(&format!(
                "typedef unsigned long size;
                void f(void *(*resize)(void *, size, size), void *(*alloc)({sibling})) {{}}"
            ));
            super::callbacks(&unit, 0).remove(0).allocator.unwrap().factors
        };
        assert_eq!([factors("size"), factors("size, size")], [vec![3], vec![2, 3]]);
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
