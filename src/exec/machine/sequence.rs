//! Describes a machine's last run as a [`Sequence`]: the calls and inputs that a test needs to repeat it.

use std::collections::BTreeMap;

use super::Machine;
use crate::frontend::glue::key_of_queue;
use crate::input::describe::{AllUsed, Used, describe};
use crate::input::plan::{Root, RootKind};
use crate::input::walk::Input;
use crate::model::sequence::{Register, Sequence};
use crate::model::value::TURNS;
use crate::model::verifier;

impl<'a> Machine<'a> {
    /// Its calls and their inputs, as a test would give them.
    pub fn last_sequence(&self, input: &Input) -> Sequence {
        self.sequence(input, self)
    }

    /// The sequence of an input whose last call would kill the process, and so is not made.
    pub fn sequence_of_fatal(&mut self, input: &Input) -> Sequence {
        let _ = self.prepare(input, &{ self.mode });
        self.whole_sequence(input)
    }

    /// Like [`Machine::last_sequence`], but with all the values of its stubs, used or not.
    pub fn whole_sequence(&self, input: &Input) -> Sequence {
        self.sequence(input, &AllUsed)
    }

    fn sequence(&self, input: &Input, used: &dyn Used) -> Sequence {
        let plan = &self.target.plan;
        let (nondet_order, nondet_repeats) = verifier::order_of(self.nondet_calls());
        let registers = self.registers();
        let mut sequence = Sequence {
            inputs: describe(plan, input, used),
            public: self.target.is_public,
            // On the heap, a test's inputs are aligned as they are here.
            heap_inputs: self.runtime.freed_input()
                || registers.iter().any(|it| it.parameter.is_some())
                || self.target.reaches().any(|reach| reach.converts_addresses),
            nondet_order,
            nondet_repeats,
            fill_sizes: self.fill_sizes(),
            registers,
            ..Sequence::default()
        };
        self.harness.caller.iter().for_each(|caller| caller.describe(input, &mut sequence));
        sequence
    }

    /// Its calls of nondet stubs in order: the key of each, and how many calls of it those are.
    pub fn nondet_calls(&self) -> Vec<(&'a String, u64)> {
        let roots = self.target.plan.roots.iter().filter(|root| verifier::is_nondet(&root.name));
        let key_of = |id: u32| {
            let is_queue =
                |root: &&Root| matches!(root.kind, RootKind::Stub { queue, .. } if queue == id);
            Some(&roots.clone().find(is_queue)?.name)
        };
        self.runtime
            .stubs()
            .order()
            .iter()
            .filter_map(|&(id, calls)| Some((key_of(id)?, calls)))
            .collect()
    }

    fn registers(&self) -> Vec<Register> {
        let (target, touched) = (self.target, self.runtime.devices().touched());
        // A member that only yields what it holds is plain memory to a test, unless that counts the reads.
        let counts_reads = target.plan.has_root(TURNS);
        touched
            .filter(|(it, reads)| {
                it.member.is_none() || it.is_written || !reads.is_empty() || counts_reads
            })
            .map(|(it, reads)| target.registers.describe(target.build, it, reads))
            .collect()
    }

    /// See [`Sequence::fill_sizes`].
    fn fill_sizes(&self) -> BTreeMap<String, Vec<u64>> {
        let (filled, mut sizes) = (self.runtime.stubs().filled(), BTreeMap::new());
        for (at, last) in filled.iter().enumerate().rev().filter(|(_, it)| it.is_by_object) {
            let key = key_of_queue(&self.target.build.sources.project.stub_names, last.queue);
            let of_queue = filled[..=at].iter().filter(|it| it.queue == last.queue);
            sizes.entry(key).or_insert_with(|| of_queue.map(|it| it.bytes).collect());
        }
        sizes
    }
}

impl Used for Machine<'_> {
    fn stub_values(&self, queue: u32) -> usize {
        self.runtime.stubs().used(queue) as usize
    }

    fn failing_allocation(&self) -> bool {
        self.runtime.allocation_failed()
    }
}
