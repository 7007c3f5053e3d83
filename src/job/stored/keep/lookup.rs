//! Finds in one report what another has.

use crate::model::report::{FunctionReport, Report};

pub fn source_at(report: &Report, path: &str) -> Option<usize> {
    report.sources.iter().position(|source| source.path == path)
}

/// The position in `report` of a function of the `other` report.
pub fn result_for(report: &Report, other: &Report, function: &FunctionReport) -> Option<usize> {
    let path = &other.sources[function.source].path;
    let is_it = |found: &FunctionReport| {
        found.name == function.name && report.sources[found.source].path == *path
    };
    report.functions.iter().position(is_it)
}
