//! The tests to compare with, whichever tool made them.

use std::path::PathBuf;

use crate::model::report::{FunctionReport, Test};
/// Stands for an element or a member that a case leaves out.
pub(super) use crate::model::value::Value::Opaque as Omitted;
use crate::model::value::Values;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tool {
    PathCrawler,
    Kpath,
}

pub struct ForeignSuite {
    pub(super) tool: Tool,
    /// Where it was read from.
    pub(super) against: String,
    pub(super) cases: Vec<ForeignTest>,
    pub(super) notes: Vec<String>,
}

/// One test of a suite.
pub(super) struct ForeignTest {
    pub(super) name: String,
    pub(super) file: PathBuf,
    pub(super) inputs: Values,
    /// Those that it expects.
    pub(super) outputs: Values,
}

impl ForeignSuite {
    pub fn of_report(function: &FunctionReport, file: PathBuf) -> ForeignSuite {
        let case = |(index, test): (usize, &Test)| ForeignTest {
            name: format!("test {}", index + 1),
            file: file.clone(),
            inputs: test.sequence.inputs.clone(),
            outputs: test.outputs.clone(),
        };
        let (tests, paths) = (function.tests.len(), function.path_count);
        let note = ((tests as u64) < paths).then(|| format!(
            "their report has inputs for only {tests} of its {paths} paths; make it with --max-tests all"
        ));
        ForeignSuite {
            tool: Tool::Kpath,
            against: file.display().to_string(),
            cases: function.tests.iter().enumerate().map(case).collect(),
            notes: note.into_iter().collect(),
        }
    }
}
