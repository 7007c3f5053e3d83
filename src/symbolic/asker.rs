//! Asks Z3 whether a goal can hold beside some facts, with as few of them as bear on it, and only once.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::model::cost::{self, Work};
use crate::smt::query::{self, Makeup, Query};
use crate::smt::terms::{Id, Terms, Value};
use crate::smt::z3::{Answer, Method, Z3};

/// For each effort: how Z3 goes about it, the steps that it may take, and the most gates for which that is
/// worth a try. Inverting a hash or a CRC needs the second, and factoring 32 bits the third.
const EFFORTS: [(Method, u64, u64); 6] = [
    (Method::Circuit, 30_000, 30_000),
    (Method::Circuit, 300_000, 300_000),
    (Method::Circuit, 3_200_000, SMALL_GATES),
    (Method::General, 3_000_000, SMALL_GATES),
    (Method::FlatCircuit, 3_000_000, 300_000),
    (Method::Circuit, STEPS_AT_LAST, 3_000_000),
];
/// The last effort takes seconds, so it is made only with the patience that `--time` gives.
const STEPS_AT_LAST: u64 = 30_000_000;
/// A small query first gets these steps of the general engine, which answers most in a twentieth of the time.
const SMALL_GATES: u64 = 20_000;
const STEPS_FOR_SMALL: u64 = 5_000;
/// A plain fact has a few sums and comparisons, and no product of words or arithmetic on floats.
const PLAIN_GATES: u64 = 2_000;
/// A conflict among more facts than this is not narrowed down, which takes a query for each.
const MOST_NARROWED: usize = 48;

/// How many of the [`EFFORTS`] a question may get.
pub fn efforts_within(patience: Work) -> usize {
    EFFORTS.len() - usize::from(patience < STEPS_AT_LAST * cost::Z3_STEP)
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    /// Values for some variables, by their numbers. The others may stay as they were.
    Model(Vec<(u32, u64)>),
    /// With the facts that are enough for that.
    Refuted(Vec<Id>),
    Unknown,
}

#[derive(Default)]
pub struct Asker {
    z3: Option<Z3>,
    makeups: FxHashMap<Id, Rc<Makeup>>,
    /// By the facts and then the goal, with the effort that was made.
    verdicts: FxHashMap<Vec<Id>, (Verdict, usize)>,
    pub work: Work,
    /// Z3 is stopped when the work comes to this.
    pub limit: Work,
    pub queries: u64,
}

impl Asker {
    /// The facts must be able to hold together.
    pub fn ask(&mut self, terms: &mut Terms, facts: &[Id], goal: Value, effort: usize) -> Verdict {
        self.work += cost::SLICED_CONSTRAINT * facts.len() as u64;
        let (id, opposite) = (terms.id(goal), terms.not(goal));
        if goal.is(0) || opposite.term.is_some_and(|it| facts.contains(&it)) {
            return Verdict::Refuted(Vec::from_iter(opposite.term));
        }
        let wanted = self.makeup(terms, id);
        let all = Vec::from_iter(facts.iter().map(|&fact| self.makeup(terms, fact)));
        let is_plain = |&at: &usize| all[at].gates <= PLAIN_GATES.max(wanted.gates);
        let is_near =
            |&at: &usize| all[at].variables.iter().all(|it| wanted.variables.contains(it));
        // The facts about its own variables are often enough, and the same on many paths.
        let near = (0..facts.len()).filter(is_plain).filter(is_near).map(|at| facts[at]);
        let mut verdict = self.verdict(terms, near.collect(), id, effort);
        let plain = Vec::from_iter((0..facts.len()).filter(is_plain));
        // So are the plain ones, which may be far easier than all.
        for among in
            [Some(plain).filter(|it| it.len() < facts.len()), Some((0..facts.len()).collect())]
                .into_iter()
                .flatten()
        {
            if matches!(verdict, Verdict::Model(_)) {
                let variables = Vec::from_iter(among.iter().map(|&at| &all[at].variables[..]));
                self.work += 2
                    * cost::SLICED_CONSTRAINT
                    * variables.iter().map(|it| it.len() as u64).sum::<u64>();
                let related = query::related(&wanted.variables, &variables)
                    .into_iter()
                    .map(|at| facts[among[at]]);
                verdict = self.verdict(terms, related.collect(), id, effort);
            }
        }
        verdict
    }

