//! A run that is being followed: the machine has its values, and this has their terms.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::Range;

use kpath_runtime::OutsideCall;
use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{Fault, Outcome};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::decisions::{Decision, Kind, Result, Stop};
use super::doubt::Doubt;
use super::symbols::Symbols;
use crate::exec::machine::Machine;
use crate::input::walk::Input;
use crate::instrument::code::Passing;
use crate::smt::operators::Binary;
use crate::smt::terms::{Id, Op, Terms, Value};

/// What the runs of one input have recorded. Two versions of a function share it.
#[derive(Default)]
pub struct Record {
    pub decisions: Vec<Decision>,
    /// The terms that the decisions have fixed.
    settled: FxHashSet<Id>,
    /// The first reason why inputs that make the same decisions may not run alike.
    pub doubt: Option<Doubt>,
    /// The instructions so far, and what else was done, as so many instructions.
    pub clock: u64,
    pub effort: u64,
    opaque_values: u32,
}

/// The size of an object, where that is not the same on every input.
#[derive(Clone, Copy)]
pub struct Extent {
    pub size: Value,
    /// The most bytes that it can have, if all of them have their terms.
    pub room: Option<u64>,
}

/// An object, or a variable that is none since its address goes nowhere.
#[derive(Clone, Copy)]
pub struct Region {
    pub start: u64,
    pub size: u64,
    pub owner: Owner,
}

pub struct State<'s, 'a> {
    pub machine: &'s mut Machine<'a>,
    pub symbols: &'s Symbols<'a>,
    pub terms: &'s mut Terms,
    pub input: &'s Input,
    pub record: &'s mut Record,
    pub memory: Memory,
    /// The mutants whose infections are sought, by their sites.
    pub mutants: &'s FxHashMap<u32, Vec<u32>>,
    /// The arguments of the runtime's check of the next call of the C library, after its address.
    pub pending_check: Option<(u64, Vec<Value>)>,
    /// The place of the last call that has one.
    pub site: u32,
    /// The allocations so far that could have failed.
    pub allocations: u64,
    /// A call that is not modelled may have left something in `errno` or its like.
    pub has_hidden_state: bool,
    /// It has done something that a comparison of results and inputs does not see.
    pub has_effects: bool,
    /// What each register of a device last held, and the one that is being written.
    pub registers: FxHashMap<u64, Value>,
    pub written_register: Option<(u64, Range<u64>)>,
}

#[derive(Default)]
pub struct Memory {
    /// The bytes that have a term: each with that term, and its position in it.
    pub bytes: BTreeMap<u64, (Id, u8)>,
    /// This and the next two are by the start of an object.
    pub extents: FxHashMap<u64, Extent>,
    /// Numbers that decide how it is laid out. They are pinned when it is first used.
    pub guards: FxHashMap<u64, Vec<Value>>,
    pub names: FxHashMap<u64, u64>,
    /// What is free of the interpreter's stack, and the variables on it in the order of their addresses.
    pub stack: Range<u64>,
    pub variables: Vec<Region>,
    /// For `\old`: what each byte held before it was first written.
    pub old: Option<FxHashMap<u64, Value>>,
}

impl Memory {
    pub fn forget(&mut self, range: Range<u64>) {
        while let Some((&address, _)) = self.bytes.range(range.clone()).next() {
            self.bytes.remove(&address);
        }
    }
}

impl<'s, 'a> State<'s, 'a> {
    pub fn new(
        machine: &'s mut Machine<'a>,
        symbols: &'s Symbols<'a>,
        terms: &'s mut Terms,
        input: &'s Input,
        record: &'s mut Record,
        memory: Memory,
        mutants: &'s FxHashMap<u32, Vec<u32>>,
    ) -> Self {
        State {
            machine,
            symbols,
            terms,
            input,
            record,
            memory,
            mutants,
            pending_check: None,
            site: 0,
            allocations: 0,
            has_hidden_state: false,
            has_effects: false,
            registers: FxHashMap::default(),
            written_register: None,
        }
    }
}

/// Decisions.
impl State<'_, '_> {
    pub fn doubt(&mut self, doubt: Doubt) {
        self.record.doubt.get_or_insert(doubt);
    }

    pub fn opaque(&mut self, now: Value) -> Value {
        self.record.opaque_values += 1;
        self.terms.opaque(self.record.opaque_values, now)
    }

    /// A truth without its negation.
    fn core(&self, value: Value) -> Option<Id> {
        match self.terms.op(value) {
            Op::Binary(Binary::Xor, inner, other)
                if value.width == 1 && self.terms.value(other).is(1) =>
            {
                Some(inner)
            }
            _ => value.term,
        }
    }

    fn is_settled(&self, value: Value) -> bool {
        self.core(value).is_none_or(|id| self.record.settled.contains(&id))
    }

    /// The same value, made as plain as the decisions so far allow.
    pub fn simplified(&self, value: Value) -> Value {
        match self.terms.op(value) {
            // A step that tests a truth again shows which step contradicts it.
            _ if value.width == 1 => value,
            _ if self.is_settled(value) => value.like(value.bits),
            Op::Select(test, yes, no) if self.is_settled(self.terms.value(test)) => {
                let arm = if self.terms.value(test).bits == 1 { yes } else { no };
                self.simplified(self.terms.value(arm))
            }
            _ => value,
        }
    }

