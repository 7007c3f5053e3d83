//! Checks what parsing cannot: that a report's indexes are in range, and that its parts agree.

use anyhow::{Context, Result, bail, ensure};
use kpath_runtime::call_log::MOST_LOGGED;
use petgraph::graph::DiGraph;

use super::type_import;
use crate::input::calls::MOST_REPEATS;
use crate::job::options::Options;
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::report::{FunctionReport, Stop};
use crate::model::routine::{Decision, Next, Routine};
use crate::model::settings::Settings;
use crate::model::source::Source;
use crate::model::source::fill::Fill;
use crate::model::spelling::SpelledReport;

pub fn check(report: &SpelledReport) -> Result<()> {
    ensure!(report.format > 0, "there is no format 0");
    if let Some(shard) = report.shard {
        let (index, count) = (shard.index, shard.count);
        ensure!((1..=count).contains(&index), "there is no shard {index} of {count}");
    }
    for source in &report.sources {
        check_source(source, report).with_context(|| format!("source {}", source.file))?;
    }
    for routine in &report.routines {
        check_routine(routine).with_context(|| format!("routine `{}`", routine.name))?;
    }
    for function in &report.functions {
        ensure!(!function.name.is_empty(), "a function has no name");
        check_function(function, report)
            .with_context(|| format!("function `{}`", function.name))?;
    }
    Ok(())
}

fn check_indexes(what: &str, indexes: impl IntoIterator<Item = usize>, len: usize) -> Result<()> {
    match indexes.into_iter().find(|&index| index >= len) {
        Some(index) => bail!("it refers to {what} {index}, which is out of range"),
        None => Ok(()),
    }
}

fn check_ids(types: &Types, ids: impl IntoIterator<Item = TypeId>) -> Result<()> {
    check_indexes("type", ids.into_iter().map(|id| id.0 as usize), types.0.len())
}

fn check_source(source: &Source, report: &SpelledReport) -> Result<()> {
    let types = &source.types;
    check_indexes("source", source.links.iter().copied(), report.sources.len())?;
    check_ids(types, types.0.iter().flat_map(|ty| parts(&ty.kind)))?;
    check_ids(types, source.undefined_data.iter().map(|data| data.ty))?;
    check_ids(types, source.stubs.iter().map(|stub| stub.ty))?;
    // C has one way for a type to lead back to itself: through both a record and a pointer. So no
    // cycle may remain without the records, nor without the pointers.
    let removable: [fn(&Kind) -> bool; 2] =
        [|kind| matches!(kind, Kind::Record { .. }), |kind| matches!(kind, Kind::Pointer { .. })];
    for is_removed in removable {
        let remaining = (0u32..).zip(&types.0).filter(|(_, ty)| !is_removed(&ty.kind));
        let edges =
            remaining.flat_map(|(id, ty)| parts(&ty.kind).into_iter().map(move |to| (id, to.0)));
        let graph = DiGraph::<(), ()>::from_edges(edges);
        if let Err(cycle) = petgraph::algo::toposort(&graph, None) {
            bail!("type {} is made of itself", cycle.node_id().index());
        }
    }
    for stub in &source.stubs {
        let Kind::Function { params, .. } = &types[stub.ty].kind else {
            bail!("the stub `{}` is not a function", stub.name);
        };
        let is_pointer = |position: &usize| {
            params.get(position.wrapping_sub(1)).is_some_and(|&ty| types[ty].is_pointer())
        };
        ensure!(
            stub.stores.iter().all(is_pointer),
            "the stub `{}` stores through a pointer that it does not take",
            stub.name
        );
        let is_sound = |fill: &Fill| {
            let mut named = fill.factors.iter().chain(fill.amount.iter().filter(|&&at| at > 0));
            stub.stores.contains(&fill.parameter) && named.all(|at| (1..=params.len()).contains(at))
        };
        ensure!(
            stub.fills.iter().all(is_sound),
            "the stub `{}` fills a buffer by a parameter that it does not take",
            stub.name
        );
    }
    Ok(())
}

fn parts(kind: &Kind) -> Vec<TypeId> {
    type_import::parts(&mut kind.clone()).into_iter().map(|id| *id).collect()
}

fn check_routine(routine: &Routine) -> Result<()> {
    let conditions = &routine.conditions;
    ensure!(
        conditions.iter().all(|condition| !condition.branches.is_empty()),
        "a condition has no branch"
    );
    let segments =
        conditions.iter().flat_map(|condition| &condition.branches).map(|branch| &branch.then);
    let successors = segments.chain([&routine.entry]).filter_map(|segment| segment.next);
    check_indexes("condition", successors, conditions.len())?;
    for Decision { operands } in &routine.decisions {
        for (at, operand) in operands.iter().enumerate() {
            let is_later =
                |next| !matches!(next, Next::Operand(to) if to <= at || to >= operands.len());
            ensure!(
                conditions.get(operand.condition).is_some_and(|it| it.branches.len() == 2)
                    && is_later(operand.if_true)
                    && is_later(operand.if_false),
                "a decision has an operand that is not there"
            );
        }
    }
    Ok(())
}

fn check_function(function: &FunctionReport<String, String>, report: &SpelledReport) -> Result<()> {
    check_indexes("source", [function.source], report.sources.len())?;
    check_indexes("routine", function.routines.iter().copied(), report.routines.len())?;
    let tests = function.all_tests().map(|test| &test.sequence);
    let sequences = tests.chain(function.findings.iter().map(|finding| &finding.sequence));
    let calls: Vec<_> = sequences.flat_map(|sequence| sequence.calls()).collect();
    for signature in function.signature.iter().chain(calls.iter().map(|call| &call.signature)) {
        check_ids(
            &report.sources[function.source].types,
            signature.clone().type_ids().map(|id| *id),
        )?;
    }
    ensure!(
        calls
            .iter()
            .flat_map(|call| &call.repeat)
            .all(|repeat| (1..=MOST_REPEATS).contains(&repeat.times)),
        "a call is not repeated from 1 to {MOST_REPEATS} times"
    );
    let mut rounds =
        function.all_tests().flat_map(|test| &test.stub_calls).flat_map(|it| &it.rounds);
    ensure!(
        rounds.all(|it| (1..=MOST_LOGGED).contains(&it.times)),
        "calls of stubs are repeated too often"
    );
    let was_run = function.stop != Stop::Skipped
        || function.test_count() > 0
        || !function.findings.is_empty();
    ensure!(
        !was_run || (function.signature.is_some() && !function.routines.is_empty()),
        "it lacks its signature or its routines"
    );
    ensure!(
        [function.branches, function.own_branches]
            .iter()
            .all(|coverage| coverage.covered <= coverage.total),
        "it covers more branches than it has"
    );
    check_settings(&function.settings)
}

/// `replay` uses the settings again, so they must be ones that the command line would accept.
fn check_settings(settings: &Settings) -> Result<()> {
    ensure!(
        settings.raised_steps.is_none_or(|it| it > settings.limits.max_steps),
        "`raised_steps` is too low"
    );
    let limits = settings.limits_in_force();
    let options = Options {
        max_len: settings.max_len,
        max_calls: Some(settings.max_calls),
        runs: settings.runs,
        time: settings.time,
        max_steps: Some(limits.max_steps),
        max_recursion: Some(limits.max_recursion),
        max_depth: Some(limits.max_depth),
        max_input: Some(limits.max_input),
        max_heap: Some(limits.max_heap),
        max_memory: Some(limits.max_memory),
        ..Options::default()
    };
    options.validate()
}
