//! What the planner is given, and why it can fail.

use std::collections::{BTreeMap, BTreeSet};

use crate::contract::evidence::Evidence;
use crate::contract::expr::Clause;
use crate::contract::revisions::Revisions;
use crate::contract::subject::Subject;
use crate::contract::usage::Buffer;
use crate::model::ctype::{TypeId, Types, Variable};
use crate::model::settings::Settings;
use crate::model::source::Stub;

/// All that is known of the inputs of one function.
pub struct Specification<'a> {
    pub subject: Subject<'a>,
    pub clauses: &'a [Clause],
    pub evidence: &'a Evidence,
    pub settings: &'a Settings,
    /// The stubs that a function pointer may point to.
    pub callbacks: &'a [Stub],
    /// The globals that have no initial value, since nothing defines them.
    pub undefined: &'a [Variable],
    pub queues: Vec<Queue<'a>>,
    /// The types of the pointers that lead to a device, each with the addresses of those that the code names.
    pub devices: &'a BTreeMap<TypeId, BTreeSet<u64>>,
    pub registers: Vec<RegisterQueue>,
    /// It can come to an endless loop, which makes up to so many turns.
    pub turns: Option<u64>,
    pub reads_stdin: bool,
    pub streams: StreamContent,
    /// It calls an allocator, which may be made to fail.
    pub allocates: bool,
    pub made: &'a [StateParameter],
    /// The types of the members that are the library's to fill in, though the caller has their record.
    pub links: &'a [TypeId],
    pub sizing: Sizing,
    pub revisions: &'a Revisions,
}

/// What can be read from a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamContent {
    Text,
    Bytes,
    /// Bytes that go into one of the library's objects, so there may be as many as in its buffers.
    Blocks,
}

/// A parameter whose object is not drawn, but made by the library.
pub struct StateParameter {
    pub param: usize,
    /// This call makes it.
    pub is_new: bool,
    /// What the caller sets in it.
    pub buffers: Vec<Buffer>,
    pub members: Vec<String>,
}

/// Changes to the lengths that the contract and the settings give.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizing {
    /// The upper bound of every size, in place of any constant one that the contract states.
    pub size: Option<u64>,
    /// Arrays have room for this many elements, so that a given input fits even outside the domain.
    pub room: u64,
}

/// The values that a stub returns, or those that it stores through one of its parameters.
pub struct Queue<'a> {
    pub stub: &'a Stub,
    /// The position of the parameter, from 1; 0 stands for the result.
    pub parameter: usize,
    /// The runtime's number for it.
    pub id: u32,
    pub types: &'a Types,
    pub ty: TypeId,
    /// It is declared in another source, whose records the test cannot name.
    pub foreign: bool,
}

/// The values that the reads of a register yield.
#[derive(Clone)]
pub struct RegisterQueue {
    pub key: String,
    /// The runtime's number for it.
    pub id: u32,
    pub size: u64,
    pub is_bool: bool,
    /// The register is a member of an input, which has its first value. So the queue may be empty.
    pub is_member: bool,
}

#[derive(Debug)]
pub enum PlanError {
    /// The function has an input that kpath cannot make.
    Unsupported(String),
    /// The contract is wrong, or nothing satisfies it.
    Contract(String),
}

pub fn not_understood(clause: &str, reason: &str) -> String {
    format!("the clause `{clause}` is not understood and is left out: {reason}")
}