    pub fn note(&mut self, kind: Kind, subject: Value, way: u64) {
        let (clock, position) = (self.record.clock, self.machine.steps().len());
        self.record.decisions.push(Decision { kind, subject, way, clock, position });
    }

    fn settle(&mut self, value: Value) {
        let core = self.core(value);
        self.record.settled.extend(core);
    }

    pub fn decide(&mut self, kind: Kind, truth: Value) -> bool {
        if !self.is_settled(truth) {
            self.note(kind, truth, truth.bits as u64);
            self.settle(truth);
        }
        truth.bits == 1
    }

    /// A check, which ends the run unless something holds.
    pub fn require(&mut self, holds: Value, site: u32) -> Result {
        if self.decide(Kind::Check { site }, holds) {
            Ok(())
        } else {
            Err(Stop::Outcome(Fault::Check.into()))
        }
    }

    pub fn step(&mut self, branch: Value) -> Result {
        if branch.term.is_some() {
            let info = &self.machine.target.build.program.branches[branch.bits as usize];
            self.note(
                Kind::Step { first: info.first as u32, arity: info.arity as u32 },
                branch,
                branch.bits as u64,
            );
        }
        if let Op::Select(test, yes, no) = self.terms.op(branch)
            && [yes, no].iter().all(|&arm| self.terms.value(arm).term.is_none())
        {
            self.settle(self.terms.value(test));
        }
        self.call(self.symbols.step, &[branch.bits as u64]).map(drop)
    }

    /// Decides which of several pointers this is.
    pub fn resolve(&mut self, pointer: Value) -> Value {
        match self.terms.op(pointer) {
            Op::Select(test, yes, no) => {
                let arm = if self.decide(Kind::Hidden, self.terms.value(test)) { yes } else { no };
                self.resolve(self.terms.value(arm))
            }
            _ => self.simplified(pointer),
        }
    }

    pub fn pin(&mut self, value: Value) -> u64 {
        let (value, now) = (self.resolve(value), value.bits as u64);
        if value.width == 1 {
            self.decide(Kind::Hidden, value);
        } else if value.term.is_some() {
            let place =
                self.region_at(now).map(|it| (self.name_of(it), now.wrapping_sub(it.start)));
            let way = place.map_or(now, |place| FxBuildHasher.hash_one(place));
            self.note(Kind::Pin, value, way);
            self.settle(value);
        }
        now
    }

    pub fn region_at(&self, address: u64) -> Option<Region> {
        let variables = &self.memory.variables;
        let variable = variables[..variables.partition_point(|it| it.start <= address)].last();
        let object = || self.machine.runtime().arena().object_at(address);
        (variable.copied().filter(|it| address <= it.start + it.size)).or_else(|| {
            object().map(|it| Region { start: it.start, size: it.size, owner: it.owner })
        })
    }

    /// Inputs and allocations lie wherever those before them leave room.
    fn name_of(&self, region: Region) -> u64 {
        let allocations = self.machine.runtime().allocations();
        let allocation = allocations.iter().position(|it| it.start == region.start);
        let name = self.memory.names.get(&region.start).copied();
        name.or(allocation.map(|position| !(position as u64))).unwrap_or(region.start)
    }
}

/// Calls of the runtime and of the C library, on present values.
impl State<'_, '_> {
    pub fn call(&mut self, function: u64, words: &[u64]) -> Result<u64> {
        let mut call = OutsideCall { function, ..OutsideCall::default() };
        call.words.get_mut(..words.len()).ok_or(Stop::Unsupported)?.copy_from_slice(words);
        self.make(&mut call).map(|()| call.words[0])
    }

    pub fn call_with(&mut self, function: u64, arguments: &[Value]) -> Result<u64> {
        self.call(function, &Vec::from_iter(arguments.iter().map(|it| it.bits as u64)))
    }

    /// Returns the result as an integer, and as a floating number.
    pub fn call_passing(
        &mut self,
        function: u64,
        arguments: &[(Value, Passing)],
    ) -> Result<[u64; 2]> {
        let mut call = OutsideCall { function, ..OutsideCall::default() };
        let (mut words, mut floats) = (call.words.iter_mut(), call.floats.iter_mut());
        for &(value, passing) in arguments {
            let register = match passing {
                Passing::Integer | Passing::Pointer if value.width <= 64 => words.next(),
                Passing::Float if value.width <= 64 => floats.next(),
                _ => None,
            };
            *register.ok_or(Stop::Unsupported)? = value.bits as u64;
        }
        self.make(&mut call).map(|()| [call.words[0], call.floats[0]])
    }

    fn make(&mut self, call: &mut OutsideCall) -> Result {
        if call.function == 0 {
            return Err(Stop::Unsupported);
        }
        // SAFETY: the interpreter makes the calls and the accesses that the instrumented code makes on
        // this input, after the same checks.
        match unsafe { self.machine.call_outside(call) } {
            Outcome::Returned => Ok(()),
            outcome => Err(Stop::Outcome(outcome)),
        }
    }
}
