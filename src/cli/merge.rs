//! `kpath merge`.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::destination::Destination;
use super::output::{DEFAULT_FOLDER, show_report};
use super::status::Status;
use crate::emit::{folder::Files, outputs::Format};
use crate::job::config::FailOn;
use crate::job::shards::merge;
use crate::job::stored::{self, keep, moves};

#[derive(clap::Args)]
pub struct Args {
    /// The folders that `gen --shard I/N` wrote, all N of them
    #[arg(value_name = "DIR", required = true)]
    shards: Vec<PathBuf>,
    /// The folder for the report and the tests
    #[arg(short, long, value_name = "DIR", default_value = DEFAULT_FOLDER)]
    output: PathBuf,
    /// Further formats to write, separated by commas
    #[arg(long, value_name = "FORMAT", value_delimiter = ',')]
    emit: Vec<Format>,
    /// Which findings give the exit status 1 [default: any]
    #[arg(long, value_name = "FINDINGS")]
    fail_on: Option<FailOn>,
    /// Print the report as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let folder = &args.output;
    let replaced = folder.join(stored::file::FILE_NAME).canonicalize().ok();
    let is_replaced =
        |shard| replaced.is_some() && stored::file::path_of(shard).canonicalize().ok() == replaced;
    ensure!(
        !args.shards.iter().any(|shard| is_replaced(shard)),
        "-o names {}, which is one of the shards and would be lost; choose another folder",
        folder.display()
    );
    let destination = Destination::open(folder, &args.emit, Vec::new())?;
    let earlier = destination.earlier_report(false)?;
    let mut report = merge::merge(&args.shards)?;
    // The tests include the sources, which may lie elsewhere than where the shards ran.
    for moved in moves::update_paths(&mut report, folder, &[]) {
        log::info!("using {} in place of {}", moved.to.display(), moved.from.display());
    }
    destination.write(&keep::combine(earlier, &report, None), &report, Files::default())?;
    if report.interrupted {
        eprintln!("warning: a shard was interrupted, so the result is partial; run that one again");
    }
    show_report(&report, folder, args.json, args.fail_on.unwrap_or_default())
}
