//! `kpath trace`.

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use super::output::{print, print_json};
use super::status::Status;
use crate::emit::wording::printable;
use crate::exec::explain;
use crate::exec::fault;
use crate::exec::observe::{Untestable, observe};
use crate::exec::target::Sizing;
use crate::exec::worker::sandboxed;
use crate::input::parse::{longest_array, parse};
use crate::job::arguments::SourceArgs;
use crate::job::workload::Workload;
use crate::model::report::FindingKind;
use crate::model::value::{Values, describe};
use crate::search::revision;

#[derive(clap::Args)]
pub struct Args {
    /// The input, as in '{"n": 2, "a": [2, 4]}'
    #[arg(long, value_name = "JSON")]
    input: String,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sources: SourceArgs,
}

#[derive(Default, Serialize, Deserialize)]
struct TraceReport {
    path: String,
    outputs: Values,
    #[serde(skip_serializing_if = "Option::is_none")]
    finding: Option<TracedFinding>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct TracedFinding {
    kind: FindingKind,
    line: u32,
    message: String,
}

pub fn run(args: &Args) -> Result<Status> {
    let values: Values = serde_json::from_str(&args.input).map_err(|error| {
        anyhow!(
            "--input is not a JSON object: {error}; write it as in '{{\"n\": 2, \"a\": [2, 4]}}'"
        )
    })?;
    let workload = Workload::load(&args.sources)?;
    let chosen = workload.only_function()?;
    let build = workload.build(&workload.functions)?;
    let sizing = Sizing { room: longest_array(values.values()), ..Sizing::default() };
    let target = revision::target(&build, &chosen.name, &chosen.settings, sizing)
        .map_err(|failure| chosen.error(failure))?;
    let input = parse(&target.plan, &values).context("--input does not fit the function")?;
    let trace = sandboxed(&target, |machine| {
        let mut trace = TraceReport::default();
        match observe(machine, &input) {
            Ok(test) => {
                return TraceReport {
                    path: target.alphabet.spell(&test.path),
                    outputs: test.outputs,
                    ..trace
                };
            }
            Err(Untestable::DoesNotRepeat) => trace
                .notes
                .push("the result depends on uninitialised memory or on an address".to_owned()),
            Err(Untestable::Ended(outcome)) => {
                let message = explain::outcome(machine, outcome);
                let outcome = machine.run_to_the_end(&input);
                match fault::key_of(machine, outcome) {
                    Some(key) => {
                        trace.finding = Some(TracedFinding {
                            kind: key.kind,
                            line: key.line,
                            message: explain::final_outcome(machine, outcome),
                        })
                    }
                    None => trace.notes.push(format!("the path is not whole: {message}")),
                }
            }
        }
        // Other runs came between, so the input is run again for its steps.
        machine.run(&input);
        TraceReport { path: target.alphabet.spell(&target.path(machine.steps())), ..trace }
    })?;
    target.plan.warnings.iter().chain(&trace.notes).for_each(|note| eprintln!("warning: {note}"));
    if args.json {
        print_json(&trace)?;
    } else {
        print(&format!("{}\n", trace.path))?;
        match &trace.finding {
            Some(finding) => {
                eprintln!("{} at line {}: {}", finding.kind.name(), finding.line, finding.message)
            }
            None if !trace.outputs.is_empty() => {
                eprintln!("{}", printable(&describe(&trace.outputs)))
            }
            None => {}
        }
    }
    Ok(if trace.finding.is_some() { Status::Found } else { Status::Done })
}
