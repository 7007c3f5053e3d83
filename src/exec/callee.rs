//! A function that kpath can call, with what is known of its parameters.

use std::collections::{BTreeMap, BTreeSet};

use super::build::Build;
use super::registers;
use crate::api::{Handle, Operation, Passing, overwrites};
use crate::contract::evidence::Evidence;
use crate::contract::expr::{Clause, Expr, Macros, Rejected};
use crate::contract::facts::check_names;
use crate::contract::place::rewrite;
use crate::contract::postcondition::{self, Postcondition};
use crate::contract::revisions::Revisions;
use crate::contract::subject::Subject;
use crate::contract::tree::{children, mentions};
use crate::contract::usage::{Holder, Origin, Usage};
use crate::contract::{parse_annotation, parse_clauses, parse_postconditions};
use crate::frontend::unit::{Function, Global};
use crate::input::specification::{
    PlanError, Sizing, Specification, StateParameter, StreamContent,
};
use crate::instrument::program::Reach;
use crate::model::ctype::{Kind, TypeId};
use crate::model::library;
use crate::model::settings::Settings;
use crate::model::source::{Stub, digest_of};

pub struct Callee<'a> {
    pub build: &'a Build<'a>,
    pub function: &'a Function,
    pub reach: &'a Reach,
    pub evidence: Evidence,
    pub clauses: Vec<Clause>,
    /// The clauses that cannot be parsed.
    pub rejected: Vec<Rejected>,
    made: Vec<StateParameter>,
    links: Vec<TypeId>,
    devices: BTreeMap<TypeId, BTreeSet<u64>>,
    streams: StreamContent,
}

pub struct Postconditions {
    pub clauses: Vec<Postcondition>,
    /// The addresses of the globals, by the index that `Term::Global` has in the clauses.
    pub addresses: Vec<u64>,
}

