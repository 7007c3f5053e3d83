//! `kpath list`.

use std::fmt::Write;

use anyhow::Result;
use serde::Serialize;

use super::output::{print, print_json};
use super::status::Status;
use crate::emit::wording::{as_requires, printable};
use crate::exec::build::Build;
use crate::exec::target::{PlanError, Sizing, Target};
use crate::frontend::unit::Visibility;
use crate::job::arguments::SourceArgs;
use crate::job::selection::ChosenFunction;
use crate::job::workload::Workload;
use crate::model::path::Symbol;
use crate::model::report::ContractReport;
use crate::model::role::Role;
use crate::search::revision;

#[derive(clap::Args)]
pub struct Args {
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sources: SourceArgs,
}

#[derive(Default, Serialize)]
struct ListedFunction {
    name: String,
    file: String,
    line: u32,
    signature: String,
    /// The function's, then those of its callees.
    conditions: Vec<ListedCondition>,
    contract: ContractReport,
    /// The parameters, and the globals, stubs and surroundings that are inputs.
    inputs: Vec<String>,
    public: bool,
    /// What it does to the library's state, and to which types.
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<Role>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    types: Vec<String>,
    /// The members of those that the caller sets.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    members: Vec<String>,
    /// The functions that its tests may call before it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    built_with: Vec<String>,
    notes: Vec<String>,
    /// Why the function cannot be tested.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

#[derive(Serialize)]
struct ListedCondition {
    label: String,
    function: String,
    line: u32,
    text: String,
    steps: Vec<String>,
}

pub fn run(args: &Args) -> Result<Status> {
    let workload = Workload::load_with_config(&args.sources)?.0;
    let (mut entries, mut status) = (Vec::new(), Status::Done);
    for functions in workload.by_unit() {
        let names = workload.with_helpers(functions);
        let build = Build::without_code(&workload.sources, functions[0].unit, &names)?;
        for chosen in functions {
            let mut entry = blank_entry(&build, chosen);
            match revision::target(&build, &chosen.name, &chosen.settings, Sizing::default()) {
                Ok(target) => describe(&target, &mut entry),
                Err(PlanError::Unsupported(reason)) => entry.reason = Some(reason),
                Err(PlanError::Contract(reason)) => {
                    eprintln!("kpath: {}: {reason}", chosen.name);
                    (entry.reason, status) = (Some(reason), Status::Failed);
                }
            }
            entries.push(entry);
        }
    }
    match args.json {
        true => print_json(&serde_json::json!({ "functions": entries }))?,
        false => print(&printable(&entries.iter().map(text).collect::<Vec<_>>().join("\n")))?,
    }
    Ok(status)
}

fn blank_entry(build: &Build<'_>, chosen: &ChosenFunction) -> ListedFunction {
    let unit = &build.sources.project.units[chosen.unit];
    let mut entry = ListedFunction {
        name: chosen.name.clone(),
        file: unit.source.file.clone(),
        ..ListedFunction::default()
    };
    if let Some(function) = unit.function(&chosen.name) {
        (entry.line, entry.signature) = (function.line, function.declaration.clone());
        entry.public = function.visibility != Visibility::Private;
    }
    entry
}

fn describe(target: &Target<'_>, entry: &mut ListedFunction) {
    let routines = target.routines();
    let same_condition =
        |a: &Symbol, b: &Symbol| (a.routine, a.condition) == (b.routine, b.condition);
    for symbols in target.alphabet.symbols.chunk_by(same_condition) {
        let routine = routines[symbols[0].routine];
        let condition = &routine.conditions[symbols[0].condition];
        entry.conditions.push(ListedCondition {
            label: symbols[0].label.clone(),
            function: routine.name.clone(),
            line: condition.line,
            text: if condition.is_switch() {
                format!("switch ({})", condition.text)
            } else {
                condition.text.clone()
            },
            steps: symbols.iter().map(|symbol| symbol.name.clone()).collect(),
        });
    }
    entry.contract = target.plan.contract.clone();
    entry.inputs = target.plan.roots.iter().map(|root| root.name.clone()).collect();
    entry.notes = target.plan.warnings.clone();
    let Some(helpers) = &target.helpers else { return };
    let operation = helpers.tested.operation;
    let set = match operation.role {
        Role::Makes | Role::Initialises => operation.makes(),
        _ => operation.destroyed().map_or(operation.takes(), |handle| handle.types),
    };
    let types = target.build.api().types.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1);
    entry.role = Some(operation.role);
    entry.types = types.clone().map(|(_, ty)| ty.name.clone()).collect();
    entry.members = types.take(1).flat_map(|(_, ty)| ty.members.names()).cloned().collect();
    entry.built_with =
        helpers.earlier.iter().map(|it| it.operation.function.name.clone()).collect();
}

fn text(entry: &ListedFunction) -> String {
    let mut text = format!("{}:{}: {}\n", entry.file, entry.line, entry.signature);
    let width = entry.conditions.iter().map(|condition| condition.label.len()).max().unwrap_or(0);
    for condition in &entry.conditions {
        let callee = if condition.function == entry.name {
            String::new()
        } else {
            format!("  (in {})", condition.function)
        };
        let _ = writeln!(
            text,
            "  {:width$}  line {:<4} {}{callee}",
            condition.label, condition.line, condition.text
        );
    }
    let lines = (entry.contract.stated.iter().map(|clause| format!("requires {clause}")))
        .chain(entry.contract.ensures.iter().map(|clause| format!("ensures {clause}")))
        .chain(
            (!entry.contract.guessed.is_empty())
                .then(|| format!("guessed: {}", as_requires(&entry.contract.guessed))),
        )
        .chain((!entry.inputs.is_empty()).then(|| format!("inputs: {}", entry.inputs.join(", "))))
        .chain((!entry.public).then(|| "private".to_owned()))
        .chain(entry.role.map(|role| match &entry.types[..] {
            [] => format!("role: {} (static state)", role.name()),
            types => format!("role: {} {}", role.name(), types.join(", ")),
        }))
        .chain(
            (!entry.members.is_empty())
                .then(|| format!("the caller sets: {}", entry.members.join(", "))),
        )
        .chain(
            (!entry.built_with.is_empty())
                .then(|| format!("state built with: {}", entry.built_with.join(", "))),
        )
        .chain(entry.notes.iter().map(|note| format!("warning: {note}")))
        .chain(entry.reason.iter().map(|reason| format!("skipped: {reason}")));
    text.extend(lines.map(|line| format!("  {line}\n")));
    text
}
