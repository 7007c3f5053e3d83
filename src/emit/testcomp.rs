//! The tests and findings of `main` as a test suite in the exchange format of Test-Comp.

use std::collections::{HashMap, HashSet};
use std::io::{Cursor, Write};
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::c::claim_stem;
use super::environment::Environment;
use super::folder::Files;
use super::xml::Element;
use crate::model::report::test_name;
use crate::model::report::{Finding, FindingKind, FunctionReport, Report};
use crate::model::sequence::Sequence;
use crate::model::value::Value;
use crate::model::verifier::{ERROR_FUNCTIONS, NONDET_NAMES, Property, is_nondet};

/// A test case with more values than this, which would take a hundred megabytes, is left out.
const MOST_VALUES: u64 = 1 << 22;

/// The functions named `main` that were searched. Each gets a suite.
fn programs(report: &Report) -> Vec<&FunctionReport> {
    report
        .functions
        .iter()
        .filter(|function| function.name == "main" && function.reason.is_none())
        .collect()
}

/// The indexes of the sources whose hashes the suites state.
pub fn hashed_sources(report: &Report) -> Vec<usize> {
    programs(report).iter().map(|main| main.source).collect()
}

pub fn add_suites(report: &Report, environment: &Environment, files: &mut Files) -> Result<()> {
    let programs = programs(report);
    let mut taken = HashSet::new();
    for main in &programs {
        let stem = Path::new(&main.file).file_stem().unwrap_or_default().to_string_lossy();
        let name = match programs.len() {
            1 => "test-suite.zip".to_owned(),
            _ => format!("test-suite-{}.zip", claim_stem(&stem, &mut taken)),
        };
        files.add(name, suite(report, environment, main)?);
    }
    Ok(())
}

/// What the suites lack.
pub fn warnings(report: &Report) -> Vec<String> {
    let programs = programs(report);
    if programs.is_empty() {
        return vec![
            "no Test-Comp suite was written: it needs tests of `main`; add -f main".into(),
        ];
    }
    let lacking = |main: &FunctionReport| {
        let mut names = main.all_tests().flat_map(|test| test.sequence.inputs.keys());
        let other = names.find(|name| !is_nondet(name))?;
        Some(format!(
            "{}: a Test-Comp suite holds only the results of {NONDET_NAMES}, so without \
             `{other}` its tests may take other paths",
            main.file
        ))
    };
    let too_long = |main: &FunctionReport| {
        let count = main.sequences().chain(&main.error_runs).filter(|it| !fits(it)).count();
        (count > 0).then(|| {
            format!("{}: the Test-Comp suite lacks {count} of the runs, which read more than {MOST_VALUES} values", main.file)
        })
    };
    programs.into_iter().flat_map(|main| lacking(main).into_iter().chain(too_long(main))).collect()
}

fn fits(sequence: &Sequence) -> bool {
    sequence.nondet_repeats.iter().fold(0, |sum: u64, &(_, calls)| sum.saturating_add(calls))
        <= MOST_VALUES
}

fn suite(report: &Report, environment: &Environment, main: &FunctionReport) -> Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, kind: &str, root: Element| -> Result<()> {
        let doctype = format!(
            "PUBLIC \"+//IDN sosy-lab.org//DTD test-format {kind} 1.1//EN\" \
             \"https://sosy-lab.org/test-format/{kind}-1.1.dtd\""
        );
        zip.start_file(format!("test-suite/{name}.xml"), SimpleFileOptions::default())?;
        Ok(zip.write_all(&root.document(Some(&doctype))?)?)
    };
    add("metadata", "test-metadata", metadata(report, environment, main))?;
    // Whoever runs the suite would make for real the system call that the sandbox stopped.
    let findings = main.findings.iter().filter(|finding| finding.kind != FindingKind::Sandbox);
    for (number, finding) in (1..).zip(findings).filter(|(_, it)| fits(&it.sequence)) {
        let case = test_case(&finding.sequence).with("coversError", calls_error(report, finding));
        add(&format!("finding_{number}_{}", finding.kind.name()), "testcase", case)?;
    }
    for (index, test) in main.all_tests().enumerate().filter(|(_, it)| fits(&it.sequence)) {
        add(&test_name(&main.name, index), "testcase", test_case(&test.sequence))?;
    }
    for (number, run) in (1..).zip(&main.error_runs).filter(|(_, it)| fits(it)) {
        add(&format!("error_run_{number}"), "testcase", test_case(run))?;
    }
    Ok(zip.finish()?.into_inner())
}

fn metadata(report: &Report, environment: &Environment, main: &FunctionReport) -> Element {
    let branches = Property { entry: main.name.clone(), error: None };
    let fields = [
        ("sourcecodelang", "C"),
        ("producer", &format!("kpath {}", report.version)),
        ("specification", &main.settings.property.as_ref().unwrap_or(&branches).text()),
        ("programfile", &main.file),
        ("programhash", &program_hash(report, environment, main)),
        ("entryfunction", &main.name),
        ("architecture", "64bit"),
        ("creationtime", &humantime::format_rfc3339_seconds(environment.now).to_string()),
    ];
    Element::new("test-metadata").children(fields.map(|(name, text)| Element::new(name).text(text)))
}

/// The SHA-256 of the file itself, since the listing has lost its line ends and encoding. For a report
/// from another machine, the listing is all there is.
fn program_hash(report: &Report, environment: &Environment, main: &FunctionReport) -> String {
    let on_disk = environment.source_bytes.get(&main.source).map(Vec::as_slice);
    let listed = || report.listing(&main.file).map(|listing| listing.text.as_bytes());
    let digest = Sha256::digest(on_disk.or_else(listed).unwrap_or_default());
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The goal "cover-error" is a call of the error function, and not just any failed assertion.
fn calls_error(report: &Report, finding: &Finding) -> bool {
    let around = report.routines.iter().filter(|routine| {
        routine.file == finding.file && (routine.line..=routine.end_line).contains(&finding.line)
    });
    let text = report.listing(&finding.file).map_or("", |listing| &listing.text);
    let line = text.lines().nth((finding.line as usize).saturating_sub(1));
    let mut clues = around.map(|routine| routine.name.as_str()).chain(line);
    finding.kind == FindingKind::Assertion
        && clues.any(|clue| ERROR_FUNCTIONS.iter().any(|name| clue.contains(name)))
}

/// The format has one list of values for all the stubs, in the order of the calls.
fn test_case(sequence: &Sequence) -> Element {
    let mut calls = HashMap::<&str, usize>::new();
    let repeats = HashMap::<usize, u64>::from_iter(sequence.nondet_repeats.iter().copied());
    let each_call =
        |(position, key)| (0..repeats.get(&position).copied().unwrap_or(1)).map(move |_| key);
    let inputs =
        sequence.nondet_order.iter().enumerate().flat_map(each_call).map(|key: &String| {
            let nth = *calls.entry(key).and_modify(|nth| *nth += 1).or_default();
            let number = match sequence.inputs.get(key) {
                Some(Value::List(results)) => results.get(nth).and_then(number),
                Some(Value::Text(bytes)) => bytes.get(nth).map(u8::to_string),
                _ => None,
            };
            // Past the end of its list, a stub yields zero.
            Element::new("input").text(number.as_deref().unwrap_or("0"))
        });
    Element::new("testcase").children(inputs)
}

fn number(value: &Value) -> Option<String> {
    matches!(value, Value::Int(_) | Value::Float(_) | Value::Literal(_)).then(|| value.to_string())
}
