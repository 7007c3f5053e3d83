//! What a function does, together with the functions that it calls by name.

use std::collections::{BTreeSet, HashSet};

use crate::contract::evidence::Evidence;
use crate::contract::expr::Expr;
use crate::contract::names;
use crate::contract::polynomial::Polynomial;
use crate::contract::usage::{CallSite, Holder, PointerUse, Returned, Usage};
use crate::frontend::project::Project;
use crate::frontend::unit::{Function, Unit};
use crate::model::library::{self, Use};
use crate::model::role::Correction;

/// A pointer is followed through so many calls. Wrappers are seldom deeper.
const DEEPEST_CALL: usize = 4;

/// A unit, within its project.
pub struct UnitInProject<'a> {
    pub project: &'a Project,
    pub index: usize,
}

/// The bodies of a function and of all that it calls.
pub struct Conduct<'a> {
    bodies: Vec<&'a Usage>,
    /// Its calls of what no source defines, and those through pointers.
    outside: Vec<&'a CallSite>,
}

impl<'a> UnitInProject<'a> {
    pub fn unit(&self) -> &'a Unit {
        &self.project.units[self.index]
    }

    pub fn correction(&self, function: &Function) -> Correction {
        self.project.corrections.get(&function.name).cloned().unwrap_or_default()
    }

    /// The function bodies of the unit, and of the units that it links.
    pub fn bodies(&self) -> impl Iterator<Item = &'a Usage> + use<'a> {
        let units = &self.project.units;
        let linked = self.unit().source.links.iter().map(|&at| &units[at]);
        linked.chain([self.unit()]).flat_map(|unit| &unit.functions).map(|it| &it.usage)
    }

    fn callee(&self, name: &str) -> Option<&'a Usage> {
        self.project.callee_or_static(self.index, name).map(|function| &function.usage)
    }

    pub fn conduct(&self, function: &'a Function) -> Conduct<'a> {
        let mut conduct = Conduct { bodies: vec![&function.usage], outside: Vec::new() };
        let (mut seen, mut next) = (HashSet::from([&function.name]), 0);
        while let Some(&body) = conduct.bodies.get(next) {
            for call in &body.calls {
                match self.callee(&call.callee) {
                    Some(callee) => {
                        conduct.bodies.extend(seen.insert(&call.callee).then_some(callee))
                    }
                    None => conduct.outside.push(call),
                }
            }
            conduct.outside.extend(&body.indirect_calls);
            next += 1;
        }
        conduct
    }

    /// What is done with a parameter, by the function or by its callees.
    pub fn uses(&self, function: &Function, param: usize) -> PointerUse {
        let evidence = Evidence::gather(&function.usage, &[], &|name| self.callee(name));
        evidence.of(&Holder::Param(param)).uses
    }

    /// Whether `holds` is true of a body's parameter, there or in a callee that it is passed to.
    fn follows(
        &self,
        (body, param): (&Usage, usize),
        depth: usize,
        holds: &dyn Fn(&Usage, usize) -> bool,
    ) -> bool {
        let in_callee = |call: &CallSite| {
            let callee = self.callee(&call.callee).zip(position_in(call, param));
            callee.is_some_and(|callee| self.follows(callee, depth - 1, holds))
        };
        holds(body, param) || (depth > 0 && body.calls.iter().any(in_callee))
    }

    pub fn frees(&self, function: &Function, param: usize) -> bool {
        self.follows((&function.usage, param), DEEPEST_CALL, &|body, param| {
            let calls = body.calls.iter().filter(|call| self.callee(&call.callee).is_none());
            let mut calls = calls.chain(&body.indirect_calls);
            calls.any(|call| names::frees(&call.callee) && position_in(call, param).is_some())
        })
    }

    /// Whether it uses memory before the start of a string, where a header may lie.
    pub fn looks_back(&self, function: &Function, param: usize) -> bool {
        self.follows((&function.usage, param), DEEPEST_CALL, &|body, param| {
            let holder = Holder::Param(param);
            let is_before = |last: &Expr| {
                Polynomial::of(last).and_then(|it| it.value()).is_some_and(|it| it < 0)
            };
            let passed = body.calls.iter().flat_map(|call| &call.arguments);
            let passed = passed.filter_map(|argument| argument.pointer.as_ref());
            let offsets =
                passed.filter(|it| it.holder == holder).filter_map(|it| it.offset.as_ref());
            let accessed = body.pointers.get(&holder).into_iter().flat_map(|uses| &uses.last_bytes);
            body.related.iter().all(|(a, b)| *a != holder && *b != holder)
                && accessed.chain(offsets).any(is_before)
        })
    }

    /// What an initialiser returns when all goes well.
    pub fn success(&self, function: &Function) -> Option<i128> {
        let mut returned = function.usage.returned.as_ref();
        for _ in 0..DEEPEST_CALL {
            match returned? {
                Returned::Constant(value) => return Some(*value).filter(|&value| value >= 0),
                Returned::ResultOf(name) => returned = self.callee(name)?.returned.as_ref(),
            }
        }
        None
    }
}

/// Which argument of a call is the caller's parameter `param`, or a fixed distance from it.
fn position_in(call: &CallSite, param: usize) -> Option<usize> {
    let mut origins = call.arguments.iter().map(|argument| argument.pointer.as_ref());
    origins.position(|origin| origin.is_some_and(|it| it.holder == Holder::Param(param)))
}

/// Whether the function itself sets all of what a parameter points to.
pub fn overwrites(function: &Function, param: usize) -> bool {
    let is_cleared = |call: &CallSite| {
        library::use_of_argument(&call.callee, 0) == Use::Written
            && position_in(call, param) == Some(0)
    };
    function.usage.calls.iter().any(is_cleared)
        || function.usage.pointers.get(&Holder::Param(param)).is_some_and(|uses| uses.overwritten)
}

impl Conduct<'_> {
    pub fn allocates(&self) -> bool {
        self.outside.iter().any(|call| names::allocates(&call.callee))
    }

    pub fn frees(&self) -> bool {
        self.outside.iter().any(|call| names::frees(&call.callee))
    }

    /// Whether it changes nothing but its locals.
    pub fn is_pure(&self) -> bool {
        let only_reads = |call: &&CallSite| {
            let is_harmless = |at: usize| match library::use_of_argument(&call.callee, at) {
                Use::Read | Use::String => true,
                Use::Written | Use::WrittenText | Use::Updated | Use::Stream => false,
                _ => call.arguments[at].pointer.is_none(),
            };
            call.callee.starts_with("__assert")
                || call.is_hint()
                || (library::find(&call.callee).is_some_and(|function| function.is_real())
                    && (0..call.arguments.len()).all(is_harmless))
        };
        self.bodies.iter().all(|body| !body.writes_memory && !body.has_static)
            && self.outside.iter().all(only_reads)
    }

    pub fn mentioned_members(&self) -> BTreeSet<&String> {
        self.bodies.iter().flat_map(|body| &body.members).collect()
    }

    pub fn writes(&self, member: &str) -> bool {
        self.bodies.iter().any(|body| body.written_members.contains(member))
    }

    /// Whether it stores a pointer in a member, other than null.
    pub fn stores(&self, member: &str) -> bool {
        self.bodies.iter().flat_map(|body| &body.stored).any(|(_, name)| name == member)
    }
}