    /// Of facts that refute a goal, some that still do and of which none can be left out. The first go first.
    pub fn narrow(&mut self, terms: &mut Terms, mut facts: Vec<Id>, goal: Value) -> Vec<Id> {
        let goal = terms.id(goal);
        for fact in facts.clone().into_iter().take(MOST_NARROWED) {
            let others = Vec::from_iter(facts.iter().copied().filter(|&it| it != fact));
            let mut verdicts =
                (0..2).map(|effort| self.verdict(terms, others.clone(), goal, effort));
            if matches!(verdicts.find(|it| *it != Verdict::Unknown), Some(Verdict::Refuted(_))) {
                facts = others;
            }
        }
        facts
    }

    fn makeup(&mut self, terms: &Terms, term: Id) -> Rc<Makeup> {
        let makeup = self.makeups.entry(term).or_insert_with(|| {
            let makeup = query::makeup(&terms.nodes, term);
            self.work += cost::SLICED_CONSTRAINT * makeup.nodes as u64;
            makeup.into()
        });
        makeup.clone()
    }

    fn verdict(&mut self, terms: &Terms, mut facts: Vec<Id>, goal: Id, effort: usize) -> Verdict {
        facts.sort_unstable();
        facts.dedup();
        let key = [&facts[..], &[goal]].concat();
        match self.verdicts.get(&key) {
            Some((Verdict::Unknown, made)) if *made < effort => {}
            Some((verdict, _)) => return verdict.clone(),
            None => {}
        }
        let query = Query::of(&terms.nodes, &key);
        let quick = (effort == 0).then_some((Method::General, STEPS_FOR_SMALL, SMALL_GATES));
        let mut answers =
            quick.into_iter().chain([EFFORTS[effort]]).map(|it| self.answer(&query, it));
        let verdict = match answers.find(|answer| *answer != Answer::Unknown) {
            Some(Answer::Model(bits)) => {
                Verdict::Model(query.variables.into_iter().zip(bits).collect())
            }
            Some(_) => Verdict::Refuted(facts),
            None => Verdict::Unknown,
        };
        self.verdicts.insert(key, (verdict.clone(), effort));
        verdict
    }

    fn answer(&mut self, query: &Query, (method, most, gates): (Method, u64, u64)) -> Answer {
        if query.gates > gates {
            self.work += cost::SLICED_CONSTRAINT * query.text.len() as u64 / 4;
            return Answer::Unknown;
        }
        if self.z3.is_none() {
            (self.z3, self.work) = (Z3::new().ok(), self.work + cost::Z3_START);
        }
        let most =
            most.min(STEPS_FOR_SMALL.max(self.limit.saturating_sub(self.work) / cost::Z3_STEP));
        let (answer, steps) =
            self.z3.as_mut().map_or((Answer::Unknown, 0), |z3| z3.ask(query, method, most));
        self.work += cost::query(query.text.len(), steps, method != Method::General);
        self.queries += 1;
        answer
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::smt::operators::Compare;
    use crate::smt::terms::Range;

    #[test]
    fn a_conflict_is_narrowed_to_the_facts_that_it_needs_and_is_asked_about_once() {
        let (mut asker, terms) = (Asker::default(), &mut Terms::default());
        let [a, b, c, d] =
            [0, 1, 2, 3].map(|it| terms.variable(it, Value::known(0, 8), Range::full(8)));
        let [first, second, beside, apart, goal] =
            [(a, b), (b, c), (a, a.like(99)), (d, d.like(5)), (c, a)]
                .map(|(x, y)| terms.compare(Compare::Less, x, y));
        let facts = [first, second, beside, apart].map(|it| terms.id(it));
        assert_eq!(asker.ask(terms, &facts, goal, 0), Verdict::Refuted(facts[..3].to_vec()));
        let queries = asker.queries;
        assert!(
            matches!(asker.ask(terms, &facts[..3], goal, 0), Verdict::Refuted(_))
                && asker.queries == queries
        );
        assert_eq!(asker.narrow(terms, facts[..3].to_vec(), goal), facts[..2]);
    }
}
