//! Asks about the open ways of the tree, those first that promise most, and follows each model.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::asker::{Asker, Verdict, efforts_within};
use super::decisions::Kind;
use super::doubt::Doubt;
use super::follow::Follower;
use super::refutation::{Refutation, Refuter};
use super::tree::{Open, Tree};
use crate::input::plan::Omission;
use crate::input::walk::{Input, Keep};
use crate::model::cost::{self, Work};
use crate::smt::terms::{Id, Terms};

/// Beyond this many terms, which take some 200 MB, no more is followed.
const MOST_TERMS: usize = 1_500_000;
/// Following the first inputs, and refuting branches locally, may each take this fraction of the patience.
const OPENING_FRACTION: u64 = 4;
/// A way's rank starts at that of its aim. It rises by one for each doubling of the ways with that aim, and by
/// this for each effort that has failed. The lowest goes first.
const RANK_PER_EFFORT: u32 = 2;
const RANK_OF_A_FAULT: u32 = 2;
/// Before a way of this rank, all known inputs are followed: one of them may well take it.
const RANK_OF_A_PATH: u32 = 9;
/// A check that is hard to fail mostly cannot fail, and no proof needs to know.
const EFFORTS_FOR_A_CHECK: usize = 2;
/// The refuted ways to a branch whose conflicts are named.
const MOST_EXPLAINED: usize = 6;

/// An input to follow, and the positions of the steps whose other branch would make a pair for MC/DC.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lead {
    pub input: Vec<u64>,
    pub positions: Vec<usize>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Request {
    /// Inputs that no request has had. The `first` come before any question.
    pub first: Vec<Lead>,
    pub others: Vec<Lead>,
    /// The branches that no run has taken, and those of them whose conditions some run has reached.
    pub untaken: BTreeSet<usize>,
    pub frontier: BTreeSet<usize>,
    /// Every path is wanted, and the requests so far have an input for each that is known.
    pub seeks_paths: bool,
    /// The work that it may take in all, and without finding anything.
    pub work: Work,
    pub patience: Work,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Reply {
    /// Models that did something new.
    pub inputs: Vec<Vec<u64>>,
    /// How many paths there are, if that is proved.
    pub paths: Result<u64, Doubt>,
    pub refutations: Vec<Refutation>,
    /// It has stopped only so that the search can go on from a new branch.
    pub has_more: bool,
    pub work: Work,
    pub queries: u64,
}

/// What a run that takes a way would add.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Aim {
    Branch(usize),
    Pair,
    Fault(u32),
    Mutant(u32),
    Difference,
    Path,
}

#[derive(Clone, Copy)]
struct Question {
    open: Open,
    aim: Aim,
    /// The position among the `followed` of an input that comes to its decision.
    input: usize,
    effort: usize,
}

pub struct Explorer<'m, 'a> {
    follower: Follower<'m, 'a>,
    blank: Input,
    terms: Terms,
    tree: Tree,
    asker: Asker,
    refuter: Refuter<'a>,
    contract: Option<Vec<Id>>,
    waiting: VecDeque<Lead>,
    followed: Vec<Vec<u64>>,
    paths: FxHashSet<u128>,
    questions: Vec<Question>,
    /// The ranks and positions of those still to be asked.
    agenda: BinaryHeap<Reverse<(u32, usize)>>,
    ways_per_aim: FxHashMap<Aim, u32>,
    reached: FxHashSet<Aim>,
    /// Ways that were neither refuted nor taken by their model.
    unresolved: Vec<(Open, Doubt)>,
    /// Some of the refuted ways to each untaken branch, with the facts that refute them.
    refuted: BTreeMap<usize, Vec<(Open, Vec<Id>)>>,
    request: Request,
    found: Vec<Vec<u64>>,
    /// Apart from the asker's and the terms'.
    work: Work,
}

impl<'m, 'a> Explorer<'m, 'a> {
    pub fn new(follower: Follower<'m, 'a>) -> Self {
        let mut tree = Tree::new();
        // These two count only if a run comes up against them.
        let is_met_in_runs =
            |it: &Omission| matches!(it, Omission::StubResults | Omission::FailingAllocation);
        tree.doubt =
            (!follower.plan().omissions.iter().all(is_met_in_runs)).then_some(Doubt::Omission);
        Explorer {
            refuter: Refuter::new(follower.symbols.code, follower.machine.target),
            blank: Input::new(follower.plan()),
            follower,
            terms: Terms::default(),
            tree,
            asker: Asker::default(),
            contract: None,
            waiting: VecDeque::new(),
            followed: Vec::new(),
            paths: FxHashSet::default(),
            questions: Vec::new(),
            agenda: BinaryHeap::new(),
            ways_per_aim: FxHashMap::default(),
            reached: FxHashSet::default(),
            unresolved: Vec::new(),
            refuted: BTreeMap::new(),
            request: Request::default(),
            found: Vec::new(),
            work: 0,
        }
    }

