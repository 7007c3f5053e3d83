//! Finds loops in the control-flow graph, so that those made of `goto` count like any other.
//!
//! A loop's test is the condition, simple or compound, that every turn passes and that can leave it.
//! Where there are several, the one that `for`, `while` or `do` made is preferred, and then the first.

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
    /// The ways from its test into another turn, in the same form. Empty if it has no test.
    test: Vec<(Node<'c>, bool)>,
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
        let tests = || {
            let heads = passed.iter().map(|block| blocks[block.index()]);
            heads.filter_map(|head| ways_in(head, &|block| body.contains(&index[&block])))
        };
        let is_written = |ways: &Vec<(Node<'c>, bool)>| {
            let (block, stay) = ways[0];
            let made_by = |word| block.successors().iter().all(|to| to.name().starts_with(word));
            stay && ["for.", "while.", "do."].into_iter().any(made_by)
        };
        Loop {
            header: blocks[header.index()],
            entries: predecessors(header)
                .filter(|block| !body.contains(block))
                .map(|b| blocks[b.index()])
                .collect(),
            test: tests().find(is_written).or_else(|| tests().next()).unwrap_or_default(),
            has_step: steps
                .iter()
                .any(|step| passed.contains(&index[&step.decision.anchor.block()])),
            exits,
        }
    };
    latches.iter().map(describe).collect()
}

/// If the condition that begins in `head` can leave a loop: the ways in which it stays.
///
/// In `if (x || y) goto top;` each operand has a block of its own, and neither alone is the test.
fn ways_in<'c>(head: Node<'c>, inside: &dyn Fn(Node<'c>) -> bool) -> Option<Vec<(Node<'c>, bool)>> {
    let (mut operands, mut ways, mut leaves) = (vec![head], Vec::new(), false);
    let mut next = 0;
    while let Some(&block) = operands.get(next) {
        next += 1;
        if !ends_in_source_branch(block) {
            return None;
        }
        for (target, value) in block.successors().into_iter().zip([true, false]) {
            if ["land.lhs.", "lor.lhs."].iter().any(|name| target.name().starts_with(name)) {
                operands.extend((!operands.contains(&target)).then_some(target));
            } else if inside(target) {
                ways.push((block, value));
            } else {
                leaves = true;
            }
        }
    }
    let first = target_of(*ways.first()?);
    (leaves && ways.iter().all(|&way| target_of(way) == first)).then_some(ways)
}

fn target_of<'c>((block, value): (Node<'c>, bool)) -> Node<'c> {
    block.successors()[usize::from(!value)]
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
        let stay: Vec<_> = own.test.iter().copied().flat_map(after).collect();
        let leave = own.exits.iter().flat_map(|&(block, stay)| after((block, !stay))).collect();
        program.loops.push(LoopInfo { stay: branches(stay.clone()), leave: branches(leave) });
        if !own.has_step {
            let site = program.site(routine, own.header.terminator().place(), None);
            editor.before(own.header.opening()).call("kpath.burn_fuel", &[editor.int(32, site)]);
        }
        counted.push((own, test_leads(own), id, !stay.is_empty()));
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
    for (own, leads, id, has_test) in counted.into_iter().filter(|_| routine.is_some()) {
        let counter = hooks.count.then(|| counter_in_a_row(own, editor));
        for (at, turns) in starts_of_turns(own, leads, editor) {
            if let Some(counter) = counter {
                editor.before(at).call("kpath.count_turn", &[counter, turns]);
            }
            if hooks.cap {
                let has_test = editor.int(32, has_test.into());
                editor.before(at).call("kpath.turn_if", &[turns, id, has_test]);
            }
        }
    }
}

/// Whether the test comes before the body and not after it.
fn test_leads(own: &Loop<'_>) -> bool {
    own.test.first().map(|&way| target_of(way)).is_some_and(|next| {
        let only_jumps_back =
            next.opening().is(Opcode::LLVMBr) && next.successors() == [own.header];
        // The empty body of `while (*d++ = *s++);` only jumps back, too.
        next != own.header && (next.name().starts_with("while.body") || !only_jumps_back)
    })
}

/// Each place where a turn can begin, and whether it does.
fn starts_of_turns<'c>(
    own: &Loop<'c>,
    leads: bool,
    editor: &Editor<'_, 'c>,
) -> Vec<(Node<'c>, Node<'c>)> {
    if !leads {
        return vec![(own.header.opening(), editor.int(1, 1))];
    }
    let start = |&(block, stay): &(Node<'c>, bool)| {
        let (end, value) = (block.terminator(), block.terminator().operand(0));
        (end, if stay { value } else { editor.before(end).is_zero(value) })
    };
    own.test.iter().map(start).collect()
}

/// The counter lives in the frame, so that a recursive call has its own.
fn counter_in_a_row<'c>(own: &Loop<'c>, editor: &Editor<'_, 'c>) -> Node<'c> {
    let counter = editor.before(own.header.opening().function().blocks()[0].opening()).words(1);
    editor.store_word(counter, 0, editor.int(64, 0));
    for entry in &own.entries {
        editor.before(entry.terminator()).store_word(counter, 0, editor.int(64, 0));
    }
    counter
}
