//! The real paths at a small size, as a short guided search finds them.
//!
//! Uniform draws would miss most paths of a search for a key, and the worst case of most sorts.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::dimensions::DimensionSlot;
use super::fit::{self, Sample};
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::domain::Domain;
use crate::input::walk::Input;
use crate::model::formula::Formula;
use crate::model::report::Shard;
use crate::model::settings::{StopRule, StrategySet};
use crate::search::function::{DEFAULT_BUDGET, Options};
use crate::search::survey::Survey;
use kpath_runtime::Mode;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathsFound {
    pub count: u64,
    /// The steps of the longest path.
    pub longest: u64,
    /// A packed input that takes the longest path.
    pub longest_input: Option<Vec<u64>>,
    /// New paths had stopped coming. Otherwise both numbers are lower bounds.
    pub exhaustive: bool,
    pub taken_branches: Vec<usize>,
}

/// Searches within the ranges of the `axes`. The search has one of so many `shares` of the usual
/// budget.
pub fn search(
    target: &mut Target<'_>,
    axes: &[DimensionSlot],
    shares: usize,
) -> Result<PathsFound> {
    for DimensionSlot { slot, dimension } in axes {
        let domain = Domain::whole(dimension.least.into(), dimension.most.into());
        let planned = &mut target.plan.slots[*slot];
        planned.domain = domain.unwrap_or(planned.domain);
    }
    let settings = &mut target.settings;
    (settings.strategy, settings.stop) = (StrategySet::Guided, Some(StopRule::Saturation));
    settings.no_solver = true;
    (settings.max_tests, settings.oracle) = (Some(0), None);
    // A shard is how a search is given a share of the budget.
    let shard = Some(Shard { index: 1, count: shares });
    let options = Options { shard, ..Options::plain(1, DEFAULT_BUDGET) };
    let survey = Survey::new(target, &options)?;
    Ok(PathsFound {
        count: survey.path_count(),
        longest: survey.longest_path,
        longest_input: survey.examples().last().map(|(_, input)| input.to_vec()),
        exhaustive: survey.is_exhaustive(),
        taken_branches: survey.taken_branches,
    })
}

/// The lowest cap on loops that does not cut the run of an input.
pub fn least_cap(target: &Target<'_>, packed: &[u64]) -> Result<u64> {
    sandboxed(target, |machine| {
        let input = Input::unpacked(&target.plan, packed);
        let (mut least, mut most) = (0, target.settings.limits.max_steps);
        while least < most {
            let loop_cap = least.midpoint(most);
            machine.run_as(&input, &Mode { loop_cap, ..machine.mode });
            (least, most) =
                if machine.was_cut() { (loop_cap + 1, most) } else { (least, loop_cap) };
        }
        least
    })
}

/// An exact formula, where the points from the index `certain` on are only lower bounds. A search
/// that fell short at the largest sizes does not refute a formula, but one that exceeds it does.
pub fn exact_with_lower_bounds(points: &[Sample], certain: usize) -> Option<Formula> {
    (certain.min(points.len())..=points.len()).rev().find_map(|used| {
        let (kept, short) = points.split_at(used);
        fit::exact(kept)
            .filter(|formula| short.iter().all(|&(n, value)| formula.curve.at(n) >= Some(value)))
    })
}
