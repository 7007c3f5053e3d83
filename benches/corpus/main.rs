//! Runs kpath with no hints on third-party C, and measures the exported tests with gcov.
//!
//! Arguments choose projects by name, and `NO_PEER=1` leaves libFuzzer out. What kpath writes is kept in
//! `target/tmp/corpus`.

mod clock;
mod fuzzer;
mod gcov;
mod projects;
mod proofs;
#[allow(dead_code)]
#[path = "../../tests/kpath/support.rs"]
mod support;
#[path = "../../tests/kpath/third_party.rs"]
mod third_party;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

use clock::processor_seconds;
use gcov::Branches;
use projects::Project;
use serde_json::Value;
use support::{CLANG, SANITIZERS, Scratch, test_count};

const HEAD: &str = "| Library | Functions | Tested | Tests | Lines of tests | Confirmed | Other \
    findings | Solved | Infeasible | Branches | Public tests | All tests | libFuzzer | CPU seconds |\n\
    |---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|";
/// The most tests for each branch taken, over all projects.
const TESTS_PER_BRANCH: f64 = 0.9;

#[derive(Default)]
struct Summary {
    remarks: Vec<String>,
    tests: usize,
    branches_taken: usize,
}

fn main() -> ExitCode {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let is_wanted = |it: &Project| wanted.is_empty() || wanted.iter().any(|name| name == it.name);
    let (mut summary, mut is_sound) = (Summary::default(), true);
    println!("{HEAD}");
    for project in projects::all().into_iter().filter(is_wanted) {
        is_sound &= measure(&project, &mut summary);
    }
    let Summary { remarks, tests, branches_taken } = summary;
    println!("\n{}", remarks.join("\n"));
    let ratio = tests as f64 / branches_taken as f64;
    println!("{tests} tests take {branches_taken} branches: {ratio:.2} tests for each");
    if ratio > TESTS_PER_BRANCH {
        println!("  MISSED: at most {TESTS_PER_BRANCH} tests for each branch");
    }
    if is_sound { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a project's row. Returns whether its suite passes, kpath came through, and its proofs stand.
fn measure(project: &Project, summary: &mut Summary) -> bool {
    let remarks = &mut summary.remarks;
    let (scratch, name, before) = (Scratch::new(), project.name, processor_seconds());
    let [files, flags] =
        [&project.files, &project.flags].map(|all| Vec::from_iter(all.iter().map(String::as_str)));
    // Without the net, which would hide a failing test by leaving it out.
    let report = scratch.json(&[&["--no-verify"], &files[..], &["--"], &flags].concat());
    let seconds = processor_seconds() - before;
    keep_output(&scratch, name);

    let builds = [("gcc", "-O0"), ("gcc", "-O2"), (CLANG, "-O0"), (CLANG, "-O2")];
    let builds = builds.map(|(compiler, level)| (compiler, format!("{level} {SANITIZERS}")));
    let builds = builds.into_iter().chain([("gcc", gcov::FLAGS.join(" "))]);
    let failing: Vec<_> = builds.filter(|(cc, flags)| !passes(&scratch, cc, flags)).collect();
    remarks.push(match failing.is_empty() {
        true => format!("{name}: its suite passes under gcc and clang, with ASan and UBSan"),
        false => format!("{name}: its suite FAILS under {failing:?}"),
    });
    let all = gcov::measure(&scratch, "kpath-out", project);
    let public = by_public_tests(&scratch, &report, project);
    let has_peer = std::env::var_os("NO_PEER").is_none();
    let fuzzer = has_peer.then(|| fuzzer::branches(project, seconds)).flatten();
    let by_public = public.unwrap_or_default().taken;
    for (which, taken, percent) in
        [("public", by_public, project.public_percent), ("all", all.taken, project.percent)]
    {
        if 100 * taken < percent * all.total {
            remarks.push(format!("  MISSED: {percent}% of the branches by {which} tests"));
        }
    }
    if public.zip(fuzzer).is_some_and(|(public, fuzzer)| public.taken < fuzzer.taken) {
        remarks.push("  MISSED: no fewer branches by public tests than by libFuzzer".to_owned());
    }

    let functions = report["functions"].as_array().unwrap();
    let is_tested = |it: &&Value| !it["tests"][0].is_null() || !it["through"][0].is_null();
    let (tested, untested): (Vec<_>, Vec<_>) = functions.iter().partition(is_tested);
    let mut has_come_through = true;
    for function in untested {
        let why = [&function["reason"], &function["notes"][0], &function["findings"][0]["message"]];
        let why = why.into_iter().find_map(Value::as_str).unwrap_or("no run passes");
        has_come_through &= !why.contains("bug of its own") && !why.contains("its process");
        remarks.push(format!("  no test for {}: {why}", function["name"].as_str().unwrap()));
    }
    let (confirmed, other) = places_of_findings(functions);
    let [solved, infeasible] = proofs::counts(functions);
    let contradicted = proofs::contradicted(functions, &files, &flags);
    remarks.extend(
        contradicted.iter().map(|it| format!("  another seed TAKES an infeasible branch of {it}")),
    );
    let tests = test_count(&report);
    summary.tests += tests;
    summary.branches_taken += all.taken;
    let counts = [
        functions.len(),
        tested.len(),
        tests,
        lines_of_tests(&scratch),
        confirmed,
        other,
        solved,
        infeasible,
        all.total,
    ];
    let shares =
        [public, Some(all), fuzzer].map(|it| it.map_or(String::new(), |it| it.to_string()));
    let counts = counts.map(|count| count.to_string());
    println!("| {name} | {} | {} | {seconds:.0} |", counts.join(" | "), shares.join(" | "));
    failing.is_empty() && has_come_through && contradicted.is_empty()
}

fn keep_output(scratch: &Scratch, name: &str) {
    let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join("corpus").join(name);
    let _ = fs::remove_dir_all(&kept);
    fs::create_dir_all(&kept).unwrap();
    scratch.run("cp", &["-rT", "kpath-out", kept.to_str().unwrap()]).expect(0);
}

fn passes(scratch: &Scratch, compiler: &str, flags: &str) -> bool {
    let (compiler, flags) = (format!("CC={compiler}"), format!("CFLAGS={flags}"));
    let ran = scratch.run("make", &["-s", "-j2", "-C", "kpath-out", "check", &compiler, &flags]);
    if ran.status != Some(0) {
        let trouble = ran
            .stdout
            .lines()
            .filter(|line| !line.starts_with("ok "))
            .chain(ran.stderr.lines().filter(|line| line.contains("rror")));
        trouble.take(20).for_each(|line| eprintln!("{line}"));
    }
    ran.status == Some(0)
}

/// Runs again those programs that are built from public headers alone. `None` if there are none.
fn by_public_tests(scratch: &Scratch, report: &Value, project: &Project) -> Option<Branches> {
    scratch.run("find", &["kpath-out", "-name", "*.gcda", "-delete"]).expect(0);
    let sources = report["sources"].as_array().unwrap().iter();
    let program_of = |source: &Value| {
        let stem = Path::new(source["file"].as_str()?).file_stem()?.to_str()?;
        let program = scratch.path(&format!("kpath-out/build/test_{stem}"));
        (source["headers"].is_array() && program.exists()).then_some(program)
    };
    let ran: Vec<_> = sources.filter_map(program_of).map(|it| scratch.run(it, &[])).collect();
    (!ran.is_empty()).then(|| gcov::measure(scratch, "kpath-out", project))
}

fn items<'a>(functions: &'a [Value], list: &'a str) -> impl Iterator<Item = &'a Value> {
    functions.iter().flat_map(move |function| function[list].as_array().into_iter().flatten())
}

/// How many places have a confirmed finding, and how many only others.
fn places_of_findings(functions: &[Value]) -> (usize, usize) {
    let place = |finding: &Value| ["file", "line", "kind"].map(|key| finding[key].to_string());
    let confirmed = items(functions, "findings").filter(|finding| finding["confirmed"] == true);
    let confirmed = BTreeSet::from_iter(confirmed.map(place)).len();
    (confirmed, BTreeSet::from_iter(items(functions, "findings").map(place)).len() - confirmed)
}

fn lines_of_tests(scratch: &Scratch) -> usize {
    let files = scratch.run("find", &["kpath-out", "-maxdepth", "1", "-name", "test_*.c"]).stdout;
    files.lines().map(|file| scratch.read(file).lines().count()).sum()
}
