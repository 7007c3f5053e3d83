//! Which files a report becomes.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Deserialize;

use super::environment::Environment;
use super::folder::Files;
use super::{c, dot, html, json, junit, lcov, portable, sarif, testcomp, wording};
use crate::model::report::Report;

const LCOV_FILE: &str = "coverage.info";
const JUNIT_FILE: &str = "junit.xml";
const SARIF_FILE: &str = "findings.sarif";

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
    /// CMakeLists.txt: builds the tests for ctest, alone or through add_subdirectory
    Cmake,
    /// unity_NAME.c: the same tests, for the Unity framework
    Unity,
}

impl Format {
    /// Whether a file of kpath's in the output folder is there for this format.
    pub fn has_file(self, name: &str) -> bool {
        match self {
            Format::Lcov => name == LCOV_FILE,
            Format::Junit => name == JUNIT_FILE,
            Format::Sarif => name == SARIF_FILE,
            Format::Dot => name.ends_with(".dot"),
            Format::Cmocka => name == "kpath_cmocka.h",
            Format::Testcomp => name.ends_with(".zip"),
            Format::Cmake => name == c::cmake::FILE_NAME,
            Format::Unity => name == "kpath_unity.h",
        }
    }

    /// Whether it is made of all the folder's tests, and not of one job's.
    pub fn is_of_all_tests(self) -> bool {
        matches!(self, Format::Cmocka | Format::Cmake | Format::Unity)
    }
}

/// All the output of a report, to be written to `dir`.
pub fn files(report: &Report, dir: &Path, formats: &[Format]) -> Result<Files> {
    Output { report, job: report, formats, project_paths: &[] }.files(dir)
}

pub struct Output<'a> {
    /// All that the folder is to hold: the tests, `report.json` and the HTML are of this.
    pub report: &'a Report,
    /// The part that this job made. Like the exit status, the formats for other tools speak of it alone.
    pub job: &'a Report,
    pub formats: &'a [Format],
    /// Known to lie in the project, as its sources do.
    pub project_paths: &'a [PathBuf],
}

impl Output<'_> {
    pub fn files(&self, dir: &Path) -> Result<Files> {
        let wanted_sources = match self.formats.contains(&Format::Testcomp) {
            true => testcomp::hashed_sources(self.job),
            false => Vec::new(),
        };
        let with_path = |index: usize| Some((index, self.job.sources.get(index)?.path.as_str()));
        let wanted: Vec<_> = wanted_sources.into_iter().filter_map(with_path).collect();
        self.render(&Environment::read(self.report, dir, self.project_paths, &wanted)?)
    }

    fn render(&self, environment: &Environment) -> Result<Files> {
        let report = portable::for_folder(self.report, environment);
        let mut files = Files::default();
        let [cmocka, unity, cmake] =
            [Format::Cmocka, Format::Unity, Format::Cmake].map(|it| self.formats.contains(&it));
        c::add_tests(&report, c::Extras { cmocka, unity, cmake }, &mut files)?;
        files.add(html::FILE_NAME, html::report(&report));
        files.add("report.json", json::text(&report.spelled())?);
        let job = || portable::for_folder(self.job, environment);
        let in_checkout = || portable::for_checkout(self.job, environment);
        for format in self.formats {
            match format {
                Format::Lcov => files.add(LCOV_FILE, lcov::text(&in_checkout())),
                Format::Junit => files.add(JUNIT_FILE, junit::document(&job())?),
                Format::Sarif => {
                    let checkout = portable::checkout(self.job, environment);
                    files.add(SARIF_FILE, sarif::text(&in_checkout(), checkout)?)
                }
                Format::Dot => dot::add_graphs(&job(), &mut files),
                Format::Testcomp => testcomp::add_suites(&job(), environment, &mut files)?,
                // These came with the other C tests.
                Format::Cmocka | Format::Unity | Format::Cmake => {}
            }
        }
        Ok(files)
    }
}

/// What belongs on standard error: where a chosen format cannot hold the report.
pub fn warnings(report: &Report, formats: &[Format]) -> String {
    let chosen = formats.contains(&Format::Testcomp).then(|| testcomp::warnings(report));
    let lines = chosen.into_iter().flatten().map(|warning| format!("warning: {warning}\n"));
    wording::printable(&lines.collect::<String>())
}
