//! Puts the results of single functions together into one report.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Deserializer, Serialize};

use crate::exec::build::Sources;
use crate::exec::job_state::interrupted;
use crate::exec::target::Target;
use crate::frontend::project::Project;
use crate::frontend::text::Text;
use crate::model::report::{FORMAT, FunctionReport, Report};
use crate::model::routine::Routine;
use crate::model::source::Listing;
use crate::search::results::referrals::Referral;

/// What the process that worked on one function sends back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FunctionResult {
    pub report: FunctionReport,
    /// The function's routine, then those of its callees.
    #[serde(deserialize_with = "shared")]
    pub routines: Vec<Rc<Routine>>,
    /// It was skipped for a mistake in its contract, which the user must mend.
    pub has_bad_contract: bool,
    pub referrals: Vec<Referral>,
}

/// Most functions of a library come to the same routines. Copies would add up to hundreds of megabytes,
/// and slow down every later fork.
fn shared<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Rc<Routine>>, D::Error> {
    thread_local! {
        static RECEIVED: RefCell<RoutineTable> = RefCell::default();
    }
    let routines = Vec::deserialize(deserializer)?;
    Ok(RECEIVED.with_borrow_mut(|table| {
        table.add(routines).into_iter().map(|index| table.routines[index].clone()).collect()
    }))
}

impl FunctionResult {
    pub fn routines(&self) -> Vec<&Routine> {
        self.routines.iter().map(Rc::as_ref).collect()
    }

    /// Whether its mutants were to be run, and could not be. Another try may end otherwise.
    pub fn has_lost_mutants(&self) -> bool {
        let FunctionReport { reason, settings, mutants, .. } = &self.report;
        reason.is_none() && settings.runs_mutants() && mutants.is_none()
    }

    pub fn of(target: &Target<'_>, report: FunctionReport) -> FunctionResult {
        FunctionResult {
            report,
            routines: target.routines().into_iter().cloned().map(Rc::new).collect(),
            has_bad_contract: false,
            referrals: Vec::new(),
        }
    }
}

/// The routines of a report, each once.
#[derive(Default)]
pub struct RoutineTable {
    routines: Vec<Rc<Routine>>,
    /// A routine of a header can differ from file to file, so its name alone does not identify it.
    by_name: HashMap<String, Vec<usize>>,
}

impl RoutineTable {
    /// Adds those that are new. Returns the index of each in the table.
    pub fn add(&mut self, routines: impl IntoIterator<Item = Routine>) -> Vec<usize> {
        let index = |routine: Routine| {
            let known = self.by_name.entry(routine.name.clone()).or_default();
            known.iter().copied().find(|&index| *self.routines[index] == routine).unwrap_or_else(
                || {
                    known.push(self.routines.len());
                    self.routines.push(Rc::new(routine));
                    self.routines.len() - 1
                },
            )
        };
        routines.into_iter().map(index).collect()
    }

    pub fn into_routines(self) -> Vec<Routine> {
        self.routines.into_iter().map(Rc::unwrap_or_clone).collect()
    }
}

pub fn build(sources: &Sources, results: Vec<FunctionResult>) -> Report {
    let project = &sources.project;
    let mut report = Report {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").to_owned(),
        interrupted: interrupted(),
        sources: project.units.iter().map(|unit| unit.source.clone()).collect(),
        libraries: sources.libraries.paths.clone(),
        corrections: project.corrections.clone(),
        ..Report::default()
    };
    let mut table = RoutineTable::default();
    for FunctionResult { report: function, routines, .. } in results {
        report.functions.push(FunctionReport {
            routines: table.add(routines.into_iter().map(Rc::unwrap_or_clone)),
            ..function
        });
    }
    report.routines = table.into_routines();
    report.listings = listings(project, &report.routines);
    report
}

/// The text of each file that has one of the routines, in the order of their names.
fn listings(project: &Project, routines: &[Routine]) -> Vec<Listing> {
    let mut listings = Vec::new();
    let paths: BTreeSet<&String> = project
        .units
        .iter()
        .flat_map(|unit| &unit.functions)
        .map(|function| &function.path)
        .collect();
    let files: BTreeMap<String, &String> =
        paths.into_iter().map(|path| (project.display_name(path), path)).collect();
    for (file, path) in
        files.into_iter().filter(|(file, _)| routines.iter().any(|routine| routine.file == *file))
    {
        let parsed = project
            .units
            .iter()
            .find(|unit| unit.source.path == *path)
            .map(|unit| unit.text.clone());
        let text = parsed
            .or_else(|| Text::read(Path::new(path)).ok())
            .map(|text| text.normalised())
            .unwrap_or_default();
        let path = Path::new(path)
            .canonicalize()
            .map_or(path.clone(), |path| path.to_string_lossy().into_owned());
        listings.push(Listing { file, path, text });
    }
    listings
}
