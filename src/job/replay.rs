//! Runs the inputs of a report on today's sources.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::config::nearest;
use super::recall::Recall;
use super::request::{Choice, Workload, open_files};
use super::{rerun, spread};
use crate::exec::build::Build;
use crate::exec::target::{Sizing, Target};
use crate::frontend::files::SourceFile;
use crate::frontend::flags;
use crate::frontend::project::Project;
use crate::model::replay::{FunctionReplay, Replay};
use crate::model::report::{FunctionReport, Report};

pub struct Options<'a> {
    /// The functions to replay; all, if it is empty.
    pub functions: &'a [String],
    /// Added to the stored flags.
    pub clang_args: &'a [String],
    pub jobs: usize,
}

/// The report's paths must be today's; see [`super::relocate`].
pub fn replay(report: &Report, options: &Options<'_>) -> Result<Replay> {
    let stored = chosen(report, options.functions)?;
    let clauses: Vec<String> =
        report.functions.iter().flat_map(|own| own.settings.require.iter().cloned()).collect();
    let link: Vec<PathBuf> = report.libraries.iter().map(PathBuf::from).collect();
    let (project, libraries) = open_files(&files(report, options.clang_args)?, &link, &clauses)?;

    let mut functions: Vec<FunctionReplay> = stored.iter().map(|own| heading(own)).collect();
    let mut choices: Vec<(usize, Choice)> = Vec::new();
    for (index, function) in stored.iter().enumerate() {
        let (name, settings) = (function.name.clone(), function.settings.clone());
        match unit_of(&project, report, function) {
            Ok(unit) => choices.push((index, Choice { unit, name, settings })),
            Err(reason) => functions[index].reason = Some(reason),
        }
    }
    choices.sort_by_key(|(_, choice)| choice.unit);
    let (indexes, choices): (Vec<usize>, Vec<Choice>) = choices.into_iter().unzip();
    let workload = Workload::new(project, libraries, choices, options.jobs)?;
    let rerun = |build: &Build<'_>, nth: usize| {
        let choice = &workload.choices[nth];
        let target = Target::new(build, &choice.name, &choice.settings, Sizing::default())
            .map_err(|failure| choice.cannot(failure))?;
        Ok(rerun::differences(&target, &Recall::new(report, stored[indexes[nth]], &target)))
    };
    for (&index, result) in indexes.iter().zip(spread::map(&workload, 0..indexes.len(), rerun)) {
        match result {
            Ok(differences) => functions[index].differences = differences,
            Err(reason) => functions[index].reason = Some(reason),
        }
    }
    let count = |own: &FunctionReplay| own.differences.len() + usize::from(own.reason.is_some());
    Ok(Replay { differences: functions.iter().map(count).sum(), functions })
}

/// Those that have an input to run.
fn chosen<'a>(report: &'a Report, names: &[String]) -> Result<Vec<&'a FunctionReport>> {
    let all = || report.functions.iter().map(|function| function.name.as_str());
    if let Some(name) = names.iter().find(|name| all().all(|known| known != *name)) {
        match nearest(name, all()) {
            Some(near) => bail!("the report has no function `{name}`; did you mean `{near}`?"),
            None => bail!("the report has no function `{name}`; leave -f out to replay all"),
        }
    }
    let is_chosen = |function: &&FunctionReport| {
        (names.is_empty() || names.contains(&function.name))
            && function.tests.len() + function.findings.len() > 0
    };
    Ok(report.functions.iter().filter(is_chosen).collect())
}

fn heading(function: &FunctionReport) -> FunctionReplay {
    FunctionReplay {
        name: function.name.clone(),
        file: function.file.clone(),
        tests: function.tests.len(),
        findings: function.findings.len(),
        ..FunctionReplay::default()
    }
}

/// The report's sources that are still there.
fn files(report: &Report, clang_args: &[String]) -> Result<Vec<SourceFile>> {
    let here = std::env::current_dir().unwrap_or_default();
    let added = flags::from_user(clang_args, &here);
    let present = report.sources.iter().filter(|source| Path::new(&source.path).is_file());
    let files: Vec<SourceFile> = present
        .map(|source| {
            let path = PathBuf::from(&source.path);
            SourceFile {
                // The stored name may mean another file, seen from here.
                name: path.strip_prefix(&here).unwrap_or(&path).to_string_lossy().into_owned(),
                flags: [flags::given(source), added.clone()].concat(),
                path,
                named: true,
                tested: true,
            }
        })
        .collect();
    match report.sources.first() {
        Some(source) if files.is_empty() => bail!(
            "{} was not found, there or near the report; say where it is now with --remap OLD=NEW",
            source.path
        ),
        _ => Ok(files),
    }
}

/// The unit that defines a function today: its own, or else one that it has moved to.
fn unit_of(project: &Project, report: &Report, function: &FunctionReport) -> Result<usize, String> {
    let path = &report.sources[function.source].path;
    // A static function of the same name, which another file had all along, is not this one.
    let had_its_own = |other: &String| {
        let is_there = |own: &FunctionReport| report.sources[own.source].path == *other;
        report.functions.iter().any(|own| own.name == function.name && is_there(own))
    };
    let defining = || {
        let units = project.units.iter().enumerate();
        units.filter(|(_, unit)| unit.function(&function.name).is_some())
    };
    (defining().find(|(_, unit)| unit.source.path == *path))
        .or_else(|| defining().find(|(_, unit)| !had_its_own(&unit.source.path)))
        .map(|(index, _)| index)
        .ok_or_else(|| match Path::new(path).is_file() {
            true => "it is no longer defined".to_owned(),
            false => format!("its file {path} is gone; if that has moved, use --remap OLD=NEW"),
        })
}