    fn work(&self) -> Work {
        self.work + self.asker.work + cost::SYMBOLIC_TERM * self.terms.built
    }

    pub fn serve(&mut self, mut request: Request) -> Reply {
        let (start, queries, mut first) = (self.work(), self.asker.queries, request.first.len());
        std::mem::take(&mut request.first)
            .into_iter()
            .rev()
            .for_each(|it| self.waiting.push_front(it));
        self.waiting.extend(std::mem::take(&mut request.others));
        let (untaken, opening) =
            (request.untaken.len(), request.patience.min(request.work) / OPENING_FRACTION);
        self.asker.limit = self.asker.work + request.work;
        let mut refutations = self.refuter.refute(
            &request.untaken,
            &request.frontier,
            opening,
            &mut self.terms,
            &mut self.asker,
        );
        refutations.iter().for_each(|it| _ = self.reached.insert(Aim::Branch(it.branch)));
        self.request = request;

        let (begun, mut last_gain, mut has_more) = (self.work(), start, false);
        while self.work() < (start + self.request.work).min(last_gain + self.request.patience)
            && self.terms.nodes.len() < MOST_TERMS
        {
            self.asker.limit = self.asker.work + (start + self.request.work - self.work());
            let rank = self.agenda.peek().map_or(u32::MAX, |next| next.0.0);
            let is_opening = first > 0 && self.work() < begun + opening;
            has_more = self.request.untaken.len() < untaken && rank >= RANK_OF_A_FAULT;
            if has_more {
                break;
            } else if (is_opening || rank >= RANK_OF_A_PATH)
                && let Some(lead) = self.waiting.pop_front()
            {
                first = first.saturating_sub(1);
                self.follow(lead);
            } else if let Some(Reverse((rank, question))) = self.agenda.pop() {
                last_gain = if self.pursue(question, rank) { self.work() } else { last_gain };
            } else {
                break;
            }
        }
        let paths = self.doubt().map_or(Ok(self.paths.len() as u64), Err);
        if paths.is_ok() {
            refutations.extend(self.explain());
        }
        let (inputs, queries) = (std::mem::take(&mut self.found), self.asker.queries - queries);
        Reply { inputs, paths, refutations, has_more, work: self.work() - start, queries }
    }

    /// Whether a run that takes the way goes on, so that a proof must know of it.
    fn may_lead_on(&self, open: &Open) -> bool {
        match open.kind {
            Kind::Check { .. } => open.way == 1 || self.follower.compares_versions(),
            kind => !matches!(kind, Kind::Infects { .. }),
        }
    }

    fn doubt(&self) -> Option<Doubt> {
        let is_open = |open: &Open| self.may_lead_on(open) && self.tree.is_open(open);
        let unresolved = || self.unresolved.iter().find(|(open, _)| is_open(open)).map(|it| it.1);
        let is_unfinished = !self.request.seeks_paths
            || !self.waiting.is_empty()
            || self.followed.is_empty()
            || self.agenda.iter().any(|next| is_open(&self.questions[next.0.1].open));
        self.tree.doubt.or_else(unresolved).or(is_unfinished.then_some(Doubt::Unfinished))
    }

    fn unpacked(&mut self, packed: &[u64]) -> Input {
        let plan = self.follower.plan();
        let mut input = self.blank.clone();
        input.unpack(plan, packed);
        self.work += cost::start_batch(plan.slots.len()) + cost::unpack_input(packed.len());
        // An address has no term, so there is nothing to learn from another alignment.
        plan.objects.iter().filter_map(|it| it.offset).for_each(|slot| input.values[slot] = 0);
        input
    }

    /// Returns whether its path is new, if it has one.
    fn follow(&mut self, lead: Lead) -> Option<bool> {
        let input = self.unpacked(&lead.input);
        let run = self.follower.follow(&input, &mut self.terms);
        self.work += run.work + cost::SLICED_CONSTRAINT * run.decisions.len() as u64;
        self.tree.doubt = self.tree.doubt.or(run.doubt);
        run.steps.iter().for_each(|&step| _ = self.request.untaken.remove(&step.into()));
        if let Some(last) = run.decisions.last().filter(|it| it.way == 0)
            && let Kind::Check { site } = last.kind
        {
            self.reached.insert(Aim::Fault(site));
        }
        for open in self.tree.insert(&run.decisions, &mut self.terms) {
            let aim = match open.kind {
                Kind::Infects { mutant } => Aim::Mutant(mutant),
                _ if !self.follower.mutants.is_empty() => continue,
                Kind::Same => Aim::Difference,
                _ if self.follower.compares_versions() => Aim::Path,
                Kind::Step { .. } if self.request.untaken.contains(&(open.way as usize)) => {
                    Aim::Branch(open.way as usize)
                }
                Kind::Step { .. } if lead.positions.contains(&open.position) => Aim::Pair,
                Kind::Check { site } if open.way == 0 => Aim::Fault(site),
                _ => Aim::Path,
            };
            let ways = self.ways_per_aim.entry(aim).or_default();
            *ways += 1;
            let rank = match aim {
                Aim::Path => RANK_OF_A_PATH,
                Aim::Fault(_) | Aim::Pair => RANK_OF_A_FAULT + ways.ilog2(),
                _ => ways.ilog2(),
            };
            self.work += cost::SLICED_CONSTRAINT;
            self.agenda.push(Reverse((rank, self.questions.len())));
            self.questions.push(Question { open, aim, input: self.followed.len(), effort: 0 });
        }
        self.followed.push(lead.input);
        run.path.map(|path| self.paths.insert(path))
    }

