//! `kpath trace`.

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use super::Status;
use crate::emit::summary::printable;
use crate::exec::fault;
use crate::exec::observe::{Untestable, observe};
use crate::exec::target::{Sizing, Target};
use crate::input::parse::{longest_array, parse};
use crate::job::request::Request;
use crate::model::report::FindingKind;
use crate::model::value::{Values, describe};
use crate::search::findings::run_to_the_end;

#[derive(clap::Args)]
pub struct Args {
    /// The input, as in '{"n": 2, "a": [2, 4]}'
    #[arg(long, value_name = "JSON")]
    input: String,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    request: Request,
}

#[derive(Default, Serialize, Deserialize)]
struct Trace {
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
    let workload = args.request.load()?;
    let choice = workload.only_choice()?;
    let build = workload.build(&workload.choices, false)?;
    let sizing = Sizing { room: longest_array(values.values()), ..Sizing::default() };
    let target = Target::new(&build, &choice.name, &choice.settings, sizing)
        .map_err(|failure| choice.cannot(failure))?;
    let input = parse(&target.plan, &values).context("--input does not fit the function")?;
    let trace = target.sandboxed(|machine| {
        let mut trace = Trace::default();
        match observe(machine, &input) {
            Ok(test) => return Trace { path: test.path, outputs: test.outputs, ..trace },
            Err(Untestable::DoesNotRepeat) => trace
                .notes
                .push("the result depends on uninitialised memory or on an address".to_owned()),
            Err(Untestable::Ended(ending)) => {
                let message = fault::explain(machine, ending);
                let ending = run_to_the_end(machine, &input);
                match fault::trouble(machine, ending) {
                    Some(trouble) => {
                        trace.finding = Some(TracedFinding {
                            kind: trouble.kind,
                            line: trouble.line,
                            message: fault::explain(machine, ending),
                        })
                    }
                    None => trace.notes.push(format!("the path is not whole: {message}")),
                }
            }
        }
        machine.run(&input);
        Trace { path: target.spell(machine.steps()), ..trace }
    })?;
    target.plan.warnings.iter().chain(&trace.notes).for_each(|note| eprintln!("warning: {note}"));
    if args.json {
        super::print_json(&trace)?;
    } else {
        super::print(&format!("{}\n", trace.path))?;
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
