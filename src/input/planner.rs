//! Makes the plan of a function's inputs from its signature, its contract and what it touches.

use std::collections::BTreeSet;

use super::binding;
use super::domain::Domain;
use super::plan::{Home, Layout, Plan, Role, Root, Shape};
use super::shapes::{Builder, Spot};
use crate::contract::evidence::Evidence;
use crate::contract::expr::{Clause, Expr};
use crate::contract::facts::Facts;
use crate::contract::guess::Neighbour;
use crate::contract::place::conjuncts;
use crate::contract::relation::{Side, bounds_on};
use crate::contract::subject::Subject;
use crate::contract::usage::Holder;
use crate::model::ctype::{TypeId, Types, Variable};
use crate::model::settings::Settings;
use crate::model::source::{Stub, StubRole};
use crate::model::value::{FAILING_ALLOCATION, STDIN};

/// The last allocation of a run that can be made to fail.
const LAST_FAILING_ALLOCATION: u64 = 16;

pub struct Request<'a> {
    pub subject: Subject<'a>,
    pub clauses: &'a [Clause],
    pub evidence: &'a Evidence,
    pub settings: &'a Settings,
    pub callbacks: &'a [Stub],
    /// The globals that have no initial value, since nothing defines them.
    pub undefined: &'a [Variable],
    pub queues: Vec<Queue<'a>>,
    pub reads_stdin: bool,
    pub allocates: bool,
    pub sizing: Sizing,
}

/// Changes to the lengths that the contract and the settings give.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizing {
    /// The upper bound of every size, in place of any constant one that the contract states.
    pub size: Option<u64>,
    /// Arrays have room for this many elements, so that a given input fits even outside the domain.
    pub room: u64,
}

/// The values that a stub hands out in one role.
pub struct Queue<'a> {
    pub stub: &'a Stub,
    pub parameter: usize,
    pub id: u32,
    pub types: &'a Types,
    pub ty: TypeId,
    /// It is declared in another source, whose records the test cannot name.
    pub foreign: bool,
}

#[derive(Debug)]
pub enum Failure {
    /// The function has an input that kpath cannot make.
    Unsupported(String),
    /// The contract is at fault.
    Contract(String),
}

pub fn plan(request: &Request<'_>) -> Result<Plan, Failure> {
    let plan = build(request, &BTreeSet::new())?;
    match request.sizing.size {
        Some(_) => build(request, &plan.sizes.into_iter().map(|(name, _)| name).collect()),
        None => Ok(plan),
    }
}

/// `freed` names the sizes whose constant upper bounds are dropped.
fn build(request: &Request<'_>, freed: &BTreeSet<String>) -> Result<Plan, Failure> {
    let mut plan = Plan::default();
    let mut facts = Facts::default();
    for clause in request.clauses {
        let mut understood = true;
        for part in conjuncts(&clause.expr).into_iter().filter(|part| !caps(part, freed)) {
            let part = Clause { text: clause.text.clone(), expr: part.clone() };
            if let Err(reason) = facts.add(&part, request.subject) {
                plan.warnings.push(not_understood(&clause.text, &reason));
                understood = false;
            }
        }
        plan.contract.stated.extend(understood.then(|| clause.text.clone()));
    }
    let mut builder = Builder::new(request, plan, facts);
    add_variables(&mut builder)?;
    for queue in &request.queues {
        add_queue(&mut builder, queue)?;
    }
    if request.reads_stdin {
        let shape = Shape::Numbers(builder.stream_content(&Expr::Name(STDIN.to_owned()))?);
        builder.plan.roots.push(Root { name: STDIN.to_owned(), home: Home::Stdin, shape });
    }
    if request.allocates {
        let slot = builder.slot(Domain::up_to(LAST_FAILING_ALLOCATION), Role::Choice);
        let shape =
            Shape::Number { slot, layout: Layout::Int { size: 8, signed: false }, high: None };
        let name = FAILING_ALLOCATION.to_owned();
        builder.plan.roots.push(Root { name, home: Home::FailingAllocation, shape });
        builder.plan.partial = true;
    }
    if let Some((first, more)) = builder.shortened.split_first() {
        let others =
            if more.is_empty() { String::new() } else { format!(" and of {} more", more.len()) };
        builder.plan.warnings.push(format!(
            "only the first elements of {first}{others} are drawn; --max-len raises that"
        ));
    }
    binding::finish(builder)
}

pub fn not_understood(clause: &str, reason: &str) -> String {
    format!("the clause `{clause}` is not understood and is left out: {reason}")
}

fn caps(part: &Expr, freed: &BTreeSet<String>) -> bool {
    let atoms = crate::contract::place::atoms(part);
    matches!(atoms[..], [atom] if freed.contains(&atom.to_string())
        && matches!(&bounds_on(atom, part, true)[..], [bound] if bound.side == Side::Upper))
}

fn add_variables(builder: &mut Builder<'_>) -> Result<(), Failure> {
    let subject = builder.request.subject;
    let neighbour = |name: &String, ty, holder| Neighbour {
        place: Expr::Name(name.clone()),
        name: name.clone(),
        ty,
        holder,
    };
    let params: Vec<Neighbour> = (subject.params.iter().enumerate())
        .map(|(index, param)| {
            neighbour(&param.variable.name, param.variable.ty, Holder::Param(index))
        })
        .collect();
    builder.count_variadic_arguments(&params);
    for (position, param) in subject.params.iter().enumerate() {
        let spot = Spot::among(&params, position, &param.dimensions);
        let shape = builder.shape(subject.types, &spot)?;
        let (name, home) = (param.variable.name.clone(), Home::Param(param.variable.ty));
        builder.plan.roots.push(Root { name, home, shape });
    }
    builder.end_of_parameters();
    let globals: Vec<Neighbour> = subject
        .globals
        .iter()
        .map(|global| neighbour(&global.name, global.ty, Holder::Global(global.name.clone())))
        .collect();
    for (position, global) in subject.globals.iter().enumerate() {
        // A table or a pointer often works only as it was initialised, so that is one of its values.
        // Any other global is always drawn, though a given input may leave it out.
        let optional = !subject.types[global.ty].is_number()
            && !builder.is_constrained(&global.name)
            && !builder.request.undefined.contains(global);
        let choices = Domain::SWITCH.within((!optional).into(), 1).unwrap_or(Domain::SWITCH);
        let present = Some(builder.slot(choices, Role::Presence));
        let shape = builder.shape(subject.types, &Spot::among(&globals, position, &[]))?;
        let home = Home::Global { ty: global.ty, present };
        builder.plan.roots.push(Root { name: global.name.clone(), home, shape });
    }
    Ok(())
}

fn add_queue(builder: &mut Builder<'_>, queue: &Queue<'_>) -> Result<(), Failure> {
    let name = queue.stub.key(queue.parameter);
    let holder = Holder::Result(queue.stub.name.clone());
    let evidence = builder.request.evidence;
    let nullable = match queue.stub.role {
        StubRole::Library => true,
        StubRole::Undefined => evidence.of(&holder).uses.null_tested,
        StubRole::Callback => evidence.tests_some_result(),
    };
    let shape = builder.queue(queue, &Expr::Name(name.clone()), holder, nullable)?;
    let zero_allowed = nullable || !queue.types[queue.ty].is_pointer();
    let home = Home::Stub { queue: queue.id, stride: queue.types[queue.ty].size, zero_allowed };
    builder.plan.roots.push(Root { name, home, shape });
    builder.plan.partial = true;
    Ok(())
}
