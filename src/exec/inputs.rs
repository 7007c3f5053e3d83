//! Gathers what a function's inputs are (parameters, globals, stubs) and what is known of them, and
//! has the planner make a plan of that.

use std::collections::{BTreeMap, BTreeSet};

use super::build::Build;
use super::callee::Callee;
use super::helpers::{Helpers, needs};
use super::mixed_records;
use super::registers::Registers;
use crate::contract::revisions::Revisions;
use crate::frontend::glue::queue_of;
use crate::frontend::unit::{Function, Global};
use crate::input::plan::Plan;
use crate::input::planner;
use crate::input::specification::{PlanError, Queue, Sizing, not_understood};
use crate::instrument::program::Reach;
use crate::model::ctype::{Kind, Variable};
use crate::model::library;
use crate::model::settings::Settings;
use crate::model::source::{Stub, StubRole};

/// An operation with more slots than this would slow every sequence down, at each of its positions.
const MOST_SLOTS_OF_A_CALL: usize = 5_000;

/// The most turns of a task. Its stubs have results for two calls in each.
const TURNS: u64 = 8;
/// The same where a callee may end the loop by `exit` or `longjmp`, which must stay in reach.
const TURNS_UNTIL_AN_EXIT: u64 = 200;

/// The plan of a run that calls some of the `helpers`, and then `tested`. Helpers whose inputs cannot be
/// drawn are taken out.
pub fn plan(
    tested: &Callee<'_>,
    mut helpers: Option<&mut Helpers<'_>>,
    globals: &[Variable],
    settings: &Settings,
    sizing: Sizing,
    revisions: &Revisions,
) -> Result<(Plan, Registers), PlanError> {
    let build = tested.build;
    let is_callback = |stub: &&Stub| stub.role == StubRole::Callback;
    let callbacks: Vec<Stub> =
        build.unit().source.stubs.iter().filter(is_callback).cloned().collect();
    let (unrevised, unraised) =
        (Revisions::default(), Settings { raised_bounds: Default::default(), ..settings.clone() });
    let revisions_of = |callee: &Callee<'_>| {
        if callee.function.name == tested.function.name { revisions } else { &unrevised }
    };
    let (mut earlier, mut held, mut devices) = (Vec::new(), BTreeSet::new(), BTreeMap::new());
    if let Some(helpers) = &mut helpers {
        helpers.earlier.retain(|helper| {
            let callee = Callee::helper(build, helper.operation, &settings.require).ok();
            let callee = callee.filter(|callee| {
                let spec = callee.specification(
                    &callbacks,
                    &unraised,
                    Sizing::default(),
                    revisions_of(callee),
                );
                let plan = planner::plan(&spec).ok().filter(|plan| {
                    plan.slots.len() <= MOST_SLOTS_OF_A_CALL
                        && plan.left_out.is_empty()
                        && !plan.points_into_state()
                });
                let note = |plan: Plan| (held.extend(plan.callbacks), devices.extend(plan.devices));
                settings.max_calls > 1 && plan.map(note).is_some()
            });
            callee.map(|callee| earlier.push(callee)).is_some()
        });
    }
    let helpers = helpers.as_deref();
    let reaches =
        || helpers.iter().flat_map(|it| it.all()).map(|it| it.reach).chain([tested.reach]);
    let is_called = |stub: &String| reaches().any(|reach| reach.stubs.contains(stub));
    let plan_with = |held: &BTreeSet<String>, registers: &Registers| {
        let library = |reach: &'_ Reach| {
            Vec::from_iter(reach.externals.iter().filter_map(|name| library::find(name)))
        };
        let mut spec = tested.specification(&callbacks, settings, sizing, revisions);
        spec.subject.globals = globals;
        spec.queues = queues(build, &|stub| is_called(stub) || held.contains(stub));
        spec.registers = registers.queues.clone();
        let has_events =
            !(tested.reach.stubs.is_empty() && held.is_empty() && registers.queues.is_empty());
        let can_leave = library(tested.reach).iter().any(|function| function.exits)
            || tested.reach.externals.iter().any(|name| name.contains("longjmp"));
        let turns = if can_leave { TURNS_UNTIL_AN_EXIT } else { TURNS };
        let is_endless = tested.reach.has_task || (settings.cuts_waits && tested.reach.has_wait);
        spec.turns = (is_endless && has_events).then_some(turns);
        spec.reads_stdin = reaches().flat_map(library).any(|function| function.reads_stdin);
        spec.allocates = library(tested.reach).iter().any(|function| function.can_fail_to_allocate)
            || (tested.reach.calls_pointers && callbacks.iter().any(|it| it.allocator.is_some() && held.contains(&it.name)))
            // A constructor may have left a pointer to an allocator behind.
            || (tested.reach.calls_pointers && reaches().flat_map(library).any(|it| it.can_fail_to_allocate));
        planner::plan(&spec)
    };
    let mut plan = plan_with(&held, &Registers::default())?;
    // Only now is it known which callbacks and devices the inputs hold, which yield inputs in turn.
    devices.extend(plan.devices.clone());
    let clauses = tested.clauses.iter().map(|clause| &clause.expr);
    let mut records = mixed_records::of(build, tested.function, &tested.evidence, &plan, clauses);
    records.retain(|_| settings.oracle.is_none());
    let registers = Registers::of(build, &Vec::from_iter(reaches()), &devices, records);
    if !plan.callbacks.is_subset(&held) || !registers.queues.is_empty() {
        held.extend(plan.callbacks);
        plan = plan_with(&held, &registers)?;
    }
    if let Some(helpers) = helpers.filter(|_| !earlier.is_empty()) {
        let specs = earlier
            .iter()
            .map(|it| it.specification(&callbacks, &unraised, Sizing::default(), revisions_of(it)));
        let operations: Vec<_> =
            helpers.earlier.iter().map(|it| helpers.outline(it)).zip(specs).collect();
        plan = planner::add_calls(
            plan,
            needs(helpers.tested.operation),
            &operations,
            settings.max_calls - 1,
        )?;
    }
    plan.warnings.splice(0..0, tested.rejected.iter().map(|r| not_understood(&r.text, &r.reason)));
    plan.left_out.splice(0..0, tested.rejected.iter().map(|clause| clause.text.clone()));
    Ok((plan, registers))
}

