//! `kpath gen`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::destination::Destination;
use super::output::{DEFAULT_FOLDER, show_report};
use super::status::Status;
use super::verification::leave_out_failing_tests;
use crate::emit::folder::Files;
use crate::emit::outputs::Format;
use crate::job::arguments::SourceArgs;
use crate::job::cache::Cache;
use crate::job::config::FailOn;
use crate::job::project_paths::project_paths;
use crate::job::shards::assignment::{self, Assignment};
use crate::job::stored::keep::{self, Removal};
use crate::job::stored::resume;
use crate::job::workload::Workload;
use crate::job::{generate, report_builder, suite};
use crate::model::places;
use crate::model::report::{Report, Shard};
use crate::model::verifier::Property;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the report and the tests [default: kpath-out]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Further formats to write, separated by commas
    #[arg(long, value_name = "FORMAT", value_delimiter = ',')]
    emit: Vec<Format>,
    /// A property file of Test-Comp: seek its goal from its entry function, and write the suite for it
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    property: Option<PathBuf>,
    /// Start from the inputs of the report in DIR, and keep the tests that still hold
    #[arg(long)]
    resume: bool,
    /// Search every function, even one whose result from the last run in DIR still stands
    #[arg(long)]
    no_cache: bool,
    /// Do not build and run the tests before writing them
    #[arg(long)]
    no_verify: bool,
    /// Do share I of N: of the functions or, if there is one, of its search; `merge` joins them
    #[arg(long, value_name = "I/N", value_parser = assignment::parse)]
    shard: Option<Shard>,
    /// Which findings give the exit status 1 [default: any]
    #[arg(long, value_name = "FINDINGS")]
    fail_on: Option<FailOn>,
    /// Print the report as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sources: SourceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let property = args.property.as_deref().map(read_property).transpose()?;
    let (mut sources, mut formats) = (args.sources.clone(), args.emit.clone());
    if let Some(property) = &property {
        sources.functions.push(property.entry.clone());
        formats.extend((!formats.contains(&Format::Testcomp)).then_some(Format::Testcomp));
    }
    let (mut workload, config) = Workload::load_with_config(&sources)?;
    for chosen in &mut workload.functions {
        chosen.settings.property = property.clone().filter(|it| it.entry == chosen.name);
        // Neither goal has any use for the inputs that kill mutants.
        chosen.settings.no_mutants |= chosen.settings.property.is_some();
    }
    let folder = args.output.as_ref().or(config.project.output.as_ref());
    let folder = folder.map_or(Path::new(DEFAULT_FOLDER), PathBuf::as_path);
    let destination = Destination::open(folder, &formats, project_paths(&sources, &config))?;
    let earlier = earlier_report(&destination, &workload, args.resume)?;
    let resumed = earlier.as_ref().filter(|_| args.resume);
    let assignment = args.shard.map(|shard| Assignment::new(&workload, shard)).transpose()?;

    // The result of a resumed search, or of a part of a job, is not that of a fresh run.
    let cache = match args.no_cache || args.resume || assignment.is_some() {
        true => Cache::default(),
        false => Cache::open(folder, &workload),
    };
    let results = generate::search_all(&workload, &cache, resumed, assignment.as_ref());
    let contract_errors: Vec<String> = (results.iter().filter(|result| result.has_bad_contract))
        .map(|result| {
            format!(
                "{}: {}",
                result.report.name,
                result.report.reason.as_deref().unwrap_or_default()
            )
        })
        .collect();
    // A shard writes its report all the same, or the others could not be merged.
    if contract_errors.len() == results.len() && assignment.is_none() {
        bail!("{}", contract_errors.join("\nkpath: "));
    }
    let mut report = report_builder::build(&workload.sources, results);
    // A shard does not know all the callers, so `merge` does this for it.
    if assignment.is_none() {
        suite::settle(&mut report);
    }
    if let Some(earlier) = resumed.filter(|_| report.interrupted || !contract_errors.is_empty())
        && let Some(function) = resume::first_unsearched(earlier, &report)
    {
        contract_errors.iter().for_each(|reason| eprintln!("kpath: {reason}"));
        let (folder, name) = (folder.display(), &function.name);
        eprintln!("kpath: {folder} is left as it is, since `{name}` would lose its stored tests");
        return Ok(Status::Failed);
    }

    let mut files = Files::default();
    let paths = assignment.map(|assignment| assignment.mark(&mut report)).transpose()?.flatten();
    paths.into_iter().for_each(|paths| files.add(assignment::PATHS_FILE, paths));
    let removal = |unit, name: &str| removal(&workload, &sources, unit, name);
    let mut combined = keep::combine(earlier, &report, Some(&removal));
    if !args.no_verify && !config.project.no_verify {
        leave_out_failing_tests(&mut combined, &cache, report.interrupted, workload.jobs)?;
        combined.pass_tests_back(&mut report);
    }
    // Tests may have been left out, and kept ones may go through the job's functions.
    suite::assess(&mut combined.report);
    suite::assess(&mut report);
    destination.write(&combined, &report, files)?;
    cache.save(folder, &combined.report);
    let status = show_report(
        &report,
        folder,
        args.json,
        args.fail_on.or(config.project.fail_on).unwrap_or_default(),
    )?;
    contract_errors.iter().for_each(|reason| eprintln!("kpath: {reason}"));
    Ok(if contract_errors.is_empty() { status } else { Status::Failed })
}

fn read_property(file: &Path) -> Result<Property> {
    let text =
        std::fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?;
    Property::parse(&text).filter(|it| it.entry == "main").with_context(|| {
        format!(
            "{} has no goal that kpath knows; it takes those of Test-Comp for `main`, coverage-branches.prp \
             and coverage-error-call.prp",
            file.display()
        )
    })
}

/// A missing report is no error, so that the same command serves the first time and later.
fn earlier_report(
    destination: &Destination<'_>,
    workload: &Workload,
    resumes: bool,
) -> Result<Option<Report>> {
    let mut earlier = destination.earlier_report(resumes)?;
    if earlier.is_none() && resumes {
        let folder = destination.folder.display();
        eprintln!("note: {folder} has no report to resume from; starting afresh");
    }
    if let Some(earlier) = &mut earlier {
        places::rename_files(earlier, |_, path| Some(workload.sources.project.display_name(path)));
    }
    Ok(earlier)
}

/// Why the stored tests go of a function that this job has parsed and not searched, if they do.
fn removal(workload: &Workload, args: &SourceArgs, unit: usize, name: &str) -> Option<Removal> {
    let project = &workload.sources.project;
    if project.units[unit].function(name).is_none() {
        return Some(Removal::FunctionGone);
    }
    let is_tested_by_default = project.tested[unit]
        && name != "main"
        && project.units[unit].own_functions().iter().any(|function| function.name == name);
    (args.functions.is_empty() && is_tested_by_default).then_some(Removal::Excluded)
}