impl<'a> Callee<'a> {
    /// All that a call of a function can reach, if it can be run. With an `operation`, calls build its
    /// state, and may leave pointers to functions there.
    pub fn reach_of(
        build: &'a Build<'a>,
        name: &str,
        operation: Option<&Operation>,
    ) -> Result<&'a Reach, PlanError> {
        let program = &build.program;
        let function = build.unit().callable(name);
        if let Some(refusal) = function.and_then(|function| function.refusal.as_ref()) {
            return Err(PlanError::Unsupported(format!("it {}", refusal.reason)));
        }
        let (Some(_), Some(reach)) = (function, program.reach.get(name)) else {
            return Err(PlanError::Unsupported("the compiler emits no code for it".to_owned()));
        };
        let reads_state = || reach.reads.iter().any(|&global| program.globals[global].is_written);
        let has_state = operation.is_some_and(|it| it.takes() != 0 || reads_state());
        let wider = program.reach_through_state.get(name).filter(|_| has_state);
        // No helper that would store a function which cannot be run is called, so the plain reach will do.
        let wider = wider.and_then(|wider| Callee::runnable(build, wider).ok());
        wider.map_or_else(|| Callee::runnable(build, reach), Ok)
    }

    fn runnable(build: &Build<'_>, reach: &'a Reach) -> Result<&'a Reach, PlanError> {
        let is_missing = |symbol: &&String| build.sources.libraries.address(symbol).is_none();
        if let Some(missing) = reach.externals.iter().find(is_missing) {
            return Err(PlanError::Unsupported(format!(
                "it needs `{missing}`, for which kpath can make no stub; give it with --link"
            )));
        }
        for &routine in &reach.routines {
            if let Function { name, refusal: Some(refusal), .. } = build.function_of(routine) {
                return Err(PlanError::Unsupported(format!(
                    "it calls `{name}`, which {}",
                    refusal.reason
                )));
            }
        }
        Ok(reach)
    }

    /// With an `operation`, the library makes the objects for its handles. `required` are further clauses.
    pub fn new(
        build: &'a Build<'a>,
        function: &'a Function,
        operation: Option<&Operation>,
        required: &[String],
    ) -> Result<Self, PlanError> {
        let (project, program) = (&build.sources.project, &build.program);
        let reach = Callee::reach_of(build, &function.name, operation)?;
        let others = usages(build, reach).split_off(1);
        let home = program.routines[reach.routines[0]].origin.0;
        let lookup = |callee: &str| Some(&project.callee(home, callee)?.usage);
        let mut evidence = Evidence::gather(&function.usage, &others, &lookup);
        let (clauses, rejected) = clauses_of(function, &project.units[home].macros, required);
        let made = operation.map_or(Vec::new(), |operation| made(build, operation, &evidence));
        let unit = build.unit();
        // What is kept in the state is read by other functions, which show what it must be like.
        let is_kept = |(origin, _): &(Origin, String)| matches!(origin.holder, Holder::Param(at) if made.iter().all(|it| it.param != at));
        if !made.is_empty() && function.usage.stored.iter().any(is_kept) {
            let neighbours = project.units[home].functions.iter().map(|it| &it.usage);
            let all = Vec::from_iter(others.into_iter().chain(neighbours));
            evidence = Evidence::gather(&function.usage, &all, &lookup);
        }
        let is_link = |&id: &TypeId| {
            matches!(unit.source.types[id].kind, Kind::Record { .. })
                && build.api().is_link(unit, id)
        };
        let types = (0..unit.source.types.0.len() as u32).map(TypeId).filter(|_| !made.is_empty());
        let links = types.filter(is_link).collect();
        let reads_binary = |reach: &Reach| {
            reach.externals.iter().any(|name| library::find(name).is_some_and(|it| it.reads_binary))
        };
        // One function of an object may open the stream that another reads.
        let types = operation.map_or(0, |it| it.takes() | it.makes());
        let mut siblings = build.api().operations.iter().filter(|it| it.takes() & types != 0);
        let streams = match siblings
            .any(|it| program.reach.get(&it.function.name).is_some_and(reads_binary))
        {
            true => StreamContent::Blocks,
            false if reads_binary(reach) => StreamContent::Bytes,
            false => StreamContent::Text,
        };
        let devices = registers::pointers(build, reach);
        Ok(Callee {
            build,
            function,
            reach,
            evidence,
            clauses,
            rejected,
            made,
            links,
            devices,
            streams,
        })
    }

    /// Of what is known of it beyond its code and its types.
    pub fn digest(&self) -> String {
        let Callee {
            build,
            function,
            reach: _,
            evidence,
            clauses,
            rejected,
            made: _,
            links,
            devices,
            streams,
        } = self;
        let ensures = annotated(function, &build.unit().macros, parse_postconditions);
        digest_of((evidence, clauses, rejected, ensures, links, devices, streams))
    }

    /// Lets new storage start with other numbers where the function only stores zeros. In storage
    /// that starts as zeros, no test would notice if the function forgot to store them.
    pub fn add_stale_members(&mut self) {
        let (unit, usage) = (self.build.unit(), &self.function.usage);
        let (types, usages) = (&unit.source.types, usages(self.build, self.reach));
        for made in self.made.iter_mut().filter(|made| made.is_new) {
            let record = types.element(self.function.params[made.param].variable.ty);
            let record = record.filter(|id| !unit.hidden_types.contains(id));
            let mut fields = record.map_or(Vec::new(), |id| types.members(id));
            fields.retain(|it| {
                matches!(types[it.ty].kind, Kind::Int { .. } | Kind::Bool | Kind::Char)
                    && it.bit_width.is_none()
                    && !usages.iter().any(|usage| usage.read_members.contains(&it.name))
            });
            // One member shows whether `memset` has reached the end.
            let last = fields.pop_if(|_| overwrites(self.function, made.param));
            fields.retain(|it| usage.member_values.get(&it.name) == Some(&Expr::Int(0)));
            made.members.extend(fields.into_iter().chain(last).map(|it| it.name));
        }
    }

    /// A callee that builds state for another. It meets its own clauses, and those of `required` that fit it.
    pub fn helper(
        build: &'a Build<'a>,
        operation: &'a Operation,
        required: &[String],
    ) -> Result<Self, PlanError> {
        let (unit, function) = (build.unit(), &operation.function);
        let subject = Subject { types: &unit.source.types, params: &function.params, globals: &[] };
        let fits = |text: &&String| {
            let mut clauses = parse_clauses(text, &unit.macros).into_iter();
            clauses.all(|it| it.is_ok_and(|clause| check_names(&clause.expr, subject, &[]).is_ok()))
        };
        let mut required: Vec<String> = required.iter().filter(fits).cloned().collect();
        let corrected = build.sources.project.corrections.get(&function.name).into_iter();
        for clause in corrected.flat_map(|correction| &correction.require) {
            required.extend(Some(clause.clone()).filter(|clause| !required.contains(clause)));
        }
        Callee::new(build, function, Some(operation), &required)
    }

    /// Whether a contract says what lies behind a handle, or in a private global. The user has then
    /// described the state, and earlier calls could not be made to meet that description.
    pub fn has_stated_state(build: &Build<'_>, operation: &Operation, required: &[String]) -> bool {
        fn follows(expr: &Expr, name: &str) -> bool {
            matches!(expr, Expr::Index(base, _) if mentions(base, name))
                || children(expr).any(|child| follows(child, name))
        }
        let (unit, function) = (build.unit(), &operation.function);
        let corrected = build.sources.project.corrections.get(&function.name);
        let required =
            [required, corrected.map_or(&[][..], |correction| &correction.require)].concat();
        let is_param = |name: &String| function.params.iter().any(|it| it.variable.name == *name);
        clauses_of(function, &unit.macros, &required).0.iter().any(|Clause { expr, .. }| {
            let mut globals =
                unit.globals.iter().filter(|it| !it.constant).map(|it| &it.variable.name);
            operation
                .handles
                .iter()
                .any(|it| follows(expr, &function.params[it.param].variable.name))
                || globals.any(|name| !is_param(name) && mentions(expr, name))
        })
    }

    /// Adds a warning for each `ensures` that cannot be checked.
    pub fn postconditions(&self, warnings: &mut Vec<String>) -> Postconditions {
        let (unit, function) = (self.build.unit(), self.function);
        let parsed = annotated(function, &unit.macros, parse_postconditions);
        let placed = self.reach.globals.iter().map(|&at| &self.build.program.globals[at]);
        let (globals, addresses): (Vec<_>, Vec<_>) = (placed.filter(|_| !parsed.is_empty()))
            .filter_map(|placed| {
                let is_it =
                    |it: &&Global| it.visible && Some(&it.variable.name) == placed.name.as_ref();
                Some((unit.globals.iter().find(is_it)?.variable.clone(), placed.address))
            })
            .unzip();
        let subject =
            Subject { types: &unit.source.types, params: &function.params, globals: &globals };
        let mut clauses = Vec::new();
        for clause in parsed {
            let compiled = clause.and_then(|clause| {
                let compiled = postcondition::compile(&clause, subject, function.returns);
                compiled.map_err(|reason| Rejected { text: clause.text, reason })
            });
            match compiled {
                Ok(clause) => clauses.push(clause),
                Err(Rejected { text, reason }) => {
                    warnings.push(format!("`ensures {text}` is not checked: {reason}"))
                }
            }
        }
        Postconditions { clauses, addresses }
    }

    /// The specification of its parameters alone.
    pub fn specification<'s>(
        &'s self,
        callbacks: &'s [Stub],
        settings: &'s Settings,
        sizing: Sizing,
        revisions: &'s Revisions,
    ) -> Specification<'s> {
        let source = &self.build.sources.project.units[self.build.unit].source;
        Specification {
            subject: Subject { types: &source.types, params: &self.function.params, globals: &[] },
            clauses: &self.clauses,
            made: &self.made,
            links: &self.links,
            evidence: &self.evidence,
            settings,
            callbacks,
            undefined: &source.undefined_data,
            queues: Vec::new(),
            devices: &self.devices,
            registers: Vec::new(),
            turns: None,
            reads_stdin: false,
            streams: self.streams,
            allocates: false,
            sizing,
            revisions,
        }
    }
}

