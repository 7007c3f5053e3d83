//! One function, with the plan of its inputs, ready to be run.

use anyhow::Result;
use kpath_runtime::{hooks, library};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::build::Build;
use super::machine::Machine;
use super::process::Child;
use crate::contract::evidence::Evidence;
use crate::contract::expr::{Clause, Expr, Macros};
use crate::contract::place::rewrite;
use crate::contract::subject::Subject;
use crate::contract::{parse_annotation, parse_clauses};
use crate::frontend::glue::queue_of;
use crate::frontend::unit::{Function, Unit};
use crate::input::domain::Number;
use crate::input::draw::Dictionary;
use crate::input::plan::Plan;
use crate::input::planner::{self, Queue, Request, not_understood};
pub use crate::input::planner::{Failure, Sizing};
use crate::instrument::program::Reach;
use crate::model::ctype::{Kind, Types, Variable};
use crate::model::path::Alphabet;
use crate::model::report::Signature;
use crate::model::routine::Routine;
use crate::model::settings::Settings;
use crate::model::source::StubRole;

pub struct Target<'a> {
    pub build: &'a Build<'a>,
    pub function: &'a Function,
    pub reach: &'a Reach,
    pub settings: Settings,
    pub plan: Plan,
    pub evidence: Evidence,
    /// The globals that are inputs.
    pub globals: Vec<Variable>,
    pub alphabet: Alphabet,
    /// The program's number for each of the alphabet's symbols.
    pub branches: Vec<usize>,
    /// The inverse of that.
    symbols: Vec<usize>,
}

impl<'a> Target<'a> {
    pub fn new(
        build: &'a Build<'a>,
        name: &str,
        settings: &Settings,
        sizing: Sizing,
    ) -> Result<Self, Failure> {
        let (project, program) = (&build.sources.project, &build.program);
        let unit = &project.units[build.unit];
        let (Some(function), Some(reach)) = (unit.function(name), program.reach.get(name)) else {
            return Err(Failure::Unsupported("the compiler emits no code for it".to_owned()));
        };
        if let Some(missing) =
            reach.externals.iter().find(|symbol| build.sources.libraries.address(symbol).is_none())
        {
            return Err(Failure::Unsupported(format!(
                "it needs `{missing}`, for which kpath can make no stub; give it with --link"
            )));
        }
        if let Some(oracle) = &settings.oracle {
            check_oracle(unit, function, oracle).map_err(Failure::Contract)?;
        }
        let origin = |&routine: &usize| program.routines[routine].origin;
        let others: Vec<_> = reach.routines[1..]
            .iter()
            .map(origin)
            .map(|(u, f)| &project.units[u].functions[f].usage)
            .collect();
        let evidence = Evidence::gather(&function.usage, &others, &|callee| {
            Some(&project.callee(build.unit, callee)?.usage)
        });
        let globals = input_globals(build, function, reach);
        let (clauses, warnings) = clauses_of(function, &unit.macros, &settings.require);
        let callbacks: Vec<_> = unit
            .source
            .stubs
            .iter()
            .filter(|stub| stub.role == StubRole::Callback)
            .cloned()
            .collect();
        let mut request = Request {
            subject: Subject {
                types: &unit.source.types,
                params: &function.params,
                globals: &globals,
            },
            clauses: &clauses,
            evidence: &evidence,
            settings,
            callbacks: &callbacks,
            undefined: &unit.source.undefined_data,
            queues: queues(build, &|name| reach.stubs.contains(name)),
            reads_stdin: reach.externals.iter().any(|symbol| library::reads_stdin(symbol)),
            allocates: reach.externals.iter().any(|symbol| hooks::can_fail_to_allocate(symbol)),
            sizing,
        };
        let mut plan = planner::plan(&request)?;
        // Only now is it known which callbacks the inputs hold, whose results are inputs in turn.
        if !plan.callbacks.is_empty() {
            request.queues =
                queues(build, &|name| reach.stubs.contains(name) || plan.callbacks.contains(name));
            plan = planner::plan(&request)?;
        }
        plan.warnings.splice(0..0, warnings);
        let routines: Vec<_> =
            reach.routines.iter().map(|&routine| &program.routines[routine].routine).collect();
        let branches: Vec<usize> =
            reach.routines.iter().flat_map(|&routine| program.branches_of(routine)).collect();
        let mut symbols = vec![usize::MAX; program.branches.len()];
        branches.iter().enumerate().for_each(|(symbol, &branch)| symbols[branch] = symbol);
        let alphabet = Alphabet::new(&routines, settings.notation);
        Ok(Target {
            build,
            function,
            reach,
            settings: settings.clone(),
            plan,
            evidence,
            globals,
            alphabet,
            branches,
            symbols,
        })
    }

