//! `kpath gen`.

use std::path::PathBuf;

use anyhow::Result;

use super::Status;
use crate::emit::{self, outputs::Format};
use crate::job::request::Request;
use crate::job::{assemble, generate, stored};

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the report and the tests [default: kpath-out]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Further formats to write, separated by commas
    #[arg(long, value_name = "FORMAT", value_delimiter = ',')]
    emit: Vec<Format>,
    /// Print the report as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    request: Request,
}

pub fn run(args: &Args) -> Result<Status> {
    let workload = args.request.load()?;
    let folder =
        args.output.clone().or(workload.output.clone()).unwrap_or_else(|| "kpath-out".into());
    stored::check_replaceable(&folder)?;
    emit::folder::check(&folder, &["report.json", "Makefile"])?;
    let finished = generate::search_all(&workload);
    let refused: Vec<String> = (finished.iter().filter(|one| one.contract_fails))
        .map(|one| {
            format!("{}: {}", one.report.name, one.report.reason.as_deref().unwrap_or_default())
        })
        .collect();
    if refused.len() == finished.len() {
        anyhow::bail!("{}", refused.join("\nkpath: "));
    }
    let report = assemble::report(&workload.sources, finished);
    emit::folder::write(&folder, &emit::outputs::files(&report, &folder, &args.emit)?)?;
    eprint!("{}", emit::summary::warnings(&report));
    if args.json {
        super::print_json(&report)
    } else {
        super::print(&emit::summary::text(&report, &folder))
    }?;
    refused.iter().for_each(|reason| eprintln!("kpath: {reason}"));
    Ok(if !refused.is_empty() {
        Status::Failed
    } else if report.has_findings() {
        Status::Found
    } else {
        Status::Done
    })
}
