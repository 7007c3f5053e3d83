//! What a search knows of a function before it runs it.

use std::collections::BTreeSet;

use crate::exec::fault::FaultKey;
use crate::exec::target::Target;
use crate::input::domain::Number;
use crate::input::draw::{Dictionary, count_all};
use crate::input::plan::Plan;
use crate::instrument::program::{BranchInfo, LoopInfo, Reach};
use crate::model::report::FindingKind;
use crate::model::settings::Settings;

/// The largest domain of which every input is run. That takes a small part of the default budget.
const MOST_ENUMERATED: u64 = 1 << 20;

pub struct Problem<'a> {
    pub name: &'a str,
    pub plan: &'a Plan,
    /// The plan for ordinary draws, where it is another: see [`Plan::without_long_inputs`].
    pub short_plan: Option<Plan>,
    pub settings: &'a Settings,
    /// Those of the whole program, by the numbers that they have in a trace.
    pub branches: &'a [BranchInfo],
    pub loops: &'a [LoopInfo],
    /// The numbers of the branches of the function and its callees.
    pub reachable: &'a [usize],
    /// Control can go different ways without a step.
    pub hidden_choices: bool,
    /// Of two inputs with one path, one may fault and the other not.
    pub can_fault: bool,
    pub dictionary: Dictionary,
    /// What an input that kills its worker is reported as.
    pub fatal_key: FaultKey,
}

impl<'a> Problem<'a> {
    pub fn of(target: &'a Target<'a>) -> Self {
        let (program, reach) = (&target.build.program, target.reach);
        Problem {
            name: &target.function.name,
            plan: &target.plan,
            short_plan: target.plan.without_long_inputs(),
            settings: &target.settings,
            branches: &program.branches,
            loops: &program.loops,
            reachable: &target.branches,
            hidden_choices: reach.hidden_choices,
            can_fault: reach.can_fault || target.settings.oracle.is_some(),
            dictionary: dictionary(reach),
            fatal_key: FaultKey::at_start_of(target, FindingKind::Crash),
        }
    }

    /// How many inputs the plan has, if they are few enough to run them all.
    pub fn domain_size(&self) -> Option<u64> {
        count_all(self.plan, self.settings.runs.unwrap_or(u64::MAX).min(MOST_ENUMERATED))
    }
}

pub fn dictionary(reach: &Reach) -> Dictionary {
    let integers = reach.integers.union(&reach.offsets).map(|&n| Number::Whole(n.into()));
    let small = reach.integers.iter().filter_map(|&n| u8::try_from(n).ok());
    let bytes: BTreeSet<u8> = small.chain(reach.strings.iter().flatten().copied()).collect();
    Dictionary {
        numbers: integers.chain(reach.reals.iter().map(|&x| Number::Real(x))).collect(),
        bytes: bytes.into_iter().collect(),
        words: reach.strings.iter().cloned().collect(),
    }
}