    pub fn unit(&self) -> &'a Unit {
        &self.build.sources.project.units[self.build.unit]
    }

    pub fn types(&self) -> &'a Types {
        &self.unit().source.types
    }

    /// Its own routine, then those of its callees.
    pub fn routines(&self) -> Vec<&'a Routine> {
        self.reach
            .routines
            .iter()
            .map(|&routine| &self.build.program.routines[routine].routine)
            .collect()
    }

    pub fn signature(&self) -> Signature {
        let params = self.function.params.iter().map(|param| param.variable.clone()).collect();
        Signature { returns: self.function.returns, params, globals: self.globals.clone() }
    }

    /// The position of a step in the alphabet.
    pub fn symbol(&self, step: u16) -> Option<usize> {
        self.symbols.get(usize::from(step)).copied().filter(|&symbol| symbol != usize::MAX)
    }

    pub fn spell(&self, steps: &[u16]) -> String {
        self.alphabet.spell(steps.iter().filter_map(|&step| self.symbol(step)))
    }

    pub fn dictionary(&self) -> Dictionary {
        let integers =
            self.reach.integers.union(&self.reach.offsets).map(|&n| Number::Whole(n.into()));
        let in_words = self.reach.strings.iter().flatten().copied();
        let bytes: std::collections::BTreeSet<u8> = self
            .reach
            .integers
            .iter()
            .filter_map(|&n| u8::try_from(n).ok())
            .chain(in_words)
            .collect();
        Dictionary {
            numbers: integers.chain(self.reach.reals.iter().map(|&x| Number::Real(x))).collect(),
            bytes: bytes.into_iter().collect(),
            words: self.reach.strings.iter().cloned().collect(),
        }
    }

    /// Runs `body` in a fresh, sandboxed process, where it can call the function. It cannot print,
    /// or touch any file.
    pub fn sandboxed<T: Serialize + DeserializeOwned>(
        &self,
        body: impl FnOnce(&mut Machine<'_>) -> T,
    ) -> Result<T> {
        Child::compute(|channel| Ok(body(&mut Machine::start(self, channel)?)))?.result()
    }
}

/// The clauses of the function's comments and of the settings, and warnings about the rest.
pub fn clauses_of(
    function: &Function,
    macros: &Macros,
    required: &[String],
) -> (Vec<Clause>, Vec<String>) {
    let own_names: Vec<&String> =
        function.params.iter().map(|param| &param.variable.name).collect();
    let mut macros = macros.clone();
    macros.retain(|name, _| !own_names.contains(&name));
    let mut parsed = Vec::new();
    for annotation in &function.annotations {
        // A prototype may have other names for the parameters.
        let rename = |part: &Expr| {
            let position = annotation
                .params
                .iter()
                .position(|name| matches!(part, Expr::Name(own) if own == name))?;
            Some(Expr::Name((*own_names.get(position)?).clone()))
        };
        parsed.extend(parse_annotation(&annotation.text, &macros).into_iter().map(|result| {
            result.map(|clause| match rewrite(&clause.expr, &rename) {
                same if same == clause.expr => clause,
                expr => Clause { text: expr.to_string(), expr },
            })
        }));
    }
    parsed.extend(required.iter().flat_map(|text| parse_clauses(text, &macros)));
    let warnings = parsed
        .iter()
        .filter_map(|r| r.as_ref().err())
        .map(|r| not_understood(&r.text, &r.reason))
        .collect();
    (parsed.into_iter().flatten().collect(), warnings)
}

