//! `kpath replay`: runs the inputs of a report on the current sources.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::mapping::StoredFunction;
use super::{differences, groups};
use crate::exec::build::Build;
use crate::exec::target::Sizing;
use crate::frontend::files::SourceFile;
use crate::frontend::flags::{self, Differences};
use crate::frontend::project::Project;
use crate::job::parallel::{self, WithMutants};
use crate::job::selection::ChosenFunction;
use crate::job::typos::nearest;
use crate::job::workload::{Workload, parse_files, warn};
use crate::model::replay::{FunctionReplay, Replay};
use crate::model::report::{FunctionReport, Report};
use crate::search::revision;

pub struct Options<'a> {
    /// The functions to replay; all, if it is empty.
    pub functions: &'a [String],
    /// Added to the stored flags.
    pub clang_args: &'a [String],
    pub jobs: usize,
}

/// The report's paths must be up to date; see [`super::moves`].
pub fn replay(report: &Report, options: &Options<'_>) -> Result<Replay> {
    let stored = functions_to_replay(report, options.functions)?;
    let mut functions = Vec::new();
    for group in groups::of_sources(report) {
        let (places, chosen): (Vec<usize>, Vec<_>) = (stored.iter().copied().enumerate())
            .filter(|(_, function)| group.tested.contains(&function.source))
            .unzip();
        if !chosen.is_empty() {
            let replayed = replay_group(report, &group.sources, &chosen, options)?;
            functions.extend(places.into_iter().zip(replayed));
        }
    }
    functions.sort_by_key(|&(place, _)| place);
    let functions: Vec<_> = functions.into_iter().map(|(_, function)| function).collect();
    let count = |function: &FunctionReplay| {
        function.differences.len() + usize::from(function.reason.is_some())
    };
    Ok(Replay { differences: functions.iter().map(count).sum(), functions })
}

/// Replays the `stored` functions in a program of these sources.
fn replay_group(
    report: &Report,
    sources: &BTreeSet<usize>,
    stored: &[&FunctionReport],
    options: &Options<'_>,
) -> Result<Vec<FunctionReplay>> {
    let clauses: Vec<String> = report
        .functions
        .iter()
        .flat_map(|function| function.settings.require.iter().cloned())
        .collect();
    let link: Vec<PathBuf> = report.libraries.iter().map(PathBuf::from).collect();
    let (project, libraries) = parse_files(
        &files(report, sources, options.clang_args)?,
        &link,
        &clauses,
        &report.corrections,
    )?;

    let mut functions: Vec<FunctionReplay> =
        stored.iter().map(|function| blank_replay(function)).collect();
    // The functions that are still defined, each with its index in `stored`.
    let mut defined: Vec<(usize, ChosenFunction)> = Vec::new();
    for (index, function) in stored.iter().enumerate() {
        let (name, settings) = (function.name.clone(), function.settings.clone());
        match unit_of(&project, report, function) {
            Ok(unit) => {
                defined.push((index, ChosenFunction { unit, name, settings, is_named: true }))
            }
            Err(reason) => functions[index].reason = Some(reason),
        }
    }
    defined.sort_by_key(|(_, chosen)| chosen.unit);
    let (indexes, defined): (Vec<usize>, Vec<ChosenFunction>) = defined.into_iter().unzip();
    let workload = Workload::new(project, libraries, defined, options.jobs)?;
    let replay_one = |build: &Build<'_>, nth: usize| {
        let chosen = &workload.functions[nth];
        let target = revision::target(build, &chosen.name, &chosen.settings, Sizing::default())
            .map_err(|failure| chosen.error(failure))?;
        Ok(differences::find(&target, &StoredFunction::new(report, stored[indexes[nth]], &target)))
    };
    for (&index, result) in indexes.iter().zip(parallel::map_functions(
        &workload,
        &Vec::from_iter(0..indexes.len()),
        WithMutants::Left,
        replay_one,
    )) {
        match result {
            Ok(differences) => functions[index].differences = differences,
            Err(reason) => functions[index].reason = Some(reason),
        }
    }
    Ok(functions)
}

/// The stored functions that have an input to run, and one of the `names` if any are given.
fn functions_to_replay<'a>(
    report: &'a Report,
    names: &[String],
) -> Result<Vec<&'a FunctionReport>> {
    let stored_names = || report.functions.iter().map(|function| function.name.as_str());
    if let Some(name) = names.iter().find(|name| stored_names().all(|known| known != *name)) {
        match nearest(name, stored_names()) {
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

fn blank_replay(function: &FunctionReport) -> FunctionReplay {
    FunctionReplay {
        name: function.name.clone(),
        file: function.file.clone(),
        tests: function.test_count(),
        findings: function.findings.len(),
        ..FunctionReplay::default()
    }
}

/// The files of those `sources` that still exist.
fn files(
    report: &Report,
    sources: &BTreeSet<usize>,
    clang_args: &[String],
) -> Result<Vec<SourceFile>> {
    let here = std::env::current_dir().unwrap_or_default();
    let mut sources = sources.iter().map(|&index| &report.sources[index]);
    let (mut files, mut differences) = (Vec::new(), Differences::default());
    for source in sources.clone().filter(|source| Path::new(&source.path).is_file()) {
        let path = PathBuf::from(&source.path);
        let mut flags = flags::given(source);
        if !clang_args.is_empty() {
            let adopted = flags::with_user_flags(source, clang_args, &here)?;
            differences.merge(adopted.differences);
            flags = adopted.flags;
        }
        // The stored name may mean another file, seen from here.
        let name = path.strip_prefix(&here).unwrap_or(&path).to_string_lossy().into_owned();
        files.push(SourceFile { name, flags, path, named: true, tested: true });
    }
    warn(&differences.warnings());
    match sources.next() {
        Some(source) if files.is_empty() => bail!(
            "{} was not found, there or near the report; say where it is now with --remap OLD=NEW",
            source.path
        ),
        _ => Ok(files),
    }
}

/// The unit that defines a stored function: the same as before, or else one that it has moved to.
fn unit_of(project: &Project, report: &Report, function: &FunctionReport) -> Result<usize, String> {
    let path = &report.sources[function.source].path;
    // A static function of the same name, which another file had all along, is not this one.
    let had_namesake = |other: &String| {
        let is_there = |namesake: &FunctionReport| report.sources[namesake.source].path == *other;
        report.functions.iter().any(|namesake| namesake.name == function.name && is_there(namesake))
    };
    let defining = || {
        let units = project.units.iter().enumerate();
        units.filter(|(_, unit)| unit.function(&function.name).is_some())
    };
    (defining().find(|(_, unit)| unit.source.path == *path))
        .or_else(|| defining().find(|(_, unit)| !had_namesake(&unit.source.path)))
        .map(|(index, _)| index)
        .ok_or_else(|| match Path::new(path).is_file() {
            true => "it is no longer defined".to_owned(),
            false => format!("its file {path} is gone; if that has moved, use --remap OLD=NEW"),
        })
}
