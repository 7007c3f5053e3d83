//! `kpath sweep`.

use std::collections::BTreeSet;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::output::{lock_folder, write_locked};
use super::status::Status;
use super::study::{DataArgs, OutputArgs, studied};
use crate::emit::folder::Lock;
use crate::emit::{self, study_text::sweep as shown};
use crate::exec::process;
use crate::job::arguments::SourceArgs;
use crate::job::report_builder::{self, FunctionResult};
use crate::job::stored;
use crate::job::workload::Workload;
use crate::model::report::Report;
use crate::model::study::{Sweep, Sweeps};
use crate::model::value::describe;
use crate::study::sweep::sweep;

const FILE_NAME: &str = "sweep.json";
/// Each size takes about a second, so a longer list is likely a slip.
const MOST_SIZES: u64 = 1_000;
/// The greatest value of `--max-len`, which a size replaces.
const LARGEST_SIZE: u64 = 1 << 31;
/// The characters of a finding's input that a note shows, since an input can be very long.
const SHOWN_INPUT: usize = 200;

#[derive(clap::Args)]
#[command(mut_arg("values", |arg| arg.help("Inclusive domain of each number that no clause bounds, sizes aside [default: 0..999]")))]
#[command(mut_arg("k", |arg| arg.hide(true)))]
pub struct Args {
    #[command(flatten)]
    data: DataArgs,
    /// One sweep for each of these sizes, as in 2,3,5..8; a size replaces the bound of every length
    #[arg(long, value_name = "LIST")]
    sizes: Option<Sizes>,
    /// The last round [default: until saturation, or the end of the budget]
    #[arg(long, value_name = "K")]
    max_k: Option<u64>,
    /// Do not fold a long table; with --sizes, show the rounds of each
    #[arg(long)]
    all_rows: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    sources: SourceArgs,
}

/// Not empty, and in rising order.
#[derive(Clone)]
struct Sizes(Vec<u64>);

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut sizes = BTreeSet::new();
        for part in text.split(',') {
            let (first, last) = part.split_once("..").unwrap_or((part, part));
            match (first.trim().parse::<u64>(), last.trim().parse()) {
                (Ok(first), Ok(last @ ..=LARGEST_SIZE)) if first <= last => {
                    sizes.extend((first..=last).take(MOST_SIZES as usize + 1))
                }
                _ => return Err(format!("`{part}` is no size or range of sizes; write 2,3,5..8")),
            }
        }
        match sizes.len() as u64 {
            ..=MOST_SIZES => Ok(Sizes(sizes.into_iter().collect())),
            _ => Err(format!("give at most {MOST_SIZES} sizes")),
        }
    }
}

/// What the process that swept one size sends back.
#[derive(Serialize, Deserialize)]
struct SizeResult {
    sweep: Sweep,
    has_findings: bool,
    tests: Option<FunctionResult>,
}

pub fn run(args: &Args) -> Result<Status> {
    ensure!(
        args.sources.options.k.is_none(),
        "-k filters the paths of `gen`, while a sweep tries each k itself; --max-k sets its last round"
    );
    let workload = Workload::load(&args.sources)?;
    let chosen = workload.only_function()?;
    args.output.check(&[FILE_NAME, stored::file::FILE_NAME, "Makefile", emit::html::FILE_NAME])?;
    let folder = args.output.folder.as_deref();
    let lock = folder.map(|folder| claim(folder, &chosen.name)).transpose()?;
    let build = workload.build_for_sweeps(&workload.functions)?;
    let sizes =
        args.sizes.as_ref().map_or(vec![None], |sizes| sizes.0.iter().copied().map(Some).collect());
    let at_size = |index: usize| {
        let mut result =
            sweep(&studied(&build, chosen), sizes[index], args.data.kind(), args.max_k)?;
        let findings = result.findings();
        let has_findings = !findings.is_empty();
        result.sweep.notes.extend(findings.iter().map(|finding| {
            let (kind, inputs) = (finding.kind.name(), describe(&finding.sequence.inputs));
            format!(
                "finding: {kind} at {}:{}, with {inputs:.SHOWN_INPUT$}",
                finding.file, finding.line
            )
        }));
        // The largest size has the paths of the smaller ones, so it alone gives the tests.
        let wanted = args.output.folder.is_some() && index + 1 == sizes.len();
        let report = wanted.then(|| result.report(findings, workload.jobs)).transpose()?;
        let tests = report.map(|report| FunctionResult::of(&result.target, report));
        Ok(SizeResult { sweep: result.sweep, has_findings, tests })
    };
    let (mut sweeps, mut found, mut tested) = (Vec::<Sweep>::new(), false, Vec::new());
    let results = process::map(sizes.len(), |running| running < workload.jobs, |_| (), at_size);
    for (size, result) in sizes.iter().zip(results) {
        let at = size.map(|size| format!(" at size {size}")).unwrap_or_default();
        let result = result.with_context(|| format!("{}{at}", chosen.name))?;
        sweeps.push(result.sweep);
        found |= result.has_findings;
        tested.extend(result.tests);
    }
    let series = Sweeps { sweeps };
    let json = match args.sizes {
        Some(_) => serde_json::to_value(&series),
        None => serde_json::to_value(&series.sweeps[0]),
    }?;
    if let Some((folder, lock)) = folder.zip(lock) {
        write(
            &lock,
            folder,
            &json,
            &series.sweeps,
            &report_builder::build(&workload.sources, tested),
        )?;
    }
    let notes = series.sweeps.iter().flat_map(|sweep| &sweep.notes);
    args.output.print(
        &json,
        || shown::csv(&series.sweeps),
        || text(args, &series.sweeps),
        notes,
    )?;
    Ok(if found { Status::Found } else { Status::Done })
}

fn text(args: &Args, sweeps: &[Sweep]) -> String {
    if args.sizes.is_none() {
        return shown::text(&sweeps[0], !args.all_rows);
    }
    let rounds =
        sweeps.iter().filter(|_| args.all_rows).map(|sweep| shown::text(sweep, false) + "\n");
    rounds.chain([shown::levels(sweeps)]).collect()
}

/// Locks the folder, unless it has tests that a sweep of `function` does not make again.
fn claim(folder: &Path, function: &str) -> Result<Lock> {
    let lock = lock_folder(folder)?;
    if folder.join(stored::file::FILE_NAME).exists() {
        let is_of_function = |report: Report| report.functions.iter().all(|it| it.name == function);
        // `gen` and `merge` remove the file of a sweep.
        ensure!(
            folder.join(FILE_NAME).exists() && is_of_function(stored::file::read(folder)?),
            "{} has tests that a sweep of `{function}` would replace; choose another folder with -o",
            folder.display()
        );
    }
    Ok(lock)
}

fn write(
    lock: &Lock,
    folder: &Path,
    result: &serde_json::Value,
    sweeps: &[Sweep],
    report: &Report,
) -> Result<()> {
    let mut files = emit::outputs::files(report, folder, &[])?;
    files.add(FILE_NAME, emit::json::text(result)?);
    files.add(emit::html::FILE_NAME, emit::html::sweeps(sweeps, report));
    write_locked(lock, folder, &files)
}
