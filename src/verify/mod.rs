//! Builds a report's tests with the system's compiler and runs them, before anything is written.

mod tap;

use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::emit::c::{self, Suite};
use crate::emit::folder::{self, Files};
use crate::exec::confined::{self, Ended};
use crate::exec::job_state::interrupted;
use crate::frontend::toolchain::Toolchain;
use crate::job::stored::keep::Combined;
use crate::model::report::Report;
use crate::model::source::Source;

/// The runner ends a test after ten seconds, so a suite that is silent for longer is stuck elsewhere.
const SUITE_PATIENCE: Duration = Duration::from_secs(30);
/// A compiler prints nothing while it works, and a suite of many thousand tests takes it minutes.
const BUILD_PATIENCE: Duration = Duration::from_secs(3600);
/// The first errors name the cause; the rest mostly repeat it for each test.
const MOST_MESSAGE_LINES: usize = 20;
/// The search did not have these flags, and an outer make's settings are not meant for this one.
const IGNORED_VARIABLES: [&str; 8] = [
    "CFLAGS",
    "CPPFLAGS",
    "LDFLAGS",
    "LDLIBS",
    "MAKEFLAGS",
    "GNUMAKEFLAGS",
    "MAKEFILES",
    "MAKELEVEL",
];

/// A test that does not pass in a native build.
#[derive(Debug)]
pub struct FailedTest {
    /// Indexes into the report's functions, and into that function's tests.
    pub function: usize,
    pub test: usize,
    pub why: String,
}

pub enum Verification {
    Ran(Vec<FailedTest>),
    /// The machine cannot do it, for this reason.
    Impossible(String),
    Interrupted,
}

/// Runs the suites of those sources that `is_wanted` accepts, by index. It is an error if one cannot
/// be built or started.
pub fn run(
    report: &Report,
    is_wanted: impl Fn(usize) -> bool,
    jobs: usize,
) -> Result<Verification> {
    let scratch = tempfile::tempdir().context("cannot make a folder to build the tests in")?;
    let (dir, mut files) = (scratch.path(), Files::default());
    let mut suites = c::add_tests(report, Default::default(), &mut files)?;
    suites.retain(|suite| is_wanted(suite.source));
    if suites.is_empty() {
        return Ok(Verification::Ran(Vec::new()));
    }
    let Some(compiler) = compiler(report) else {
        return Ok(Verification::Impossible("no C compiler was found; set CC to one".into()));
    };
    folder::write(dir, &files)?;
    log::info!("building the tests with {compiler}");
    let built = match build(dir, &suites, &compiler, jobs) {
        Err(error) if is_not_found(&error) => {
            return Ok(Verification::Impossible("make was not found; install it".into()));
        }
        built => built.context("cannot run make")?,
    };
    if interrupted() {
        return Ok(Verification::Interrupted);
    }
    if !built.status.success() {
        bail!("the tests cannot be built with {compiler}:\n{}", first_lines(&built.output));
    }
    let mut failures = Vec::new();
    for suite in &suites {
        log::info!("running the tests of {}", report.sources[suite.source].file);
        let mut program = Command::new(dir.join(&suite.program));
        program.current_dir(dir).env_remove("KPATH_TIMEOUT").env("KPATH_JOBS", jobs.to_string());
        match confined::run(&mut program, SUITE_PATIENCE) {
            _ if interrupted() => return Ok(Verification::Interrupted),
            Ok(ended) => failures.extend(failures_of(report, suite, &ended)?),
            Err(error) => {
                let reason = format!("what {compiler} builds cannot be run in {dir:?} ({error})");
                return Ok(Verification::Impossible(reason));
            }
        }
    }
    failures.sort_by_key(|failure| (failure.function, failure.test));
    Ok(Verification::Ran(failures))
}

