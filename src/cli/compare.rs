//! `kpath compare`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::output::write_folder;
use super::status::Status;
use super::study::{OutputArgs, studied};
use crate::emit::{self, folder::Files, study_text::comparison as shown};
use crate::job::arguments::SourceArgs;
use crate::job::stored;
use crate::job::workload::Workload;
use crate::model::study::SuiteComparison;
use crate::study::compare::suite::ForeignSuite;
use crate::study::compare::{compare, pathcrawler};

#[derive(clap::Args)]
pub struct Args {
    /// A folder of PathCrawler's TC_*.xml files, or a kpath report or its folder
    #[arg(long, value_name = "PATH")]
    against: PathBuf,
    /// Do not fold long lists
    #[arg(long)]
    all_rows: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    sources: SourceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let workload = Workload::load(&args.sources)?;
    let chosen = workload.only_function()?;
    args.output.check(&["compare.json", emit::html::FILE_NAME])?;
    let suite = read(&args.against, &chosen.name)?;
    let build = workload.build(&workload.functions)?;
    let comparison = compare(&studied(&build, chosen), &suite, workload.jobs)?;
    if let Some(folder) = &args.output.folder {
        write(folder, &comparison)?;
    }
    let text = || shown::text(&comparison, !args.all_rows);
    args.output.print(&comparison, || shown::csv(&comparison), text, &comparison.notes)?;
    // Differences are what was asked for. Only a run that fails here is a finding.
    Ok(if comparison.failing.is_empty() { Status::Done } else { Status::Found })
}

/// The suite that `--against` names.
fn read(against: &Path, function: &str) -> Result<ForeignSuite> {
    ensure!(against.exists(), "{} does not exist; check --against", against.display());
    let (cases, file) = (pathcrawler::files(against)?, stored::file::path_of(against));
    if !cases.is_empty() {
        return pathcrawler::read(against, &cases, function);
    }
    ensure!(
        file.exists(),
        "{} has neither PathCrawler's TC_*.xml files nor a report.json; check --against",
        against.display()
    );
    let report = stored::file::read(against)?;
    match (report.functions.iter().find(|stored| stored.name == function), &report.functions[..]) {
        (Some(stored), _) | (None, [stored]) => Ok(ForeignSuite::of_report(stored, file)),
        _ => bail!("{} has no function `{function}`; choose another with -f", file.display()),
    }
}

fn write(folder: &Path, comparison: &SuiteComparison) -> Result<()> {
    let mut files = Files::default();
    files.add("compare.json", emit::json::text(comparison)?);
    files.add(emit::html::FILE_NAME, emit::html::comparison(comparison));
    write_folder(folder, &files)
}
