//! Why no run takes a branch, and the attempts to show that from its function alone.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::asker::{Asker, Verdict};
use super::local::{Analysis, Way};
use crate::exec::target::Target;
use crate::instrument::code::Code;
use crate::model::cost::{self, Work};
use crate::smt::terms::{Id, Terms};

/// The variables of an [`Analysis`] are numbered from here, beyond any slot.
const FIRST_VARIABLE: u32 = 1 << 31;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Refutation {
    pub branch: usize,
    /// The branches on the ways there that contradict it.
    pub conflicts: BTreeSet<u16>,
    pub by_contract: bool,
    /// It holds for any call of the branch's function. Otherwise it is part of a proof that all paths are known.
    pub is_local: bool,
}

impl Refutation {
    /// `needed` are those of the `facts` that refute it.
    pub(super) fn add_conflicts(
        &mut self,
        facts: impl Iterator<Item = (Id, Option<u16>)>,
        needed: &[Id],
    ) {
        self.conflicts.extend(
            facts.filter(|(fact, _)| needed.contains(fact)).filter_map(|(_, branch)| branch),
        );
    }
}

pub(super) struct Refuter<'a> {
    code: &'a Code,
    target: &'a Target<'a>,
    /// By routine.
    analyses: BTreeMap<usize, Option<Analysis<'a>>>,
    tried: BTreeSet<usize>,
    refuted: BTreeSet<usize>,
    variables: u32,
}

impl<'a> Refuter<'a> {
    pub fn new(code: &'a Code, target: &'a Target<'a>) -> Self {
        let (analyses, tried, refuted) = Default::default();
        Refuter { code, target, analyses, tried, refuted, variables: FIRST_VARIABLE }
    }

    /// Tries each branch of the `frontier` once, and then the `untaken` ones that may lie behind a refuted one.
    /// Those of other public functions are left to their own searches.
    pub fn refute(
        &mut self,
        untaken: &BTreeSet<usize>,
        frontier: &BTreeSet<usize>,
        work: Work,
        terms: &mut Terms,
        asker: &mut Asker,
    ) -> Vec<Refutation> {
        let spent = |terms: &Terms, asker: &Asker| asker.work + cost::SYMBOLIC_TERM * terms.built;
        let (limit, mut all) = (spent(terms, asker) + work, Vec::new());
        for &routine in &self.target.guarded {
            let (branches, before) = (self.target.build.program.branches_of(routine), all.len());
            for (is_behind, among) in [(false, frontier), (true, untaken)] {
                for &branch in among.range(branches.clone()) {
                    if (!is_behind || all.len() > before)
                        && spent(terms, asker) < limit
                        && self.tried.insert(branch)
                    {
                        all.extend(self.refute_one(routine, branch, terms, asker));
                    }
                }
            }
        }
        all
    }

    fn refute_one(
        &mut self,
        routine: usize,
        branch: usize,
        terms: &mut Terms,
        asker: &mut Asker,
    ) -> Option<Refutation> {
        let analysis = self.analyses.entry(routine).or_insert_with(|| {
            let mut bodies = self.code.symbols.iter().filter_map(|symbol| symbol.body.as_ref());
            let body = bodies.find(|body| body.routine == Some(routine))?;
            Analysis::of(
                self.code,
                body,
                &self.target.build.program.branches,
                terms,
                &mut self.variables,
            )
        });
        let ways =
            Some(analysis.as_ref()?.ways_to(branch, terms)).filter(|ways| !ways.is_empty())?;
        let mut refutation = Refutation { branch, is_local: true, ..Refutation::default() };
        for Way { facts, goal } in ways {
            // Behind a refuted branch, the facts contradict each other whatever the goal.
            let all = Vec::from_iter(facts.iter().map(|&(fact, _)| fact));
            let needed = match facts
                .iter()
                .find(|(_, step)| step.is_some_and(|it| self.refuted.contains(&it.into())))
            {
                Some(&(fact, _)) => vec![fact],
                None => {
                    let mut verdicts = (0..2).map(|effort| asker.ask(terms, &all, goal, effort));
                    let Verdict::Refuted(enough) = verdicts.find(|it| *it != Verdict::Unknown)?
                    else {
                        return None;
                    };
                    asker.narrow(terms, enough, goal)
                }
            };
            refutation.add_conflicts(facts.into_iter(), &needed);
        }
        self.refuted.insert(branch);
        Some(refutation)
    }
}