/// The one that a plain `make check` takes or, failing that, another that the user could name.
fn compiler(report: &Report) -> Option<String> {
    let is_installed = |name: &&str| {
        let path = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&path).any(|folder| folder.join(name).is_file())
    };
    let named = std::env::var("CC").ok().filter(|name| !name.trim().is_empty());
    let for_c23 = || {
        let toolchain =
            Toolchain::find().ok().filter(|_| report.sources.iter().any(Source::is_c23))?;
        Some(toolchain.clang.to_string_lossy().into_owned())
    };
    named
        .or_else(for_c23)
        .or_else(|| ["cc", "gcc", "clang"].into_iter().find(is_installed).map(str::to_owned))
}

/// Differs for another compiler, and for the same one once it is updated.
pub fn identity_of_compiler(report: &Report) -> String {
    let command = compiler(report).unwrap_or_default();
    let changed = |word| which::which(word).ok()?.metadata().ok()?.modified().ok();
    format!("{command} {:?}", Vec::from_iter(command.split(' ').map(changed)))
}

/// A command such as `ccache ./cc` with its relative paths made absolute, and quoted for make's shell.
fn from_anywhere(command: &str) -> String {
    let word = |word: &str| match std::path::absolute(word) {
        Ok(path) if word.contains('/') && !word.starts_with('/') && path.exists() => {
            format!("'{}'", path.to_string_lossy().replace('\'', r"'\''").replace('$', "$$"))
        }
        _ => word.to_owned(),
    };
    Vec::from_iter(command.split(' ').map(word)).join(" ")
}

fn build(dir: &Path, suites: &[Suite], compiler: &str, jobs: usize) -> Result<Ended> {
    let mut make = Command::new("make");
    make.args(["-s", &format!("-j{jobs}"), "CFLAGS=-w", "KPATH_FRESH=1"]);
    make.args(suites.iter().map(|suite| &suite.program));
    // If the compiler is killed, its temporary files go with the folder.
    make.current_dir(dir).env("CC", from_anywhere(compiler)).env("TMPDIR", dir);
    if let Some(path) = std::env::var_os("PATH") {
        let here = std::env::current_dir().unwrap_or_default();
        let folders = std::env::split_paths(&path).map(|folder| here.join(folder));
        make.env("PATH", std::env::join_paths(folders).unwrap_or(path.clone()));
    }
    for name in IGNORED_VARIABLES {
        make.env_remove(name);
    }
    confined::watch(&mut make, BUILD_PATIENCE)
}

fn failures_of(report: &Report, suite: &Suite, ended: &Ended) -> Result<Vec<FailedTest>> {
    let tests = &suite.tests;
    let results = tap::results(&ended.output);
    if results.len() < tests.len() {
        bail!(
            "the tests of {} stop after {} of {} ({}):\n{}",
            report.sources[suite.source].file,
            results.len(),
            tests.len(),
            ended.status,
            first_lines(&tap::other_lines(&ended.output))
        );
    }
    let failure = |(&(function, test), result): (_, Result<(), String>)| {
        Some(FailedTest { function, test, why: result.err()? })
    };
    Ok(tests.iter().zip(results).filter_map(failure).collect())
}

fn is_not_found(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::NotFound)
}

fn first_lines(text: &str) -> String {
    text.lines().take(MOST_MESSAGE_LINES).collect::<Vec<_>>().join("\n")
}

/// Takes the failing tests of the job's functions out of the report, and notes why. A kept test stays:
/// it has noticed a change, as it should.
pub fn leave_out(combined: &mut Combined, failures: &[FailedTest]) {
    for failures in failures.chunk_by(|a, b| a.function == b.function) {
        let first = &failures[0];
        if combined.origins[first.function].is_none() {
            continue;
        }
        let function = &mut combined.report.functions[first.function];
        let inputs = String::from_iter(
            function.all_tests().nth(first.test).map(|it| it.sequence.describe()),
        );
        let how_many = match failures.len() {
            1 => "1 test is left out, since it fails".to_owned(),
            len => format!("{len} tests are left out, since they fail"),
        };
        let example = if inputs.is_empty() { String::new() } else { format!("with {inputs}: ") };
        function.notes.push(format!("{how_many} in a native build: {example}{}", first.why));
        function.retain_tests(|at, _| failures.iter().all(|failure| failure.test != at));
    }
}