/// Those that the function reads, that a test can set, and that could hold something else.
fn input_globals(build: &Build<'_>, function: &Function, reach: &Reach) -> Vec<Variable> {
    // A program starts with its globals as they are initialised.
    if function.name == "main" {
        return Vec::new();
    }
    let unit = &build.sources.project.units[build.unit];
    let read = reach.reads.iter().map(|&index| &build.program.globals[index]);
    let names: Vec<&String> = read
        .filter(|g| !g.set_by_constructor && g.changeable)
        .filter_map(|g| g.name.as_ref())
        .collect();
    let types = &unit.source.types;
    let is_unsupported = |ty| matches!(types[ty].kind, Kind::Array { of, .. } if types[of].kind == Kind::Unsupported);
    let is_input = |global: &&crate::frontend::unit::Global| {
        let Variable { name, ty, .. } = &global.variable;
        let hidden = function.params.iter().any(|param| param.variable.name == *name);
        names.contains(&name)
            && global.visible
            && (!global.constant || unit.source.undefined_data.contains(&global.variable))
            && !hidden
            && unit.source.types[*ty].size > 0
            && !is_unsupported(*ty)
    };
    unit.globals.iter().filter(is_input).map(|global| global.variable.clone()).collect()
}

/// The queues of the stubs that are `wanted`, from the unit itself or else from one that it links.
fn queues<'a>(build: &'a Build<'a>, wanted: &dyn Fn(&String) -> bool) -> Vec<Queue<'a>> {
    let project = &build.sources.project;
    let mut queues: Vec<Queue<'a>> = Vec::new();
    for &unit in [build.unit].iter().chain(&project.units[build.unit].source.links) {
        let (source, foreign) = (&project.units[unit].source, unit != build.unit);
        for stub in source.stubs.iter().filter(|stub| wanted(&stub.name) && !stub.never_returns) {
            let Kind::Function { returns, params, .. } = &source.types[stub.ty].kind else {
                continue;
            };
            let stored =
                stub.stores.iter().filter_map(|&n| Some((n, source.types.element(params[n - 1])?)));
            for (parameter, ty) in [(0, *returns)].into_iter().chain(stored) {
                let id = queue_of(&project.stub_names, stub, parameter);
                if source.types[ty].size > 0
                    && source.types[ty].kind != Kind::Void
                    && queues.iter().all(|known| known.id != id)
                {
                    queues.push(Queue { stub, parameter, id, types: &source.types, ty, foreign });
                }
            }
        }
    }
    queues
}

/// Fails unless the oracle takes the parameters twice and then the result.
pub fn check_oracle(unit: &Unit, function: &Function, name: &str) -> Result<(), String> {
    let types = &unit.source.types;
    let Some(oracle) = unit.function(name) else {
        return Err(format!(
            "the oracle `{name}` is not defined in {}; define it there, or include its file",
            unit.source.file
        ));
    };
    let named = |suffix: &'static str| {
        function.params.iter().map(move |p| (p.variable.ty, format!("{}{suffix}", p.variable.name)))
    };
    let result = (types[function.returns].kind != Kind::Void)
        .then(|| (function.returns, "result".to_owned()));
    let wanted: Vec<_> = named("_before").chain(named("")).chain(result).collect();
    let fits = |((ty, _), param): (&(_, String), &crate::contract::subject::Param)| {
        let (wanted, given) = (&types[*ty], &types[param.variable.ty]);
        (wanted.size, wanted.is_pointer(), wanted.is_integer())
            == (given.size, given.is_pointer(), given.is_integer())
    };
    let verdict = &types[oracle.returns];
    if wanted.len() == oracle.params.len()
        && wanted.iter().zip(&oracle.params).all(fits)
        && (verdict.is_integer() || verdict.kind == Kind::Void)
    {
        return Ok(());
    }
    let declared: Vec<_> = wanted.iter().map(|(ty, name)| types[*ty].declare(name)).collect();
    Err(format!(
        "the oracle `{name}` does not fit `{}`; declare it as `int {name}({})`",
        function.name,
        declared.join(", ")
    ))
}
