//! Finds the memory that the call under test loses: nothing points to it afterwards.

use kpath_runtime::arena::Object;
use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::Outcome;
use kpath_runtime::{Allocation, Runtime};

use super::fault::FaultKey;
use super::machine::Machine;
use super::pointers::Reachable;
use super::target::Target;
use crate::input::walk::Input;
use crate::model::ctype::Kind;
use crate::model::report::FindingKind;
use crate::model::source::StubRole;

#[derive(Clone, Copy)]
pub struct Leak {
    /// The place of the allocation.
    pub key: FaultKey,
    pub bytes: u64,
    /// An earlier call allocated it.
    pub is_older: bool,
}

/// An undefined function that is handed a pointer may be the one to keep or free it.
pub fn can_be_judged(target: &Target<'_>) -> bool {
    let units = &target.build.sources.project.units;
    let linked = target.unit().source.links.iter().map(|&at| &units[at].source);
    linked.chain([&target.unit().source]).all(|source| {
        let may_keep = |&id: &_| {
            matches!(source.types[id].kind, Kind::Pointer { to, to_const: false } if source.types[to].kind != Kind::Stream)
        };
        let mut stubs = source.stubs.iter().filter(|stub| target.reach.stubs.contains(&stub.name));
        stubs.all(|stub| match &source.types[stub.ty].kind {
            Kind::Function { params, .. } => {
                stub.role != StubRole::Undefined || stub.allocator.is_some() || !params.iter().any(may_keep)
            }
            _ => true,
        })
    })
}

/// Runs an input, and returns the oldest allocation that its last call loses.
pub fn find(machine: &mut Machine<'_>, input: &Input) -> Option<Leak> {
    machine.prepare(input, &{ machine.mode }).ok()?;
    machine.fill_result(0);
    // Bytes that only look like a pointer must not pass an earlier call's leak on to this one.
    let (before, older) = (lost(machine, &[Reachable::from]), machine.runtime.allocations().len());
    (machine.call() == Outcome::Returned && machine.settle()).then_some(())?;
    let after = lost(machine, &[Reachable::from, Reachable::at_any_offset]);
    let leaked = after.into_iter().find(|allocation| !before.contains(allocation));
    let leaked = leaked.or_else(|| lost_after_failure(machine, input))?;
    // A callback that the test has passed may have been handed it.
    if machine.has_passed_callback() {
        return None;
    }
    let target = machine.target;
    let site = target.build.program.sites.get(leaked.site as usize);
    let mut key = FaultKey::at_start_of(target, FindingKind::Leak);
    if let Some((routine, site)) = site.and_then(|site| site.routine.zip(Some(site))) {
        (key.routine, key.line, key.column) = (routine, site.line, site.column);
    }
    let is_older = machine.runtime.allocations()[..older].contains(&leaked);
    let bytes = machine.arena().object_at(leaked.start)?.size;
    can_be_freed(target, key).then_some(Leak { key, bytes, is_older })
}

/// A constructor that fails is never an earlier call, so no destructor's search sees what it leaves. Stale
/// pointers may hide that until the test has destroyed its objects.
fn lost_after_failure(machine: &mut Machine<'_>, input: &Input) -> Option<Allocation> {
    machine.has_failed_to_construct().then_some(())?;
    let lost_in_the_end = |machine: &mut Machine<'_>| {
        machine.clean_up();
        lost(machine, &[Reachable::from, Reachable::at_any_offset])
    };
    lost_in_the_end(machine).first()?;
    machine.prepare(input, &{ machine.mode }).ok()?;
    let anyway = lost_in_the_end(machine);
    (machine.run(input) == Outcome::Returned && machine.settle()).then_some(())?;
    lost_in_the_end(machine).into_iter().find(|it| anyway.iter().all(|other| other.site != it.site))
}

/// What a constructor allocates is meant to last, if the library has no destructor for it.
fn can_be_freed(target: &Target<'_>, key: FaultKey) -> bool {
    let (api, name) =
        (target.build.api(), &target.build.program.routines[key.routine].routine.name);
    let made =
        api.operation(name).filter(|_| *name != target.function.name).map_or(0, |it| it.makes());
    made == 0
        || api.operations.iter().any(|it| it.destroyed().is_some_and(|it| it.types & made != 0))
}

fn lost(machine: &Machine<'_>, scans: &[fn(&Runtime, Vec<u64>) -> Reachable]) -> Vec<Allocation> {
    let (runtime, arena) = (&machine.runtime, machine.arena());
    let is_live =
        |it: &Allocation| arena.object_at(it.start).is_some_and(|it| it.owner == Owner::Heap);
    let mut live: Vec<Allocation> = runtime.allocations().iter().copied().filter(is_live).collect();
    if live.is_empty() {
        return live;
    }
    let (held, released) = machine.holdings();
    let is_root = |it: &Object| {
        matches!(it.owner, Owner::Global | Owner::Input) && !released.contains(&it.start)
            || (it.owner == Owner::Heap && arena.is_kept(it.start))
    };
    let returns = &machine.target.types()[machine.target.function.returns];
    let result = arena.bytes(machine.result(), returns.size).windows(size_of::<u64>());
    let roots = arena.objects().filter(is_root).map(|object| object.start);
    let roots: Vec<u64> =
        roots.chain(held).chain(result.map(bytemuck::pod_read_unaligned::<u64>)).collect();
    for scan in scans {
        if !live.is_empty() {
            let reached = scan(runtime, roots.clone());
            live.retain(|allocation| !reached.has(runtime, allocation.start));
        }
    }
    live
}