/// The caller sets only those members of a struct that the call comes to use.
fn made(build: &Build<'_>, operation: &Operation, evidence: &Evidence) -> Vec<StateParameter> {
    let is_used = |name: &&String| evidence.members.contains(*name);
    let of_handle = |handle: &Handle| {
        let members = &build.api().types[handle.types.trailing_zeros() as usize].members;
        let is_direct = matches!(handle.passing, Passing::Pointer | Passing::Storage)
            && !handle.is_const
            && !handle.is_destroyed;
        let hooks = members.hooks.iter().filter(|_| handle.is_new());
        let buffers = members
            .buffers
            .iter()
            .filter(|it| is_direct && !handle.is_new() && is_used(&&it.pointer));
        StateParameter {
            param: handle.param,
            is_new: handle.is_new(),
            buffers: buffers.cloned().collect(),
            members: hooks
                .chain(&members.settings)
                .filter(|it| is_direct && is_used(it))
                .cloned()
                .collect(),
        }
    };
    operation.handles.iter().map(of_handle).collect()
}

/// The clauses of the function's comments and of the settings, and those that cannot be parsed.
fn clauses_of(
    function: &Function,
    macros: &Macros,
    required: &[String],
) -> (Vec<Clause>, Vec<Rejected>) {
    let mut parsed = annotated(function, macros, parse_annotation);
    let macros = visible_macros(function, macros);
    parsed.extend(required.iter().flat_map(|text| parse_clauses(text, &macros)));
    let rejected = parsed.iter().filter_map(|clause| clause.as_ref().err().cloned()).collect();
    (parsed.into_iter().flatten().collect(), rejected)
}

/// The usage of the function, and then that of each of its callees.
fn usages<'a>(build: &'a Build<'a>, reach: &Reach) -> Vec<&'a Usage> {
    reach.routines.iter().map(|&routine| &build.function_of(routine).usage).collect()
}

fn visible_macros(function: &Function, macros: &Macros) -> Macros {
    let mut macros = macros.clone();
    macros.retain(|name, _| function.params.iter().all(|param| param.variable.name != *name));
    macros
}

type ParsedClauses = Vec<Result<Clause, Rejected>>;

/// The clauses of one kind in the function's comments.
fn annotated(
    function: &Function,
    macros: &Macros,
    parse: fn(&str, &Macros) -> ParsedClauses,
) -> ParsedClauses {
    let param_names: Vec<&String> =
        function.params.iter().map(|param| &param.variable.name).collect();
    let macros = visible_macros(function, macros);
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
        parsed.extend(parse(&annotation.text, &macros).into_iter().map(|result| {
            result.map(|clause| match rewrite(&clause.expr, &rename) {
                same if same == clause.expr => clause,
                expr => Clause { text: expr.to_string(), expr },
            })
        }));
    }
    parsed
}
