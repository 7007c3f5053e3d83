//! Gives each type its shape and slots, guessing where the contract is silent.
//!
//! [`Builder::shape`] hands each kind of type to the submodule for it.

mod arrays;
mod assumed;
mod devices;
mod guesses;
mod made;
mod numbers;
mod open;
mod pointers;
mod queues;
mod records;

use std::collections::{HashMap, HashSet};

use self::assumed::Assumed;
use super::assumption::Assumption;
use super::domain::Domain;
use super::plan::{Layout, Plan, Shape, Slot, SlotRole};
use super::specification::{PlanError, Specification};
use crate::contract::expr::Expr;
use crate::contract::facts::{Extent, Facts};
use crate::contract::guess::Neighbour;
use crate::contract::intervals::Intervals;
use crate::contract::subject::Brackets;
use crate::contract::tree::mentions;
use crate::contract::usage::Holder;
use crate::model::ctype::{CType, Kind, MOST_LEVELS, MOST_MEMBERS, TypeId, Types, VA_LIST_ELEMENT};

/// A variable, a member or an element that is to be given a shape. The parameters or members beside
/// it come with it, since one of them may be its length.
#[derive(Clone, Copy)]
pub struct Lvalue<'a> {
    neighbours: &'a [Neighbour],
    position: usize,
    /// For a parameter that is written as an array, its declared lengths.
    dimensions: &'a [Brackets],
    /// Whether a pointer here may be null. `None` leaves that to how the function uses it.
    nullable: Option<bool>,
}

impl<'a> Lvalue<'a> {
    pub fn among(neighbours: &'a [Neighbour], position: usize, dimensions: &'a [Brackets]) -> Self {
        Lvalue { neighbours, position, dimensions, nullable: None }
    }

    /// Whether its declaration gives its length.
    fn is_declared(&self) -> bool {
        self.dimensions.first().is_some_and(|dimension| *dimension != Brackets::Open)
    }

    fn variable(&self) -> &'a Neighbour {
        &self.neighbours[self.position]
    }
}

/// A record that holds, or leads to, what is being shaped.
struct Ancestor {
    ty: TypeId,
    /// The id of its object, if it is alone in one.
    object: Option<usize>,
}

/// Where one call's entries begin in the plan's `arrays`, `lengths` and `objects`. Those before
/// belong to other calls.
#[derive(Clone, Copy)]
pub struct First {
    pub array: usize,
    pub length: usize,
    pub object: usize,
}

/// Adds the slots of one call to a plan, and gathers what it takes to bind the contract to them.
pub struct Builder<'a> {
    pub spec: &'a Specification<'a>,
    pub plan: Plan,
    pub first: First,
    pub facts: Facts,
    pub intervals: Intervals,
    /// The place of each slot that holds a single number or a hidden length.
    pub atoms: Vec<(Expr, usize)>,
    /// The lengths that it adds to the plan.
    pub lengths: Vec<Expr>,
    /// How many of them belong to the parameters.
    pub parameter_lengths: usize,
    /// For each array that it adds, its place and what the contract says of its elements.
    pub array_facts: Vec<(Expr, Extent)>,
    /// The place of the pointer that each alias counts from.
    pub alias_bases: Vec<String>,
    /// For a warning: the arrays of which only the first elements are drawn.
    pub shortened: Vec<String>,
    pub assumed: Assumed,
    /// The places of the tags: the numbers that say which member of a union is in use.
    pub tags: Vec<Expr>,
    /// The bound of each open length before any is raised, by its place.
    default_bounds: HashMap<String, u64>,
    /// The places of the lengths that count records, pointers or rows.
    nested_lengths: HashSet<String>,
    ancestors: Vec<Ancestor>,
    /// What each pointer to a device so far points to.
    device_types: Vec<TypeId>,
    /// Pointers followed to get here.
    depth: u64,
    /// Further levels that count towards `--max-depth`, though no pointer was followed for them.
    depth_skipped: u64,
    /// How many times the arrays and trees around the current place repeat it.
    copies: u64,
    shapes_made: usize,
}

impl<'a> Builder<'a> {
    pub fn new(spec: &'a Specification<'a>, plan: Plan, facts: Facts) -> Self {
        let mut intervals = Intervals::default();
        intervals.learn(&facts.checks, spec.subject);
        Builder {
            spec,
            first: First {
                array: plan.arrays.len(),
                length: plan.lengths.len(),
                object: plan.objects.len(),
            },
            plan,
            facts,
            intervals,
            atoms: Vec::new(),
            lengths: Vec::new(),
            parameter_lengths: 0,
            array_facts: Vec::new(),
            alias_bases: Vec::new(),
            shortened: Vec::new(),
            assumed: Assumed::default(),
            default_bounds: HashMap::new(),
            nested_lengths: HashSet::new(),
            ancestors: Vec::new(),
            device_types: Vec::new(),
            depth: 0,
            depth_skipped: 0,
            tags: Vec::new(),
            copies: 1,
            shapes_made: 0,
        }
    }

    pub fn slot(&mut self, domain: Domain, role: SlotRole) -> usize {
        self.plan.slots.push(Slot { domain, role, is_leading: false });
        self.plan.slots.len() - 1
    }

    pub fn end_of_parameters(&mut self) {
        self.parameter_lengths = self.lengths.len();
    }

    /// What the inputs of this call take for granted, beyond the stated contract.
    pub fn assumptions(&self) -> Vec<Assumption> {
        self.assumed.list(&self.plan, &self.facts.separated, self.spec.settings)
    }

    /// Whether a stated clause mentions a variable.
    pub fn is_constrained(&self, name: &str) -> bool {
        self.spec.clauses.iter().any(|clause| mentions(&clause.expr, name))
    }

    pub fn shape(&mut self, types: &Types, lvalue: &Lvalue<'_>) -> Result<Shape, PlanError> {
        self.shapes_made += 1;
        let variable = lvalue.variable();
        let ty = &types[variable.ty];
        match ty.kind {
            Kind::Pointer { to, .. } => self.pointer(types, lvalue, to),
            Kind::Array { .. } | Kind::Complex { .. } => self.inline_array(types, lvalue),
            Kind::Record { .. } => self.record(types, variable.ty, &variable.place, None),
            Kind::Oversized => Err(oversized(variable)),
            _ if ty.is_number() => Ok(self.number(&variable.place, ty, Layout::of(ty))),
            _ if self.depth == 0 && matches!(variable.holder, Holder::Param(_)) => {
                Err(unsupported(variable, ty))
            }
            _ => Ok(Shape::Zero),
        }
    }
}

fn unsupported(variable: &Neighbour, ty: &CType) -> PlanError {
    let what = if ty.spelling == VA_LIST_ELEMENT { "va_list" } else { &ty.spelling };
    PlanError::Unsupported(format!(
        "kpath cannot make a value of type `{what}` for `{}`",
        variable.name
    ))
}

fn oversized(variable: &Neighbour) -> PlanError {
    PlanError::Unsupported(format!(
        "the type of `{}` has more than {MOST_MEMBERS} members, nested ones included, or more than \
         {MOST_LEVELS} levels; test a function that takes only a part of it",
        variable.place
    ))
}
