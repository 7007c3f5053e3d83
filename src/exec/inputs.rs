//! Gathers what a function's inputs are (parameters, globals, stubs) and what is known of them, and
//! has the planner make a plan of that.

use super::build::Build;
use crate::contract::evidence::Evidence;
use crate::contract::expr::{Clause, Expr, Macros, Rejected};
use crate::contract::place::rewrite;
use crate::contract::revisions::Revisions;
use crate::contract::subject::Subject;
use crate::contract::{parse_annotation, parse_clauses};
use crate::frontend::glue::queue_of;
use crate::frontend::unit::{Function, Global};
use crate::input::plan::Plan;
use crate::input::planner;
use crate::input::specification::{Failure, Queue, Sizing, Specification, not_understood};
use crate::instrument::program::Reach;
use crate::model::ctype::{Kind, Variable};
use crate::model::library;
use crate::model::settings::Settings;
use crate::model::source::{Stub, StubRole};

/// A function of a build that kpath can call.
pub struct Callee<'a> {
    build: &'a Build<'a>,
    pub function: &'a Function,
    pub reach: &'a Reach,
    pub evidence: Evidence,
}

impl<'a> Callee<'a> {
    pub fn find(build: &'a Build<'a>, name: &str) -> Result<Self, Failure> {
        let (project, program) = (&build.sources.project, &build.program);
        let function = project.units[build.unit].function(name);
        if let Some(refusal) = function.and_then(|function| function.refusal.as_ref()) {
            return Err(Failure::Unsupported(format!("it {}", refusal.reason)));
        }
        let (Some(function), Some(reach)) = (function, program.reach.get(name)) else {
            return Err(Failure::Unsupported("the compiler emits no code for it".to_owned()));
        };
        let is_missing = |symbol: &&String| build.sources.libraries.address(symbol).is_none();
        if let Some(missing) = reach.externals.iter().find(is_missing) {
            return Err(Failure::Unsupported(format!(
                "it needs `{missing}`, for which kpath can make no stub; give it with --link"
            )));
        }
        for &routine in &reach.routines {
            let (unit, position) = program.routines[routine].origin;
            if let Function { name, refusal: Some(refusal), .. } =
                &project.units[unit].functions[position]
            {
                return Err(Failure::Unsupported(format!(
                    "it calls `{name}`, which {}",
                    refusal.reason
                )));
            }
        }
        let usage_of = |&routine: &usize| {
            let (unit, position) = program.routines[routine].origin;
            &project.units[unit].functions[position].usage
        };
        let others: Vec<_> = reach.routines[1..].iter().map(usage_of).collect();
        let evidence = Evidence::gather(&function.usage, &others, &|callee| {
            Some(&project.callee(build.unit, callee)?.usage)
        });
        Ok(Callee { build, function, reach, evidence })
    }

    /// The specification of its parameters alone.
    fn specification<'s>(
        &'s self,
        clauses: &'s [Clause],
        callbacks: &'s [Stub],
        settings: &'s Settings,
        sizing: Sizing,
        revisions: &'s Revisions,
    ) -> Specification<'s> {
        let source = &self.build.sources.project.units[self.build.unit].source;
        Specification {
            subject: Subject { types: &source.types, params: &self.function.params, globals: &[] },
            clauses,
            evidence: &self.evidence,
            settings,
            callbacks,
            undefined: &source.undefined_data,
            queues: Vec::new(),
            reads_stdin: false,
            allocates: false,
            sizing,
            revisions,
        }
    }
}

/// The plan of a run that calls each of `before`, and then `tested`.
pub fn plan(
    before: &[Callee<'_>],
    tested: &Callee<'_>,
    globals: &[Variable],
    settings: &Settings,
    sizing: Sizing,
    revisions: &Revisions,
) -> Result<Plan, Failure> {
    let build = tested.build;
    let unit = &build.sources.project.units[build.unit];
    let is_callback = |stub: &&Stub| stub.role == StubRole::Callback;
    let callbacks: Vec<Stub> = unit.source.stubs.iter().filter(is_callback).cloned().collect();
    let reaches = || before.iter().chain([tested]).map(|callee| callee.reach);
    let library = || reaches().flat_map(|reach| &reach.externals).filter_map(|f| library::find(f));
    let is_called = |stub: &String| reaches().any(|reach| reach.stubs.contains(stub));
    let (clauses, rejected) = clauses_of(tested.function, &unit.macros, &settings.require);
    let unrevised = Revisions::default();
    let plan_with = |queues| {
        let mut spec = tested.specification(&clauses, &callbacks, settings, sizing, revisions);
        (spec.subject.globals, spec.queues) = (globals, queues);
        spec.reads_stdin = library().any(|function| function.reads_stdin);
        spec.allocates = library().any(|function| function.can_fail_to_allocate);
        before.iter().try_fold(planner::plan(&spec)?, |plan, callee| {
            let (clauses, _) = clauses_of(callee.function, &unit.macros, &[]);
            let spec = callee.specification(&clauses, &callbacks, settings, sizing, &unrevised);
            planner::add_earlier_call(plan, &spec)
        })
    };
    let mut plan = plan_with(queues(build, &is_called))?;
    // Only now is it known which callbacks the inputs hold, whose results are inputs in turn.
    if !plan.callbacks.is_empty() {
        plan = plan_with(queues(build, &|stub| is_called(stub) || plan.callbacks.contains(stub)))?;
    }
    plan.warnings.splice(0..0, rejected.iter().map(|r| not_understood(&r.text, &r.reason)));
    plan.left_out.splice(0..0, rejected.into_iter().map(|clause| clause.text));
    Ok(plan)
}

/// The clauses of the function's comments and of the settings, and those that cannot be parsed.
fn clauses_of(
    function: &Function,
    macros: &Macros,
    required: &[String],
) -> (Vec<Clause>, Vec<Rejected>) {
    let param_names: Vec<&String> =
        function.params.iter().map(|param| &param.variable.name).collect();
    let mut macros = macros.clone();
    macros.retain(|name, _| !param_names.contains(&name));
    let mut parsed = Vec::new();
    for annotation in &function.annotations {
        // A prototype may have other names for the parameters.
        let rename = |part: &Expr| {
            let position = annotation
                .params
                .iter()
                .position(|name| matches!(part, Expr::Name(used) if used == name))?;
            Some(Expr::Name((*param_names.get(position)?).clone()))
        };
        parsed.extend(parse_annotation(&annotation.text, &macros).into_iter().map(|result| {
            result.map(|clause| match rewrite(&clause.expr, &rename) {
                same if same == clause.expr => clause,
                expr => Clause { text: expr.to_string(), expr },
            })
        }));
    }
    parsed.extend(required.iter().flat_map(|text| parse_clauses(text, &macros)));
    let rejected = parsed.iter().filter_map(|clause| clause.as_ref().err().cloned()).collect();
    (parsed.into_iter().flatten().collect(), rejected)
}

/// Those that the function reads, that a test can set, and that could hold something else.
pub fn input_globals(build: &Build<'_>, function: &Function, reach: &Reach) -> Vec<Variable> {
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
    let is_input = |global: &&Global| {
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
