//! All that a worker needs to call one target.

use std::collections::BTreeSet;

use anyhow::Result;
use kpath_runtime::Runtime;

use super::calls::Caller;
use super::frame::{Frame, PlacedCall};
use super::logged_stubs::LoggedStubs;
use super::place::Placement;
use super::postconditions::PostconditionChecker;
use super::target::Target;
use crate::frontend::glue::STUB_PREFIX;
use crate::model::cost::CodeCost;
use crate::model::verifier;

pub struct Harness<'a> {
    pub placement: Placement,
    pub caller: Option<Box<Caller<'a>>>,
    pub tested: PlacedCall,
    /// Its roots are copies of the parameters, as they are before the call under test.
    pub oracle: Option<PlacedCall>,
    pub postconditions: PostconditionChecker<'a>,
    pub is_judged: bool,
    pub logged_stubs: Option<LoggedStubs<'a>>,
    /// What `__LINE__` stands for in the code that a run can reach.
    pub line_numbers: BTreeSet<i128>,
    pub abort_is_assumption: bool,
    pub cost: CodeCost,
}

impl<'a> Harness<'a> {
    pub fn new(target: &'a Target<'a>, runtime: &mut Runtime) -> Result<Self> {
        let (build, plan) = (target.build, &target.plan);
        let caller = target.helpers.as_ref().map(|it| Caller::new(target, it, runtime));
        let caller = caller.transpose()?.map(Box::new);
        let mut placed = |function, roots| {
            PlacedCall::new(target, Frame::new(build, function, runtime.arena_mut())?, roots)
        };
        let tested = placed(target.function, &plan.roots)?;
        let params = &plan.roots[..target.function.params.len()];
        let oracle = target.settings.oracle.as_ref().and_then(|name| target.unit().function(name));
        let mut oracle = oracle.map(|oracle| placed(oracle, params)).transpose()?;
        if let Some(PlacedCall { frame, .. }) = &mut oracle {
            frame.arguments.truncate(params.len());
            frame.arguments.extend(tested.frame.arguments.iter().chain([&tested.frame.result]));
        }
        let callback =
            |name: &String| Ok((name.clone(), build.address(&format!("{STUB_PREFIX}{name}"))?));
        let callbacks = plan.callbacks.iter().map(callback).collect::<Result<_>>()?;
        // A `--link` library may change the floating-point environment too.
        if target.reaches().any(|reach| reach.uses_float_environment)
            || !build.sources.libraries.paths.is_empty()
        {
            runtime.keep_float_environment();
        }
        Ok(Harness {
            placement: Placement::new(plan, callbacks),
            caller,
            postconditions: PostconditionChecker::new(target, &tested.frame),
            tested,
            is_judged: target.is_judged(),
            oracle,
            logged_stubs: LoggedStubs::of(target),
            line_numbers: line_numbers(target),
            abort_is_assumption: (target.reach.stubs.iter())
                .any(|stub| verifier::makes_abort_an_assumption(stub)),
            cost: build.cost_of(target.reach, plan.roots.len()),
        })
    }
}

fn line_numbers(target: &Target<'_>) -> BTreeSet<i128> {
    let routines = target.reaches().flat_map(|reach| &reach.routines);
    routines.flat_map(|&it| &target.build.function_of(it).usage.line_numbers).copied().collect()
}
