//! Finds loops in the control-flow graph, so that those made of `goto` count like any other.
//!
//! A loop's test is the branch out of it that every turn passes. Where there are several, the one
//! that `for`, `while` or `do` made is preferred, and then the first.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use petgraph::algo::dominators;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsEvent, depth_first_search};

use super::decisions::{ends_in_source_branch, is_logical, under_negations};
use super::ir::{Editor, Node, Opcode};
use super::program::{LoopInfo, Program};
use super::steps::Step;

/// What loops are given beyond their steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LoopHooks {
    /// Count the turns in a row, for `-k`.
    pub count: bool,
    /// Let the runtime end a loop, for a sweep.
    pub cap: bool,
}

struct Loop<'c> {
    header: Node<'c>,
    /// The blocks outside it that lead to the header.
    entries: Vec<Node<'c>>,
    /// Each block that can leave it, and the value of its condition with which it stays.
    exits: Vec<(Node<'c>, bool)>,
    test: Option<(Node<'c>, bool)>,
    /// Every turn takes a step, so the limit on steps ends it.
    has_step: bool,
}

fn find<'c>(function: Node<'c>, steps: &[Step<'c>]) -> Vec<Loop<'c>> {
    let blocks = function.blocks();
    let mut graph = DiGraph::<(), ()>::new();
    let index: HashMap<Node<'c>, NodeIndex> =
        blocks.iter().map(|&block| (block, graph.add_node(()))).collect();
    for block in &blocks {
        graph.extend_with_edges(
            block.successors().iter().rev().map(|target| (index[block], index[target])),
        );
    }
    let entry = NodeIndex::new(0);
    let mut latches: BTreeMap<NodeIndex, Vec<NodeIndex>> = BTreeMap::new();
    depth_first_search(&graph, [entry], |event| {
        if let DfsEvent::BackEdge(latch, header) = event {
            latches.entry(header).or_default().push(latch);
        }
    });
    if latches.is_empty() {
        return Vec::new();
    }
    let dominators = dominators::simple_fast(&graph, entry);
    let predecessors = |block| graph.neighbors_directed(block, petgraph::Incoming);
    let describe = |(&header, latches): (&NodeIndex, &Vec<NodeIndex>)| {
        let mut onward = BTreeSet::new();
        let mut search = petgraph::visit::Dfs::new(&graph, header);
        onward.extend(std::iter::from_fn(|| search.next(&graph)));
        let (mut body, mut open) = (BTreeSet::from([header]), latches.clone());
        while let Some(block) = open.pop() {
            if onward.contains(&block) && body.insert(block) {
                open.extend(predecessors(block));
            }
        }
        let mut passed = body.clone();
        for &latch in latches {
            let above: BTreeSet<_> = dominators.dominators(latch).into_iter().flatten().collect();
            passed.retain(|block| above.contains(block));
        }
        let stays = |block: Node<'c>| match block.successors()[..] {
            [yes, no] if body.contains(&index[&yes]) != body.contains(&index[&no]) => {
                Some((block, body.contains(&index[&yes])))
            }
            _ => None,
        };
        let members = body.iter().map(|block| blocks[block.index()]);
        let exits: Vec<_> =
            members.filter(|&block| ends_in_source_branch(block)).filter_map(stays).collect();
        let tests = || exits.iter().copied().filter(|(block, _)| passed.contains(&index[block]));
        let is_written = |&(block, stay): &(Node<'c>, bool)| {
            let (name, left) = (block.successors()[0].name(), block.successors()[1].name());
            stay && ["for.", "while.", "do."]
                .iter()
                .any(|word| name.starts_with(word) && left.starts_with(word))
        };
        Loop {
            header: blocks[header.index()],
            entries: predecessors(header)
                .filter(|block| !body.contains(block))
                .map(|b| blocks[b.index()])
                .collect(),
            test: tests().find(is_written).or_else(|| tests().next()),
            has_step: steps
                .iter()
                .any(|step| passed.contains(&index[&step.decision.anchor.block()])),
            exits,
        }
    };
    latches.iter().map(describe).collect()
}

/// The steps, each with a value of what it tests, after which an operand is sure to be `wanted`.
fn deciders<'c>(
    steps: &[Step<'c>],
    user: Node<'c>,
    operand: usize,
    wanted: bool,
) -> Vec<(usize, bool)> {
    if let Some(own) =
        steps.iter().position(|s| s.decision.user == user && s.decision.operand == operand)
    {
        return vec![(own, wanted)];
    }
    let (phi, odd) = under_negations(user.operand(operand));
    let incoming = if is_logical(phi) { phi.incoming() } else { Vec::new() };
    let of_edge = |(position, (value, from)): (usize, (Node<'c>, Node<'c>))| match value.int() {
        None => deciders(steps, phi, position, wanted != odd),
        Some(constant) if (constant != 0) == (wanted != odd) && ends_in_source_branch(from) => {
            deciders(steps, from.terminator(), 0, from.successors()[0] == phi.block())
        }
        Some(_) => Vec::new(),
    };
    incoming.into_iter().enumerate().flat_map(of_edge).collect()
}

pub fn instrument<'c>(
    function: Node<'c>,
    routine: Option<usize>,
    steps: &[Step<'c>],
    hooks: LoopHooks,
    editor: &Editor<'_, 'c>,
    program: &mut Program,
) {
    let loops = find(function, steps);
    let (mut forced, mut counted) = (Vec::new(), Vec::new());
    for own in &loops {
        let id = editor.int(32, program.loops.len() as u64);
        let after =
            |(block, value): (Node<'c>, bool)| deciders(steps, block.terminator(), 0, value);
        let branches = |pairs: Vec<(usize, bool)>| {
            pairs.into_iter().map(|(step, value)| steps[step].branch_for(value)).collect()
        };
        let stay = own.test.map(after).unwrap_or_default();
        let leave = own.exits.iter().flat_map(|&(block, stay)| after((block, !stay))).collect();
        program.loops.push(LoopInfo { stay: branches(stay.clone()), leave: branches(leave) });
        if !own.has_step {
            let site = program.site(routine, own.header.terminator().place(), None);
            editor.before(own.header.opening()).call("kpath.burn_fuel", &[editor.int(32, site)]);
        }
        counted.push((own, leading_test(own), id, !stay.is_empty()));
        forced.extend(stay.into_iter().filter(|_| hooks.cap).map(|decider| (id, decider)));
    }
    // Only now, since this hides the phis that `deciders` looks through.
    for (id, (step, stays_if)) in forced {
        let decision = &steps[step].decision;
        let as_wish = |value| if stays_if { value } else { editor.is_zero(value) };
        editor.before(decision.anchor);
        let allowed = editor.call("__kpath_may_turn", &[id, as_wish(decision.value())]);
        decision.user.set_operand(decision.operand, as_wish(editor.resize(allowed, 1, false)));
    }
    for (own, test, id, has_test) in counted.into_iter().filter(|_| routine.is_some()) {
        let (at, turns) = start_of_turn(own, test, editor);
        if hooks.count {
            count_in_a_row(own, at, turns, editor);
        }
        if hooks.cap {
            editor.before(at).call("kpath.turn_if", &[turns, id, editor.int(32, has_test.into())]);
        }
    }
}

/// The test, if it comes before the body and not after it.
fn leading_test<'c>(own: &Loop<'c>) -> Option<(Node<'c>, bool)> {
    own.test.filter(|&(block, stay)| {
        let next = block.successors()[usize::from(!stay)];
        next != own.header
            && !(next.opening().is(Opcode::LLVMBr) && next.successors() == [own.header])
    })
}

/// Where a turn begins, and whether it does.
fn start_of_turn<'c>(
    own: &Loop<'c>,
    test: Option<(Node<'c>, bool)>,
    editor: &Editor<'_, 'c>,
) -> (Node<'c>, Node<'c>) {
    let Some((block, stay)) = test else { return (own.header.opening(), editor.int(1, 1)) };
    let (end, value) = (block.terminator(), block.terminator().operand(0));
    (end, if stay { value } else { editor.before(end).is_zero(value) })
}

/// The counter lives in the frame, so that a recursive call has its own.
fn count_in_a_row<'c>(own: &Loop<'c>, at: Node<'c>, turns: Node<'c>, editor: &Editor<'_, 'c>) {
    let counter = editor.before(at.function().blocks()[0].opening()).words(1);
    editor.store_word(counter, 0, editor.int(64, 0));
    for entry in &own.entries {
        editor.before(entry.terminator()).store_word(counter, 0, editor.int(64, 0));
    }
    editor.before(at).call("kpath.count_turn", &[counter, turns]);
}
