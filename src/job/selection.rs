//! Chooses the functions to work on, and gives each its settings.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, anyhow, bail};

use super::arguments::SourceArgs;
use super::config::{Config, FunctionConfig};
use super::options::Options;
use super::typos::nearest;
use crate::contract::facts::check_names;
use crate::contract::parse_clauses;
use crate::contract::subject::Subject;
use crate::exec::oracle;
use crate::exec::target::PlanError;
use crate::frontend::project::Project;
use crate::frontend::unit::{Function, Unit};
use crate::model::settings::Settings;

#[derive(Clone, Debug)]
pub struct ChosenFunction {
    /// The index of the unit that defines it, among the project's.
    pub unit: usize,
    pub name: String,
    pub settings: Settings,
    /// The user has asked for it by name.
    pub is_named: bool,
}

impl ChosenFunction {
    /// The error for a command that cannot go on without this function.
    pub fn error(&self, failure: PlanError) -> anyhow::Error {
        let (PlanError::Unsupported(reason) | PlanError::Contract(reason)) = failure;
        anyhow!("{}: {reason}", self.name)
    }
}

/// A function, and the index of the unit that defines it.
#[derive(Clone, Copy)]
struct DefinedFunction<'a> {
    unit: usize,
    function: &'a Function,
}

/// At least one function, in the order of the units.
pub fn choose(
    args: &SourceArgs,
    project: &Project,
    config: &Config,
) -> Result<Vec<ChosenFunction>> {
    let mut chosen = match args.functions.is_empty() {
        true => default_functions(args, project, config),
        false => named_functions(&args.functions, project)?,
    };
    // A function of a header is tested once, however many files include it.
    let mut seen = BTreeSet::new();
    chosen.retain(|&DefinedFunction { function, .. }| {
        seen.insert((Path::new(&function.path).canonicalize().ok(), function.line, &function.name))
    });
    chosen.sort_by_key(|definition| definition.unit);
    if chosen.is_empty() {
        let has_main = tested_units(project).any(|(_, unit)| unit.source.has_main);
        bail!(
            "there is no function to test; {}",
            if has_main { "`-f main` tests main" } else { "name a file that defines one" }
        );
    }
    // Files on the command line may be only some of those that `kpath.toml` speaks of.
    let is_defined =
        |name: &&String| project.units.iter().any(|unit| unit.function(name).is_some());
    if args.files.is_empty()
        && let Some(name) = config.functions.keys().find(|name| !is_defined(name))
    {
        bail!("kpath.toml has [function.{name}], but {}", unknown_function(name, project));
    }
    let with_settings = |&definition: &DefinedFunction<'_>| {
        let name = definition.function.name.clone();
        // From the weakest source of options to the strongest.
        let mut settings = Settings::default();
        options_for(definition, &config.options, &chosen, project).apply(&mut settings);
        if let Some(table) = config.functions.get(&name) {
            table.options.apply(&mut settings);
        }
        options_for(definition, &args.options, &chosen, project).apply(&mut settings);
        let most = settings.most_steps_in_time();
        if settings.limits.max_steps > most {
            eprintln!(
                "note: {name}: --time leaves a run only {most} steps; raise it for all of --max-steps"
            );
            settings.limits.max_steps = most;
        }
        ChosenFunction {
            unit: definition.unit,
            name,
            settings,
            is_named: !args.functions.is_empty(),
        }
    };
    Ok(chosen.iter().map(with_settings).collect())
}

/// The units whose functions are tested, with their indexes. The other units only supply callees.
fn tested_units(project: &Project) -> impl Iterator<Item = (usize, &Unit)> {
    project.units.iter().enumerate().filter(|(index, _)| project.tested[*index])
}

/// Every definition of each name, since several units may have a static function of one name.
fn named_functions<'a>(names: &[String], project: &'a Project) -> Result<Vec<DefinedFunction<'a>>> {
    let mut definitions = Vec::new();
    for name in names {
        let mut found = tested_units(project)
            .filter_map(|(index, unit)| {
                Some(DefinedFunction { unit: index, function: unit.function(name)? })
            })
            .peekable();
        found.peek().ok_or_else(|| unknown_function(name, project))?;
        definitions.extend(found);
    }
    Ok(definitions)
}

/// All but `main`, the oracles, and those that `kpath.toml` skips.
fn default_functions<'a>(
    args: &SourceArgs,
    project: &'a Project,
    config: &Config,
) -> Vec<DefinedFunction<'a>> {
    let options = config
        .functions
        .values()
        .map(|table| &table.options)
        .chain([&config.options, &args.options]);
    let oracles: Vec<&String> = options.filter_map(|options| options.oracle.as_ref()).collect();
    let is_wanted = |name: &String| {
        let is_skipped =
            matches!(config.functions.get(name), Some(FunctionConfig { skip: true, .. }));
        name != "main" && !oracles.contains(&name) && !is_skipped
    };
    tested_units(project)
        .flat_map(|(index, unit)| {
            unit.own_functions()
                .into_iter()
                .map(move |function| DefinedFunction { unit: index, function })
        })
        .filter(|definition| is_wanted(&definition.function.name))
        .collect()
}

/// Narrows options that are given for all functions to one of them. A clause or an oracle goes only
/// to the functions that it fits. One that fits none goes to all, so that its mistake is reported.
fn options_for(
    definition: DefinedFunction<'_>,
    general: &Options,
    chosen: &[DefinedFunction<'_>],
    project: &Project,
) -> Options {
    let applies = |fits: &dyn Fn(&Unit, &Function) -> bool| {
        let fits = |other: &DefinedFunction<'_>| fits(&project.units[other.unit], other.function);
        fits(&definition) || !chosen.iter().any(fits)
    };
    let mut options = general.clone();
    options.require.retain(|clause| applies(&|unit, function| speaks_of(clause, unit, function)));
    options.oracle.take_if(|oracle| {
        !applies(&|unit, function| oracle::check_signature(unit, function, oracle).is_ok())
    });
    options
}

/// Whether all the names in a clause are parameters of the function, or globals that it mentions.
fn speaks_of(clause: &str, unit: &Unit, function: &Function) -> bool {
    let globals: Vec<_> = unit.globals.iter().map(|global| global.variable.clone()).collect();
    let subject =
        Subject { types: &unit.source.types, params: &function.params, globals: &globals };
    parse_clauses(clause, &unit.macros).iter().all(|parsed| {
        parsed.as_ref().is_ok_and(|clause| check_names(&clause.expr, subject, &[]).is_ok())
    })
}

fn unknown_function(name: &str, project: &Project) -> anyhow::Error {
    let names = project
        .units
        .iter()
        .flat_map(|unit| &unit.functions)
        .map(|function| function.name.as_str());
    match nearest(name, names) {
        Some(near) if near != name => {
            anyhow!("no function `{name}` is defined; did you mean `{near}`?")
        }
        _ => anyhow!(
            "no function `{name}` is defined in the given files; `kpath list` shows those that are"
        ),
    }
}
