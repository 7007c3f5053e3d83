//! Finds loops in the control-flow graph, so that those made of `goto` count like any other.
//!
//! A loop's test is the condition, simple or compound, that every turn passes and that can leave it.
//! Where there are several, the one that `for`, `while` or `do` made is preferred, and then the first.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use petgraph::algo::dominators;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsEvent, depth_first_search};

use super::branch_points::{ends_in_source_branch, is_logical, under_negations};
use super::endless::{self, Cycle};
use super::ir::{Editor, Node, Opcode};
use super::program::{LoopInfo, Program, Reach};
use super::steps::Probe;

/// What loops are given beyond their steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LoopHooks {
    /// Count the turns in a row, for `-k`.
    pub count: bool,
    /// Let the runtime end a loop, for a sweep.
    pub cap: bool,
}

/// One of the two edges out of a block that ends in a conditional branch.
#[derive(Clone, Copy)]
struct Edge<'m> {
    from: Node<'m>,
    /// The value of the branch's condition with which it is taken.
    taken_if: bool,
}

impl<'m> Edge<'m> {
    fn to(self) -> Node<'m> {
        self.from.successors()[usize::from(!self.taken_if)]
    }
}

/// A probe, by its index, with a value of what it tests.
#[derive(Clone, Copy)]
struct Decider {
    probe: usize,
    value: bool,
}

struct Loop<'m> {
    cycle: Cycle<'m>,
    /// The edges by which a condition leaves it.
    exits: Vec<Edge<'m>>,
    /// The edges from its test into another turn. Empty if it has no test.
    test: Vec<Edge<'m>>,
    /// Every turn takes a step, so the limit on steps ends it.
    has_step: bool,
}

fn find<'m>(function: Node<'m>, probes: &[Probe<'m>]) -> Vec<Loop<'m>> {
    let blocks = function.blocks();
    let mut graph = DiGraph::<(), ()>::new();
    let index: HashMap<Node<'m>, NodeIndex> =
        blocks.iter().map(|&block| (block, graph.add_node(()))).collect();
    for block in &blocks {
        graph.extend_with_edges(
            block.successors().iter().rev().map(|successor| (index[block], index[successor])),
        );
    }
    let entry = NodeIndex::new(0);
    // By header, the blocks that jump back to it.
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
    let with_step: HashSet<_> =
        probes.iter().map(|probe| index[&probe.point.anchor.block()]).collect();
    let describe = |(&header, latches): (&NodeIndex, &Vec<NodeIndex>)| {
        // The blocks on every way to a latch, as far back as the header.
        let above = |&latch: &NodeIndex| {
            let up = |&block: &NodeIndex| {
                dominators.immediate_dominator(block).filter(|_| block != header)
            };
            std::iter::successors(Some(latch), up).collect::<BTreeSet<_>>()
        };
        let above: Vec<_> = latches.iter().map(above).collect();
        // Only where a `goto` enters the loop can a way back from a latch miss the header.
        let after_header = above.iter().any(|blocks| !blocks.contains(&header)).then(|| {
            let mut search = petgraph::visit::Dfs::new(&graph, header);
            std::iter::from_fn(|| search.next(&graph)).collect::<BTreeSet<_>>()
        });
        let may_be_inside = |block| match &after_header {
            Some(blocks) => blocks.contains(&block),
            None => dominators.dominators(block).is_some(),
        };
        let (mut body, mut open) = (BTreeSet::from([header]), latches.clone());
        while let Some(block) = open.pop() {
            if may_be_inside(block) && body.insert(block) {
                open.extend(predecessors(block));
            }
        }
        let mut in_every_turn = body.clone();
        in_every_turn.retain(|block| above.iter().all(|blocks| blocks.contains(block)));
        let exit_from = |block: Node<'m>| match block.successors()[..] {
            [yes, no] if body.contains(&index[&yes]) != body.contains(&index[&no]) => {
                Some(Edge { from: block, taken_if: !body.contains(&index[&yes]) })
            }
            _ => None,
        };
        let members = body.iter().map(|block| blocks[block.index()]);
        let exits: Vec<_> =
            members.filter(|&block| ends_in_source_branch(block)).filter_map(exit_from).collect();
        let tests = || {
            let heads = in_every_turn.iter().map(|block| blocks[block.index()]);
            heads.filter_map(|head| staying_edges(head, &|block| body.contains(&index[&block])))
        };
        let is_of_loop_statement = |edges: &Vec<Edge<'m>>| {
            let Edge { from, taken_if } = edges[0];
            let made_by = |word| from.successors().iter().all(|to| to.name().starts_with(word));
            taken_if && ["for.", "while.", "do."].into_iter().any(made_by)
        };
        Loop {
            cycle: Cycle {
                header: blocks[header.index()],
                entries: predecessors(header)
                    .filter(|block| !body.contains(block))
                    .map(|b| blocks[b.index()])
                    .collect(),
                body: body.iter().map(|block| blocks[block.index()]).collect(),
            },
            test: tests().find(is_of_loop_statement).or_else(|| tests().next()).unwrap_or_default(),
            has_step: in_every_turn.iter().any(|block| with_step.contains(block)),
            exits,
        }
    };
    latches.iter().map(describe).collect()
}

