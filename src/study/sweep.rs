//! One sweep: its rounds, the levels that they show, and what must be said about them.

use anyhow::{Result, bail};

use super::dimensions::{self, DimensionSlot};
use super::function::StudiedFunction;
use super::round_inputs::combinations;
use super::rounds::{self, Ending, RoundOptions, RoundsResult};
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::{Finding, FunctionReport, Stop};
use crate::model::settings::ValueRange;
use crate::model::study::{ElementSource, Sweep};

/// Uniform draws from a whole type would make every sum overflow, and no two numbers equal.
const DEFAULT_VALUES: ValueRange = ValueRange::Whole(0, 999);
/// For each size: about a second, so that a sweep of several sizes still answers promptly.
const DEFAULT_BUDGET: Work = 1_000 * MILLISECOND;

/// A sweep, with what it takes to make tests of it.
pub struct SweepResult<'a> {
    pub target: Target<'a>,
    pub sweep: Sweep,
    pub(super) axes: Vec<DimensionSlot>,
    pub(super) rounds: RoundsResult,
}

impl StudiedFunction<'_> {
    /// With the settings of a sweep, which tries each k itself.
    pub(super) fn for_sweeps(&self) -> Self {
        let mut function = self.clone();
        function.settings.values.get_or_insert(DEFAULT_VALUES);
        function.settings.k = None;
        function
    }
}

/// The function's build must be able to cap loops.
pub fn sweep<'a>(
    function: &StudiedFunction<'a>,
    size: Option<u64>,
    data: ElementSource,
    last_k: Option<u64>,
) -> Result<SweepResult<'a>> {
    with_options(
        &function.for_sweeps(),
        size,
        RoundOptions { data, last_k, budget: DEFAULT_BUDGET },
    )
}

/// The function must have the settings of [`StudiedFunction::for_sweeps`].
pub(super) fn with_options<'a>(
    function: &StudiedFunction<'a>,
    size: Option<u64>,
    options: RoundOptions,
) -> Result<SweepResult<'a>> {
    let target = function.at_size(size)?;
    let axes = dimensions::find(&target, size)?;
    let rounds = sandboxed(&target, |machine| rounds::run(machine, &axes, options))?;
    if rounds.ending == Ending::NoInput {
        bail!(
            "no input that was drawn satisfies `{}`; correct the contract, or state it as bounds or equalities, which are met by construction",
            target.plan.contract.stated.join("` and `")
        );
    }
    let lmax = rounds.rows.last().map_or(0, |row| row.llp);
    let mut sweep = Sweep {
        function: function.name.to_owned(),
        file: function.file(),
        size: dimensions::size_of(&axes),
        dimensions: axes.iter().map(|axis| axis.dimension.clone()).collect(),
        data: options.data,
        values: function.settings.values.map(String::from).unwrap_or_default(),
        sampled: combinations(&axes).is_none(),
        k_l: rounds.rows.iter().find(|row| row.llp == lmax).map_or(0, |row| row.k),
        k_s: (rounds.ending == Ending::Saturated).then_some(rounds.last_new_k + 1),
        lmax,
        still_cut: rounds.still_cut,
        rows: rounds.rows.clone(),
        notes: target.plan.warnings.clone(),
    };
    sweep.notes.extend(notes(&sweep, &rounds));
    Ok(SweepResult { target, sweep, axes, rounds })
}

fn notes(sweep: &Sweep, rounds: &RoundsResult) -> Vec<String> {
    let (k, mut notes) = (rounds.last_k, Vec::new());
    if sweep.sampled {
        notes.push("there are too many combinations of sizes, so each round runs a sample of them, the greatest included".to_owned());
    }
    notes.push(match (rounds.ending, sweep.data) {
        (Ending::Saturated, ElementSource::Fixed) => "fixed data hides the paths that other elements would take; k_S holds for these elements only".to_owned(),
        (Ending::Saturated, ElementSource::Fresh) => format!("rounds {} to {k} brought no new path, which is no proof that there is none", rounds.last_new_k + 1),
        (Ending::LastK, _) => format!("saturation was not reached by round {k}, the last that --max-k allows"),
        (Ending::Memory, _) => format!("saturation is out of reach: the paths filled their memory in round {k} (--max-memory raises it)"),
        (Ending::Interrupted, _) => format!("the sweep was interrupted in round {k}"),
        (Ending::Budget | Ending::NoInput, _) => format!("saturation is out of reach: the budget ended in round {k} (--time or --runs raises it); settle for k_L"),
    });
    if rounds.still_cut {
        notes.push("loops were still being cut, so k_L and lmax are lower bounds".to_owned());
    }
    if rounds.failed_after_cut > 0 {
        let runs = rounds.failed_after_cut;
        notes.push(format!("not counted: {runs} of the runs, which failed after a loop was cut and so show no fault"));
    }
    if rounds.failed_uncut > 0 {
        let runs = rounds.failed_uncut;
        notes.push(format!(
            "not counted: {runs} of the runs, which faulted or passed a limit with no loop cut"
        ));
    }
    notes
}

impl SweepResult<'_> {
    /// The faults of the runs that were not cut, each confirmed with no cap.
    pub fn findings(&self) -> Vec<Finding> {
        self.rounds.examples.findings(&self.target)
    }

    /// The report of the real paths, as `gen` would make it.
    pub fn report(&self, findings: Vec<Finding>, jobs: usize) -> Result<FunctionReport> {
        let mut report = self.rounds.examples.report(&self.target, jobs)?;
        // That fixed data brings nothing new says nothing about other inputs.
        let saturated = self.sweep.k_s.is_some() && self.sweep.data == ElementSource::Fresh;
        report.stop = if saturated { Stop::Saturated } else { Stop::Budget };
        (report.runs, report.findings) = (self.rounds.runs, findings);
        report.notes.push(format!(
            "these are the real paths of a sweep with {} data",
            self.sweep.data.name()
        ));
        let mut runs = 0;
        let mut previous_k = None;
        for row in &self.sweep.rows {
            // A row also stands for the rounds before it that have none.
            runs += row.tests * previous_k.replace(row.k).map_or(1, |k| row.k - k);
            if row.real > report.path_count {
                report.path_count = row.real;
                report.progress.push((runs.min(report.runs), row.real));
            }
            report.timing.search_seconds = row.seconds;
        }
        Ok(report)
    }
}
