//! The conditions on the way to each step of one function, whatever its callers, callees and memory do.
//!
//! Parameters, loads, results of calls and all that a loop changes are free variables. So every real run
//! that comes to a step satisfies its conditions, and a branch that they contradict is infeasible.

use std::collections::BTreeMap;

use petgraph::algo::dominators::{Dominators, simple_fast};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsPostOrder, Walker};

use super::operations;
use crate::instrument::code::{Body, Call, Code, End, Instruction, Operand};
use crate::instrument::program::BranchInfo;
use crate::smt::operators::Binary;
use crate::smt::terms::{Id, Op, Range, Terms, Value};

/// The loads that are remembered at once.
const MOST_REMEMBERED: usize = 32;
/// Hooks that write nothing which the program reads. Any other call may write anything.
const HARMLESS: [&str; 12] = [
    "kpath.step",
    "kpath.check",
    "kpath.fault_if",
    "kpath.at",
    "kpath.branch_of",
    "kpath.number_of",
    "kpath.address_of",
    "kpath.difference",
    "kpath.comparison",
    "kpath.truth",
    "kpath.burn_fuel",
    "__kpath_access",
];

/// What must hold for a run to take a branch at one place.
pub struct Way {
    /// Each with its branch, if it is a step's.
    pub facts: Vec<(Id, Option<u16>)>,
    pub goal: Value,
}

/// What a block is known to be like in a run that comes to it.
#[derive(Clone, Default)]
struct Summary {
    /// The condition for coming here from the block that dominates it.
    reached: Value,
    branch: Option<u16>,
    /// At its end: addresses, and what a load from each would give.
    memory: Vec<(Value, Value)>,
    /// The subjects of its steps.
    steps: Vec<Value>,
}

pub struct Analysis<'a> {
    body: &'a Body,
    branches: &'a [BranchInfo],
    dominators: Dominators<NodeIndex>,
    registers: Vec<Value>,
    blocks: Vec<Option<Summary>>,
    /// The blocks that have a step of each condition, by its first branch, and the subjects there.
    steps: BTreeMap<usize, Vec<(usize, Value)>>,
}

impl<'a> Analysis<'a> {
    /// `variables` is the number of the next free variable. `None` if control can go ways that are not followed.
    pub fn of(
        code: &Code,
        body: &'a Body,
        branches: &'a [BranchInfo],
        terms: &mut Terms,
        variables: &mut u32,
    ) -> Option<Self> {
        let mut graph = DiGraph::<(), ()>::new();
        let mut before = vec![Vec::new(); body.blocks.len()];
        body.blocks.iter().for_each(|_| _ = graph.add_node(()));
        for (from, block) in body.blocks.iter().enumerate() {
            (!matches!(block.end, End::Unsupported)).then_some(())?;
            for to in block.end.successors() {
                graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
                before[to].push(from);
                before[to].dedup();
            }
        }
        let dominators = simple_fast(&graph, NodeIndex::new(0));
        let order = Vec::from_iter(DfsPostOrder::new(&graph, NodeIndex::new(0)).iter(&graph));
        let registers = body.widths.iter().map(|&width| free(terms, variables, width)).collect();
        let blocks = vec![None; body.blocks.len()];
        let mut analysis =
            Analysis { body, branches, dominators, registers, blocks, steps: BTreeMap::new() };
        for at in order.into_iter().rev().map(NodeIndex::index) {
            before[at]
                .retain(|&from| analysis.dominators.dominators(NodeIndex::new(from)).is_some());
            let mut summary = analysis.enter(at, &before[at], terms, variables)?;
            for (register, instruction) in &body.blocks[at].instructions {
                analysis.execute(code, (*register, instruction), &mut summary, terms, variables)?;
            }
            for &subject in &summary.steps {
                let condition = analysis.condition_of(subject, terms);
                condition
                    .into_iter()
                    .for_each(|it| analysis.steps.entry(it.first).or_default().push((at, subject)));
            }
            analysis.blocks[at] = Some(summary);
        }
        Some(analysis)
    }

