//! The stubs whose calls the tests of one function assert.

use std::collections::{HashMap, HashSet};

use super::target::Target;
use crate::contract::usage::{Callees, Usage};
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::source::Stub;

/// Parts of the names of the C library's functions that call back as often, and in what order, they like.
const FREE_CALLERS: [&str; 3] = ["qsort", "search", "find"];

pub struct LoggedStub<'a> {
    pub stub: &'a Stub,
    pub types: &'a Types,
    pub params: &'a [TypeId],
}

pub struct LoggedStubs<'a> {
    /// By their positions in the project's `stub_names`.
    pub by_number: HashMap<u32, LoggedStub<'a>>,
    /// Some expression leaves the order of two calls open.
    pub any_order: bool,
}

impl LoggedStub<'_> {
    /// Whether the parameter is a buffer that the stub only writes.
    pub fn fills(&self, index: usize) -> bool {
        let effect = self.stub.with_effects(self.types).and_then(|entry| entry.effect);
        effect.is_some_and(|it| it.buffer == Some(index) && it.action.draws_bytes())
            || self.stub.fill(index + 1).is_some_and(|fill| fill.is_output)
    }
}

impl<'a> LoggedStubs<'a> {
    /// `None` if the target calls no logged stub and uses no device, or if the C library or the oracle may call one too.
    pub fn of(target: &Target<'a>) -> Option<LoggedStubs<'a>> {
        let (project, program, reach) =
            (&target.build.sources.project, &target.build.program, target.reach);
        let linked = target.unit().source.links.iter().map(|&at| &project.units[at].source);
        let mut by_number = HashMap::new();
        for source in linked.chain([&target.unit().source]) {
            for stub in source.stubs.iter().filter(|stub| stub.is_logged()) {
                let number = project.stub_names.iter().position(|name| *name == stub.name)? as u32;
                let Kind::Function { params, .. } = &source.types[stub.ty].kind else { continue };
                by_number.insert(number, LoggedStub { stub, types: &source.types, params });
            }
        }
        let callbacks = target.plan.callbacks.iter().filter(|_| reach.calls_pointers);
        let called: HashSet<&String> = reach.stubs.iter().chain(callbacks).collect();
        let is_called_freely = !target.plan.callbacks.is_empty()
            && reach.externals.iter().any(|name| FREE_CALLERS.iter().any(|it| name.contains(it)));
        let mut oracle = target.settings.oracle.iter().filter_map(|name| program.reach.get(name));
        if is_called_freely
            || oracle.any(|reach| !reach.stubs.is_empty() || reach.calls_pointers)
            || (target.registers.queues.is_empty()
                && by_number.values().all(|it| !called.contains(&it.stub.name)))
        {
            return None;
        }
        let function = |&routine: &usize| {
            let function = target.build.function_of(routine);
            (&function.name, &function.usage)
        };
        let functions: Vec<_> = reach.routines.iter().map(function).collect();
        let stubs = by_number.values().map(|it| &it.stub.name).collect();
        Some(LoggedStubs { any_order: leaves_order_open(&functions, stubs), by_number })
    }
}

/// `leading` starts as the stubs, and gains each function that leads to one.
fn leaves_order_open<'a>(
    functions: &[(&'a String, &Usage)],
    mut leading: HashSet<&'a String>,
) -> bool {
    let leads = |usage: &Usage, leading: &HashSet<&String>| {
        !usage.indirect_calls.is_empty()
            || usage.calls.iter().any(|it| leading.contains(&it.callee))
    };
    while let Some((name, _)) =
        functions.iter().find(|(name, usage)| !leading.contains(name) && leads(usage, &leading))
    {
        leading.insert(name);
    }
    let has_stub = |callees: &&Callees| {
        callees.iter().any(|name| name.as_ref().is_none_or(|name| leading.contains(name)))
    };
    let mut expressions = functions.iter().flat_map(|(_, usage)| &usage.unordered_calls);
    expressions.any(|operands| operands.iter().filter(has_stub).count() > 1)
}