/// If the condition that begins in `head` can leave a loop: the edges by which it stays.
///
/// In `if (x || y) goto top;` each operand has a block of its own, and neither alone is the test.
fn staying_edges<'m>(head: Node<'m>, inside: &dyn Fn(Node<'m>) -> bool) -> Option<Vec<Edge<'m>>> {
    let (mut operands, mut edges, mut leaves) = (vec![head], Vec::new(), false);
    let mut next = 0;
    while let Some(&block) = operands.get(next) {
        next += 1;
        if !ends_in_source_branch(block) {
            return None;
        }
        for (successor, value) in block.successors().into_iter().zip([true, false]) {
            if ["land.lhs.", "lor.lhs."].iter().any(|name| successor.name().starts_with(name)) {
                operands.extend((!operands.contains(&successor)).then_some(successor));
            } else if inside(successor) {
                edges.push(Edge { from: block, taken_if: value });
            } else {
                leaves = true;
            }
        }
    }
    let first = edges.first()?.to();
    (leaves && edges.iter().all(|edge| edge.to() == first)).then_some(edges)
}

/// The probes, each with a value of what it tests, after which an operand of `user` is sure to be
/// `wanted`. There are several where the operand is the result of `&&` or `||`.
///
/// `probes` has the index of each probe by the instruction and the operand that it tests.
fn deciders<'m>(
    probes: &HashMap<(Node<'m>, usize), usize>,
    user: Node<'m>,
    operand: usize,
    wanted: bool,
) -> Vec<Decider> {
    if let Some(&probe) = probes.get(&(user, operand)) {
        return vec![Decider { probe, value: wanted }];
    }
    let (phi, odd) = under_negations(user.operand(operand));
    let incoming = if is_logical(phi) { phi.incoming() } else { Vec::new() };
    let of_edge = |(position, (value, from)): (usize, (Node<'m>, Node<'m>))| match value.int() {
        None => deciders(probes, phi, position, wanted != odd),
        Some(constant) if (constant != 0) == (wanted != odd) && ends_in_source_branch(from) => {
            deciders(probes, from.terminator(), 0, from.successors()[0] == phi.block())
        }
        Some(_) => Vec::new(),
    };
    incoming.into_iter().enumerate().flat_map(of_edge).collect()
}

/// Adds a function's loops to the program, and gives them their hooks. A loop without a step burns
/// fuel instead, so that it too ends.
pub fn instrument<'m>(
    function: Node<'m>,
    routine: Option<usize>,
    probes: &[Probe<'m>],
    hooks: LoopHooks,
    editor: &Editor<'m>,
    (program, reach): (&mut Program, &mut Reach),
) {
    let loops = find(function, probes);
    let cycles = Vec::from_iter(loops.iter().map(|it| &it.cycle));
    endless::instrument(&cycles, routine, editor, program, reach);
    let tested = probes.iter().map(|probe| (probe.point.user, probe.point.operand));
    let by_operand = tested.zip(0..).collect();
    let (mut capped, mut counted) = (Vec::new(), Vec::new());
    for this_loop in &loops {
        let id = editor.int(32, program.loops.len() as u64);
        let deciders_of = |edges: &[Edge<'m>]| -> Vec<Decider> {
            let of_edge =
                |edge: &Edge<'m>| deciders(&by_operand, edge.from.terminator(), 0, edge.taken_if);
            edges.iter().flat_map(of_edge).collect()
        };
        let branches = |deciders: &[Decider]| {
            deciders.iter().map(|decider| probes[decider.probe].branch_for(decider.value)).collect()
        };
        let (stay, leave) = (deciders_of(&this_loop.test), deciders_of(&this_loop.exits));
        program.loops.push(LoopInfo { stay: branches(&stay), leave: branches(&leave) });
        if !this_loop.has_step {
            let site = program.site(routine, this_loop.cycle.header.terminator().place(), None);
            editor
                .before(this_loop.cycle.header.opening())
                .call("kpath.burn_fuel", &[editor.int(32, site)]);
        }
        counted.push((this_loop, test_leads(this_loop), id, !stay.is_empty()));
        capped.extend(stay.into_iter().filter(|_| hooks.cap).map(|decider| (id, decider)));
    }
    // Passing a test's value through the runtime hides the phis that `deciders` looks through, so it
    // waits until all loops have their deciders.
    for (id, Decider { probe, value: stays_if }) in capped {
        let point = &probes[probe].point;
        // The hook takes and returns "stays in the loop". This turns a tested value into that, and back.
        let as_staying = |value| if stays_if { value } else { editor.is_zero(value) };
        editor.before(point.anchor);
        let allowed = editor.call("__kpath_may_turn", &[id, as_staying(point.value())]);
        point.user.set_operand(point.operand, as_staying(editor.resize(allowed, 1, false)));
    }
    for (this_loop, leads, id, has_test) in counted.into_iter().filter(|_| routine.is_some()) {
        let counter = hooks.count.then(|| counter_in_a_row(this_loop, editor));
        for (at, turns) in starts_of_turns(this_loop, leads, editor) {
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
fn test_leads(this_loop: &Loop<'_>) -> bool {
    this_loop.test.first().map(|edge| edge.to()).is_some_and(|next| {
        let only_jumps_back =
            next.opening().is(Opcode::LLVMBr) && next.successors() == [this_loop.cycle.header];
        // The empty body of `while (*d++ = *s++);` only jumps back, too.
        next != this_loop.cycle.header
            && (next.name().starts_with("while.body") || !only_jumps_back)
    })
}

/// Each instruction before which a turn can begin, with the truth value that says whether it does.
fn starts_of_turns<'m>(
    this_loop: &Loop<'m>,
    leads: bool,
    editor: &Editor<'m>,
) -> Vec<(Node<'m>, Node<'m>)> {
    if !leads {
        return vec![(this_loop.cycle.header.opening(), editor.int(1, 1))];
    }
    let start = |edge: &Edge<'m>| {
        let (end, value) = (edge.from.terminator(), edge.from.terminator().operand(0));
        (end, if edge.taken_if { value } else { editor.before(end).is_zero(value) })
    };
    this_loop.test.iter().map(start).collect()
}

/// A counter of turns that is reset whenever the loop is entered. It lives in the frame, so that
/// recursive calls do not share it.
fn counter_in_a_row<'m>(this_loop: &Loop<'m>, editor: &Editor<'m>) -> Node<'m> {
    let counter =
        editor.before(this_loop.cycle.header.opening().function().blocks()[0].opening()).words(1);
    editor.store_word(counter, 0, editor.int(64, 0));
    for entry in &this_loop.cycle.entries {
        editor.before(entry.terminator()).store_word(counter, 0, editor.int(64, 0));
    }
    counter
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;
    use crate::model::routine::Direction::{self, False, True};

    fn assert_branches(body: &str, stay: &[(&str, Direction)], leave: &[(&str, Direction)]) {
        let sample = Sample::of(&format!("void f(int a, int b) {{ {body} }}"));
        let [only] = &sample.program.loops[..] else { panic!("{body} is not one loop") };
        for (found, expected) in [(&only.stay, stay), (&only.leave, leave)] {
            let mut found = found.clone();
            found.sort();
            assert_eq!(Vec::from_iter(found.iter().map(|&n| sample.branch(n))), expected, "{body}");
        }
    }

    #[test]
    fn each_kind_of_loop_stays_while_its_test_holds() {
        for body in [
            "while (a) a--;",
            "for (; a; a--) {}",
            "do a--; while (a);",
            "top: a--; if (a) goto top;",
        ] {
            assert_branches(body, &[("a", True)], &[("a", False)]);
        }
    }

    #[test]
    fn a_compound_test_is_decided_by_its_operands() {
        assert_branches("while (a && b) a--;", &[("b", True)], &[("a", False), ("b", False)]);
        assert_branches("while (a || b) a--;", &[("a", True), ("b", True)], &[("b", False)]);
        assert_branches("top: if (a || b) goto top;", &[("a", True), ("b", True)], &[("b", False)]);
    }

    #[test]
    fn a_break_leaves_and_is_the_test_only_where_there_is_no_other() {
        assert_branches(
            "do { if (b) break; } while (a);",
            &[("a", True)],
            &[("b", True), ("a", False)],
        );
        assert_branches("for (;;) { if (!a) break; a--; }", &[("!a", False)], &[("!a", True)]);
    }

    #[test]
    fn only_a_loop_without_a_step_burns_fuel() {
        let sample =
            Sample::of("void spins(void) { for (;;) {} } void steps(int a) { while (a) {} }");
        assert_eq!(["spins", "steps"].map(|f| sample.calls(f, "kpath.burn_fuel")), [1, 0]);
    }

    #[test]
    fn turns_are_counted_and_capped_only_on_request() {
        let code = "void f(int a, int b) { while (a--) for (int i = 0; i < b; i++) {} }";
        for (count, cap) in [(true, false), (false, true)] {
            let sample = Sample::of_files(&[("a.c", code)], LoopHooks { count, cap });
            assert_eq!(sample.calls("f", "kpath.count_turn"), 2 * usize::from(count));
            assert_eq!(sample.calls("f", "__kpath_may_turn"), 2 * usize::from(cap));
        }
    }
}
