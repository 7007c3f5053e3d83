//! `kpath diff`.

use anyhow::{Result, ensure};

use super::output::{print, print_json};
use super::status::Status;
use crate::emit;
use crate::exec::job_state::interrupted;
use crate::job::arguments::SourceArgs;
use crate::job::diff::{self, VersionWorkloads};
use crate::model::diff::Verdict;

#[derive(clap::Args)]
#[command(override_usage = "kpath diff [OPTIONS] OLD NEW [-- CLANG_ARGS]\n       \
    kpath diff [OPTIONS] --git REV FILE... [-- CLANG_ARGS]")]
pub struct Args {
    /// Take the old version of the files, and of their headers, from this revision
    #[arg(long, value_name = "REV")]
    git: Option<String>,
    /// Print the verdicts as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sources: SourceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let diff = diff::run(&VersionWorkloads::load(&args.sources, args.git.as_deref())?);
    // Half a search would pass for one that found nothing.
    ensure!(!interrupted(), "interrupted");
    if args.json { print_json(&diff) } else { print(&emit::diff::text(&diff)) }?;
    let differs = diff.functions.iter().any(|function| function.verdict == Verdict::Differs);
    Ok(if differs { Status::Found } else { Status::Done })
}