    /// The branch is infeasible if there are some, and all are refuted.
    pub fn ways_to(&self, branch: usize, terms: &mut Terms) -> Vec<Way> {
        let places = self.steps.get(&self.branches[branch].first).into_iter().flatten();
        let way = |&(block, subject): &(usize, Value)| {
            let summaries = self.dominating(block).flat_map(|at| &self.blocks[at]);
            let facts = summaries
                .filter(|it| !it.reached.is(1))
                .map(|it| (terms.id(it.reached), it.branch));
            Way { facts: facts.collect(), goal: terms.equal(subject, subject.like(branch as u128)) }
        };
        places.map(way).collect()
    }

    /// The block itself, and then those that every way to it goes through.
    fn dominating(&self, block: usize) -> impl Iterator<Item = usize> {
        self.dominators
            .dominators(NodeIndex::new(block))
            .into_iter()
            .flatten()
            .map(NodeIndex::index)
    }

    fn condition_of(&self, subject: Value, terms: &Terms) -> Option<&'a BranchInfo> {
        match terms.op(subject) {
            Op::Constant(branch) => self.branches.get(branch as usize),
            Op::Select(_, yes, _) => self.condition_of(terms.value(yes), terms),
            _ => None,
        }
    }

    fn operand(&self, operand: Operand, terms: &mut Terms, variables: &mut u32) -> Value {
        match operand {
            Operand::Register(register) => self.registers[register],
            Operand::Constant { bits, width } => Value::known(bits, width),
            Operand::Address { .. } => free(terms, variables, 64),
        }
    }

    fn edge(&self, from: usize, to: usize, terms: &mut Terms, variables: &mut u32) -> Value {
        match &self.body.blocks[from].end {
            &End::Branch { test, yes, no } if yes != no => {
                let test = self.operand(test, terms, variables);
                if to == yes { test } else { terms.not(test) }
            }
            End::Switch { value, cases, default, .. } => {
                let (value, is_default) = (self.operand(*value, terms, variables), to == *default);
                let telling = cases.iter().filter(|&&(_, target)| (target == to) != is_default);
                let any = telling.fold(Value::truth(false), |any, &(label, _)| {
                    let is_it = terms.equal(value, value.like(label));
                    terms.or(any, is_it)
                });
                terms.binary(Binary::Xor, any, Value::truth(is_default))
            }
            _ => Value::truth(true),
        }
    }

    /// Joins the ways into a block. `None` for a loop that can be entered in the middle.
    fn enter(
        &mut self,
        at: usize,
        before: &[usize],
        terms: &mut Terms,
        variables: &mut u32,
    ) -> Option<Summary> {
        let (earlier, later): (Vec<usize>, Vec<usize>) =
            before.iter().partition(|&&it| self.blocks[it].is_some());
        later.iter().all(|&from| self.dominating(from).any(|it| it == at)).then_some(())?;
        let (dominator, mut summary) = (
            self.dominating(at).nth(1),
            Summary { reached: Value::truth(at == 0), ..Summary::default() },
        );
        let mut ways = Vec::new();
        for &from in &earlier {
            let edge = self.edge(from, at, terms, variables);
            let between = self
                .dominating(from)
                .take_while(|&it| Some(it) != dominator)
                .flat_map(|it| &self.blocks[it]);
            let way = between.fold(edge, |all, it| terms.and(all, it.reached));
            summary.reached = terms.or(summary.reached, way);
            ways.push((from, way));
        }
        let summaries = Vec::from_iter(earlier.iter().flat_map(|&it| &self.blocks[it]));
        if let [only] = summaries[..]
            && let Some(&subject) = only.steps.last()
        {
            let mut siblings =
                self.condition_of(subject, terms).into_iter().flat_map(BranchInfo::siblings);
            let is_it = |&branch: &usize| {
                terms.equal(subject, subject.like(branch as u128)).term == summary.reached.term
            };
            summary.branch =
                siblings.find(is_it).filter(|_| summary.reached.term.is_some()).map(|it| it as u16);
        }
        if later.is_empty()
            && let Some((first, others)) = summaries.split_first()
        {
            summary.memory = first
                .memory
                .iter()
                .copied()
                .filter(|it| others.iter().all(|other| other.memory.contains(it)))
                .collect();
            for (register, sources) in &self.body.blocks[at].phis {
                let mut joined = None;
                for &(from, way) in &ways {
                    let source =
                        self.operand(sources.iter().find(|it| it.0 == from)?.1, terms, variables);
                    joined =
                        Some(joined.map_or(source, |others| terms.select(way, source, others)));
                }
                self.registers[*register] = joined?;
            }
        }
        Some(summary)
    }

    /// A register that is not set here keeps its free variable. `None` for a call that may return twice.
    fn execute(
        &mut self,
        code: &Code,
        (register, instruction): (usize, &Instruction),
        Summary { memory, steps, .. }: &mut Summary,
        terms: &mut Terms,
        variables: &mut u32,
    ) -> Option<()> {
        let free = self.registers[register];
        let mut value =
            |operand: Operand, terms: &mut Terms| self.operand(operand, terms, variables);
        let result = match instruction {
            Instruction::Compute(operation, operands) => {
                let operands = Vec::from_iter(operands.iter().map(|&it| value(it, terms)));
                operations::apply(terms, *operation, &operands, free.width)
            }
            Instruction::Address { base, offset, indexes } => {
                let (base, indexes) = (
                    value(*base, terms),
                    Vec::from_iter(indexes.iter().map(|it| (value(it.0, terms), it.1))),
                );
                Some(operations::address(terms, base, *offset, indexes))
            }
            &Instruction::Load { address, is_volatile: false } => {
                let address = value(address, terms);
                let known = memory
                    .iter()
                    .find(|it| it.0 == address && it.1.width == free.width)
                    .map(|it| it.1);
                memory.extend(known.is_none().then_some((address, free)));
                known
            }
            &Instruction::Store { value: stored, address } => {
                let new = (value(address, terms), value(stored, terms));
                memory.retain(|&old| lie_apart(terms, old, new));
                memory.push(new);
                None
            }
            Instruction::Call(Call { callee, arguments, .. }) => {
                let name = if let Operand::Address { symbol, .. } = callee {
                    &code.symbols[*symbol].name
                } else {
                    ""
                };
                (!name.contains("setjmp") && !name.contains("vfork") && !name.contains("context"))
                    .then_some(())?;
                steps.extend((name == "kpath.step").then(|| value(arguments[0].0, terms)));
                memory.retain(|_| HARMLESS.iter().any(|start| name.starts_with(start)));
                None
            }
            Instruction::Allocate { .. } => None,
            Instruction::Load { .. } | Instruction::Unsupported => {
                memory.clear();
                None
            }
        };
        memory.drain(..memory.len().saturating_sub(MOST_REMEMBERED));
        self.registers[register] = result.unwrap_or(free);
        Some(())
    }
}

fn free(terms: &mut Terms, variables: &mut u32, width: u32) -> Value {
    *variables += 1;
    match width {
        0 => Value::default(),
        _ => terms.variable(*variables, Value::known(0, width), Range::full(width)),
    }
}

/// Each is an address with a value that lies there.
fn lie_apart(terms: &Terms, (first, a): (Value, Value), (second, b): (Value, Value)) -> bool {
    let ((base, from), (other, to)) = (terms.split(first), terms.split(second));
    let distance = to.wrapping_sub(from) as i64;
    base.term == other.term
        && (distance >= a.width.div_ceil(8).into() || distance <= -i64::from(b.width.div_ceil(8)))
}
