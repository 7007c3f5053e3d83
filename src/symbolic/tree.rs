//! The decisions of all the runs that were followed. A way that none has taken is *open*.

use rustc_hash::FxHashMap;

use super::decisions::{Decision, Kind};
use super::doubt::Doubt;
use crate::smt::terms::{Id, Terms, Value};

/// The values that a pinned number may take: those of a long text's length, and a little more.
const MOST_PINNED_VALUES: usize = 80;

/// A decision: the node that it comes after, and its clock.
pub type Fork = (u32, u64);

/// The runs that have made the same decisions so far.
struct Node {
    parent: u32,
    /// What they have in common beyond their parent's. Missing if that is not modelled.
    holds: Option<Id>,
    /// The branch, if the decision is a step.
    step: Option<u16>,
    /// The clock of their next decision, or of their end.
    next: Option<u64>,
}

#[derive(Clone, Copy)]
pub struct Open {
    pub fork: Fork,
    pub kind: Kind,
    pub subject: Id,
    /// For a pin, any value that no run has had. It is then the count of those.
    pub way: u64,
    pub position: usize,
}

pub struct Tree {
    nodes: Vec<Node>,
    children: FxHashMap<(Fork, u64), u32>,
    /// What holds on each way of a pin.
    pinned: FxHashMap<Fork, Vec<Id>>,
    pub doubt: Option<Doubt>,
}

impl Tree {
    pub fn new() -> Tree {
        let root = Node { parent: 0, holds: None, step: None, next: None };
        Tree {
            nodes: vec![root],
            children: FxHashMap::default(),
            pinned: FxHashMap::default(),
            doubt: None,
        }
    }

    /// Returns the ways that the run has opened.
    pub fn insert(&mut self, decisions: &[Decision], terms: &mut Terms) -> Vec<Open> {
        let (mut node, mut is_new, mut opened) = (0, self.nodes[0].next.is_none(), Vec::new());
        for &Decision { kind, subject, way, clock, position } in decisions {
            let (fork, id) = ((node, clock), terms.id(subject));
            let open = |way| Open { fork, kind, subject: id, way, position };
            if matches!(kind, Kind::Infects { .. }) {
                opened.extend(is_new.then_some(open(0)));
                continue;
            }
            self.expect(node, clock);
            if let Some(&child) = self.children.get(&(fork, way)) {
                node = child;
                continue;
            }
            let holds = terms.equal(subject, subject.like(subject.bits));
            let holds = terms.is_exact(subject).then(|| terms.id(holds));
            match kind {
                Kind::Pin => opened.extend(self.add_pinned(fork, holds).map(open)),
                _ if !is_new => {}
                Kind::Step { first, arity } => opened.extend(
                    (first..first + arity).map(u64::from).filter(|&it| it != way).map(open),
                ),
                _ => opened.push(open(1 - way)),
            }
            let step = matches!(kind, Kind::Step { .. }).then_some(way as u16);
            self.nodes.push(Node { parent: node, holds, step, next: None });
            (node, is_new) = (self.nodes.len() as u32 - 1, true);
            self.children.insert((fork, way), node);
        }
        self.expect(node, u64::MAX);
        opened
    }

    /// Runs that have decided alike must come to the same next decision.
    fn expect(&mut self, node: u32, clock: u64) {
        if *self.nodes[node as usize].next.get_or_insert(clock) != clock {
            self.doubt.get_or_insert(Doubt::Diverged);
        }
    }

    /// Returns the count of its ways, if another is to be sought.
    fn add_pinned(&mut self, fork: Fork, holds: Option<Id>) -> Option<u64> {
        let all = self.pinned.entry(fork).or_default();
        all.extend(holds);
        let doubt = match all.len() {
            _ if holds.is_none() => Doubt::Concrete,
            count @ ..MOST_PINNED_VALUES => return Some(count as u64),
            _ => Doubt::ManyValues,
        };
        self.doubt.get_or_insert(doubt);
        None
    }

    pub fn is_open(&self, open: &Open) -> bool {
        match open.kind {
            Kind::Pin => self.pinned[&open.fork].len() as u64 == open.way,
            Kind::Infects { .. } => true,
            _ => !self.children.contains_key(&(open.fork, open.way)),
        }
    }

    /// What must hold at its decision for a run to take the way.
    pub fn goal(&self, open: &Open, terms: &mut Terms) -> Value {
        let subject = terms.value(open.subject);
        if open.kind != Kind::Pin {
            return terms.equal(subject, subject.like(open.way.into()));
        }
        let known = self.pinned[&open.fork].iter();
        let is_known = known.fold(Value::truth(false), |any, &it| terms.or(any, terms.value(it)));
        terms.not(is_known)
    }

    /// What holds of the runs that come to a decision, last first. Each has its branch, if it is a step's.
    pub fn facts(&self, (node, _): Fork) -> impl Iterator<Item = (Id, Option<u16>)> {
        let parent = |&at: &u32| Some(self.nodes[at as usize].parent).filter(|_| at != 0);
        let nodes = std::iter::successors(Some(node), parent).map(|at| &self.nodes[at as usize]);
        nodes.filter_map(|node| Some((node.holds?, node.step)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::smt::operators::Compare;
    use crate::smt::terms::Range;

    /// A run that tests `x < 5`, and pins `x` if that holds.
    fn run(tree: &mut Tree, terms: &mut Terms, x: u128, clock: u64) -> Vec<Open> {
        let x = terms.variable(0, Value::known(x, 8), Range::full(8));
        let test = terms.compare(Compare::Less, x, x.like(5));
        let decision = |kind, subject: Value| Decision {
            kind,
            subject,
            way: subject.bits as u64,
            clock,
            position: 0,
        };
        tree.insert(
            &[decision(Kind::Hidden, test), decision(Kind::Pin, x)][..1 + test.bits as usize],
            terms,
        )
    }

    #[test]
    fn a_way_is_open_until_a_run_takes_it_and_a_pin_opens_anew() {
        let (tree, terms) = (&mut Tree::new(), &mut Terms::default());
        let [other, pin] = run(tree, terms, 1, 0)[..] else { panic!() };
        assert!(run(tree, terms, 1, 0).is_empty() && tree.is_open(&other) && tree.is_open(&pin));
        let [next] = run(tree, terms, 2, 0)[..] else { panic!() };
        assert!(run(tree, terms, 9, 0).is_empty());
        assert_eq!([other, pin, next].map(|it| tree.is_open(&it)), [false, false, true]);
        assert_eq!((tree.facts(next.fork).count(), tree.doubt), (1, None));
    }

    #[test]
    fn runs_that_part_without_a_decision_leave_a_doubt() {
        let (tree, terms) = (&mut Tree::new(), &mut Terms::default());
        run(tree, terms, 9, 0);
        run(tree, terms, 9, 1);
        assert_eq!(tree.doubt, Some(Doubt::Diverged));
    }
}
