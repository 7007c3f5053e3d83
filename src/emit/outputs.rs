//! Which files a report becomes.

use std::path::Path;

use anyhow::{Result, bail};
use serde::Deserialize;

use super::folder::Files;
use super::{c, json};
use crate::model::report::Report;

/// What `--emit` can add to the output folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// coverage.info: the lines and branches that the tests cover
    Lcov,
    /// junit.xml: the tests, with findings as failures
    Junit,
    /// findings.sarif: the findings, for code scanning
    Sarif,
    /// graphs/NAME.dot: control-flow graphs, for Graphviz
    Dot,
    /// cmocka_NAME.c: the same tests, for the cmocka framework
    Cmocka,
    /// test-suite.zip: a Test-Comp suite, for programs that use __VERIFIER_nondet_*
    Testcomp,
}

/// All the output of a report, to be written to `dir`.
pub fn files(report: &Report, dir: &Path, formats: &[Format]) -> Result<Files> {
    let mut files = Files::default();
    files.add("report.json", json::text(report)?);
    c::add_tests(report, dir, formats.contains(&Format::Cmocka), &mut files)?;
    if let Some(format) = formats.iter().find(|&&format| format != Format::Cmocka) {
        bail!("this version cannot write {format:?}");
    }
    Ok(files)
}
