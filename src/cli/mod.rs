//! The command line, with one file for each command. They share [`status`], [`output`] and
//! [`verbose`]; [`study`] has what `sweep`, `predict` and `compare` have in common.

mod compare;
mod default_command;
mod destination;
mod diff;
mod generate;
mod instrument;
mod list;
mod manual;
mod merge;
mod output;
mod predict;
mod replay;
mod status;
mod study;
mod sweep;
mod trace;
mod verbose;
mod verification;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser, Subcommand};

use self::default_command::with_default_command;
use self::status::Status;
use crate::exec::{job_state, process, stack};
use crate::job::config;

const AFTER_HELP: &str = "\
`kpath FILE...` is short for `kpath gen FILE...`; `kpath gen --help` has its options.

Exit status: 0 done; 1 done, with findings or differences; 2 the job could not be done.";

/// Finds the feasible paths of C functions, and writes one passing test for each
#[derive(Parser)]
#[command(name = "kpath", version, after_help = AFTER_HELP, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Say what kpath does, and list every guess, untaken branch and finding
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Find paths and write tests (the default)
    Gen(generate::Args),
    /// Show functions, their conditions, and the contract stated or guessed
    List(list::Args),
    /// Show the path of one input
    Trace(trace::Args),
    /// Cap loops at k = 0, 1, 2, ... turns, and find k_L, k_S and lmax
    Sweep(sweep::Args),
    /// Foretell k_L, k_S and lmax at a large size from small ones
    Predict(predict::Args),
    /// Set our paths beside PathCrawler's, or those of another report
    Compare(compare::Args),
    /// Write IR that logs its path, to link into any program
    Instrument(instrument::Args),
    /// Run stored inputs on today's source, and list what has changed
    Replay(replay::Args),
    /// Find inputs on which two versions of the code behave differently
    Diff(diff::Args),
    /// Join the results of shards
    Merge(merge::Args),
    /// Print completions for a shell
    Completions(manual::CompletionsArgs),
    /// Write man pages
    Man(manual::ManArgs),
}

pub fn main() -> ExitCode {
    let has_config = Path::new(config::FILE_NAME).is_file();
    let arguments =
        with_default_command(std::env::args_os().collect(), &Cli::command(), has_config);
    let Cli { command, verbose } = Cli::parse_from(arguments);
    verbose::install(verbose);
    stack::enlarge();
    process::use_one_heap();
    process::silence_panics();
    let status = process::guarded(|| {
        job_state::catch_interrupts().context("cannot share memory between processes")?;
        match command {
            Command::Gen(args) => generate::run(&args),
            Command::List(args) => list::run(&args),
            Command::Trace(args) => trace::run(&args),
            Command::Sweep(args) => sweep::run(&args),
            Command::Predict(args) => predict::run(&args),
            Command::Compare(args) => compare::run(&args),
            Command::Instrument(args) => instrument::run(&args),
            Command::Replay(args) => replay::run(&args),
            Command::Diff(args) => diff::run(&args),
            Command::Merge(args) => merge::run(&args),
            Command::Completions(args) => manual::completions(&args, Cli::command()),
            Command::Man(args) => manual::man(&args, Cli::command()),
        }
    });
    ExitCode::from(match status {
        Ok(_) if job_state::interrupted() => Status::Interrupted,
        Ok(status) => status,
        Err(_) if job_state::interrupted() => {
            eprintln!("kpath: interrupted before there was anything to write");
            Status::Interrupted
        }
        Err(error) => {
            eprintln!("kpath: {error:#}");
            Status::Failed
        }
    } as u8)
}