/// The globals that the function reads, that a test can set, and whose values can change.
pub fn input_globals(build: &Build<'_>, function: &Function, reach: &Reach) -> Vec<Variable> {
    // A program starts with its globals as they are initialised.
    if function.name == "main" {
        return Vec::new();
    }
    let unit = &build.sources.project.units[build.unit];
    let read = reach.reads.iter().map(|&index| &build.program.globals[index]);
    let names: Vec<&String> = read
        .filter(|g| !g.set_by_constructor && g.changeable)
        .filter_map(|g| g.name.as_ref())
        .collect();
    let types = &unit.source.types;
    let is_unsupported = |ty| matches!(types[ty].kind, Kind::Array { of, .. } if types[of].kind == Kind::Unsupported);
    let is_input = |global: &&Global| {
        let Variable { name, ty, .. } = &global.variable;
        let hidden = function.params.iter().any(|param| param.variable.name == *name);
        names.contains(&name)
            && global.visible
            && (!global.constant || unit.source.undefined_data.contains(&global.variable))
            && !hidden
            && unit.source.types[*ty].size > 0
            && !is_unsupported(*ty)
    };
    unit.globals.iter().filter(is_input).map(|global| global.variable.clone()).collect()
}

/// The queues of the stubs that are `wanted`, from the unit itself or else from one that it links.
fn queues<'a>(build: &'a Build<'a>, wanted: &dyn Fn(&String) -> bool) -> Vec<Queue<'a>> {
    let project = &build.sources.project;
    let mut queues: Vec<Queue<'a>> = Vec::new();
    for &unit in [build.unit].iter().chain(&project.units[build.unit].source.links) {
        let (source, foreign) = (&project.units[unit].source, unit != build.unit);
        for stub in source
            .stubs
            .iter()
            .filter(|stub| wanted(&stub.name) && !stub.never_returns && stub.allocator.is_none())
        {
            let Kind::Function { returns, params, .. } = &source.types[stub.ty].kind else {
                continue;
            };
            let stored =
                stub.stores.iter().filter_map(|&n| Some((n, source.types.element(params[n - 1])?)));
            for (parameter, ty) in [(0, *returns)].into_iter().chain(stored) {
                let id = queue_of(&project.stub_names, stub, parameter);
                let has_size = source.types[ty].size > 0 && source.types[ty].kind != Kind::Void;
                if (has_size || stub.fill(parameter).is_some())
                    && queues.iter().all(|known| known.id != id)
                {
                    queues.push(Queue { stub, parameter, id, types: &source.types, ty, foreign });
                }
            }
        }
    }
    queues
}