    /// Asks a question, if it is still worth that. Returns whether it has found something.
    fn pursue(&mut self, position: usize, rank: u32) -> bool {
        let Question { open, aim, input, effort } = self.questions[position];
        let is_reached = match aim {
            Aim::Branch(branch) if !self.request.untaken.contains(&branch) => true,
            aim => self.reached.contains(&aim),
        };
        if !self.tree.is_open(&open) || (is_reached && !self.may_lead_on(&open)) {
            return false;
        } else if is_reached {
            self.questions[position].aim = Aim::Path;
            self.agenda.push(Reverse((rank.max(RANK_OF_A_PATH), position)));
            return false;
        } else if aim == Aim::Path && !self.request.seeks_paths {
            self.unresolved.push((open, Doubt::Unfinished));
            return false;
        }
        let (goal, facts) = (self.tree.goal(&open, &mut self.terms), self.facts(&open));
        let is_wanted = self.may_lead_on(&open) || self.request.patience >= self.request.work;
        let efforts =
            if is_wanted { efforts_within(self.request.patience) } else { EFFORTS_FOR_A_CHECK };
        let doubt = match self.asker.ask(&mut self.terms, &facts, goal, effort) {
            Verdict::Model(values) => return self.try_model(&values, open, aim, input),
            Verdict::Refuted(_) if !self.terms.is_exact(goal) => Doubt::Concrete,
            Verdict::Refuted(facts) => {
                if let Aim::Branch(branch) = aim {
                    let ways = self.refuted.entry(branch).or_default();
                    ways.extend((ways.len() < MOST_EXPLAINED).then_some((open, facts)));
                }
                return false;
            }
            Verdict::Unknown if effort + 1 < efforts => {
                self.questions[position].effort += 1;
                self.agenda.push(Reverse((rank + RANK_PER_EFFORT, position)));
                return false;
            }
            Verdict::Unknown => Doubt::UnknownAnswer,
        };
        self.unresolved.push((open, doubt));
        false
    }

    /// Those of the contract come first.
    fn facts(&mut self, open: &Open) -> Vec<Id> {
        let (plan, terms) = (self.follower.plan(), &mut self.terms);
        let contract = self.contract.get_or_insert_with(|| {
            plan.constraints(terms).iter().filter_map(|it| it.term).collect()
        });
        contract.iter().copied().chain(self.tree.facts(open.fork).map(|(fact, _)| fact)).collect()
    }

    fn try_model(&mut self, values: &[(u32, u64)], open: Open, aim: Aim, base: usize) -> bool {
        let (plan, mut input) = (self.follower.plan(), self.unpacked(&self.followed[base].clone()));
        for &(slot, bits) in values {
            input.values[slot as usize] = plan.value_of_variable(slot as usize, bits);
        }
        if !input.choose(plan, &mut Keep) {
            self.unresolved.push((open, Doubt::Diverged));
            return false;
        }
        let untaken = self.request.untaken.len();
        let is_new_path = self.follow(Lead { input: input.packed(), positions: Vec::new() });
        let is_taken = matches!(aim, Aim::Mutant(_)) || !self.tree.is_open(&open);
        if is_new_path != Some(false) || aim != Aim::Path || self.follower.compares_versions() {
            self.found.push(input.packed());
        }
        match aim {
            _ if !is_taken => self.unresolved.push((open, Doubt::Diverged)),
            Aim::Fault(_) | Aim::Mutant(_) | Aim::Difference => drop(self.reached.insert(aim)),
            _ => {}
        }
        self.request.untaken.len() < untaken
            || (is_taken && matches!(aim, Aim::Fault(_) | Aim::Difference))
            || (is_new_path == Some(true) && self.request.seeks_paths)
    }

    /// For the branches to which every way is refuted.
    fn explain(&mut self) -> Vec<Refutation> {
        let mut all = Vec::new();
        for (branch, ways) in std::mem::take(&mut self.refuted) {
            let mut refutation = Refutation { branch, ..Refutation::default() };
            for (open, facts) in ways.into_iter().filter(|_| self.request.untaken.contains(&branch))
            {
                let goal = self.tree.goal(&open, &mut self.terms);
                let facts = self.asker.narrow(&mut self.terms, facts, goal);
                refutation.by_contract |=
                    self.contract.iter().flatten().any(|it| facts.contains(it));
                refutation.add_conflicts(self.tree.facts(open.fork), &facts);
            }
            all.push(refutation);
        }
        all
    }
}
