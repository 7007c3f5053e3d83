//! What instrumenting tells about a program. Nothing here refers to LLVM.

use std::collections::{BTreeSet, HashMap};

use kpath_runtime::mutation::Mutation;

use crate::frontend::conditions::ParameterUse;
use crate::model::comparison::Relation;
use crate::model::report::FindingKind;
use crate::model::routine::Routine;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub routines: Vec<Instrumented>,
    /// By the number that a step has in a trace.
    pub branches: Vec<BranchInfo>,
    /// The first branch of each condition that an interrupt or a device can change.
    pub volatile_conditions: BTreeSet<usize>,
    pub loops: Vec<LoopInfo>,
    /// What each mutant of each routine does.
    pub mutations: Vec<Mutation>,
    /// By the number that a fault gives for its place.
    pub sites: Vec<Site>,
    pub globals: Vec<Global>,
    /// The arena cell after the last that the globals take.
    pub global_cells: u64,
    /// The names of functions that must run before any other.
    pub constructors: Vec<String>,
    /// By the name of each function that has a thunk.
    pub reach: HashMap<String, Reach>,
    /// As `reach`, with the functions that earlier calls may have left pointers to, where that adds any.
    pub reach_through_state: HashMap<String, Reach>,
    /// The number of instructions before instrumenting.
    pub size: usize,
}

#[derive(Clone, Debug)]
pub struct Instrumented {
    pub routine: Routine,
    /// The unit, and the position among its functions.
    pub origin: (usize, usize),
    /// Its branches are numbered from here on, in the order of its conditions.
    pub first_branch: usize,
    /// Its mutants are numbered from here on.
    pub first_mutant: usize,
    /// One for each condition.
    pub parameter_uses: Vec<ParameterUse>,
}

#[derive(Clone, Copy, Debug)]
pub struct BranchInfo {
    pub routine: usize,
    pub condition: usize,
    /// The number of the first branch of the same condition, and how many branches that has.
    pub first: usize,
    pub arity: usize,
    pub goal: Goal,
}

impl BranchInfo {
    /// The branches of its condition, itself among them.
    pub fn siblings(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.arity
    }
}

/// What must hold of a step's two operands for it to take a branch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    pub relation: Relation,
    pub operands: Operands,
    /// The width of the operands.
    pub bits: u32,
    /// For the arm of a `switch`, the value that stands for the right operand.
    pub case: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operands {
    Signed,
    Unsigned,
    Real,
    Pointers,
}

/// The branches by which a loop goes on and ends.
#[derive(Clone, Debug, Default)]
pub struct LoopInfo {
    pub stay: Vec<usize>,
    pub leave: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    /// Missing in a function of a system header.
    pub routine: Option<usize>,
    pub line: u32,
    pub column: u32,
    /// The kind of fault and its message, where the check here fails for one known reason.
    pub check: Option<(FindingKind, &'static str)>,
}

/// A variable that lives in the arena.
#[derive(Clone, Debug)]
pub struct Global {
    /// The name by which the unit under test knows it, if it does. For the flag of a weak symbol,
    /// the key of that input.
    pub name: Option<String>,
    pub address: u64,
    pub size: u64,
    pub constant: bool,
    /// The symbol of its initial value; missing if that is all zero.
    pub initial: Option<String>,
    /// Some function may write it, or one outside the given sources could.
    pub changeable: bool,
    /// A function of the given sources may write it.
    pub is_written: bool,
    pub set_by_constructor: bool,
    /// It is no variable of the source, but the flag that says whether a weak symbol is there.
    pub is_presence: bool,
}

/// All the code and data that a call of one function can reach.
#[derive(Clone, Debug, Default)]
pub struct Reach {
    /// The function's routine, then the others in source order.
    pub routines: Vec<usize>,
    /// Indexes into the program's globals.
    pub globals: BTreeSet<usize>,
    pub reads: BTreeSet<usize>,
    pub writes: BTreeSet<usize>,
    /// Functions and data from outside, by symbol.
    pub externals: BTreeSet<String>,
    pub stubs: BTreeSet<String>,
    /// What the real program may have otherwise than the sources: see `reach::is_replaceable`.
    pub replaceable: BTreeSet<String>,
    /// Control can go different ways without a step, as through a function pointer.
    pub hidden_choices: bool,
    /// Some call goes through a function pointer.
    pub calls_pointers: bool,
    /// A run can fault in a way that depends on values and not only on its path.
    pub can_fault: bool,
    /// It may change the rounding mode or the like, or look at the flags of floating exceptions.
    pub uses_float_environment: bool,
    /// It does more with the result of `isalpha` or its like than test it for zero.
    pub keeps_truths: bool,
    /// It converts an address to a number.
    pub converts_addresses: bool,
    pub subtracts_pointers: bool,
    /// It makes a pointer of a number.
    pub makes_addresses: bool,
    /// Those of such numbers that are constants.
    pub addresses: BTreeSet<u64>,
    /// It makes a volatile access through a pointer, which may lead to a device.
    pub accesses_volatile: bool,
    /// It does through a pointer what only memory allows: an atomic operation, `memset` or the like.
    pub needs_memory: bool,
    /// It has an endless loop that is not empty.
    pub has_task: bool,
    /// It has a loop that may be waiting for another task.
    pub has_wait: bool,
    /// The constants that values are compared with, and those that are added to them.
    pub integers: BTreeSet<i64>,
    pub offsets: BTreeSet<i64>,
    pub reals: Vec<f64>,
    /// Short string constants, which input may be compared with.
    pub strings: BTreeSet<Vec<u8>>,
    pub instructions: usize,
}

impl Reach {
    pub fn absorb(&mut self, other: &Reach) {
        self.routines.extend(&other.routines);
        self.globals.extend(&other.globals);
        self.reads.extend(&other.reads);
        self.writes.extend(&other.writes);
        self.externals.extend(other.externals.iter().cloned());
        self.stubs.extend(other.stubs.iter().cloned());
        self.replaceable.extend(other.replaceable.iter().cloned());
        self.hidden_choices |= other.hidden_choices;
        self.calls_pointers |= other.calls_pointers;
        self.can_fault |= other.can_fault;
        self.uses_float_environment |= other.uses_float_environment;
        self.keeps_truths |= other.keeps_truths;
        self.converts_addresses |= other.converts_addresses;
        self.subtracts_pointers |= other.subtracts_pointers;
        self.makes_addresses |= other.makes_addresses;
        self.addresses.extend(&other.addresses);
        self.accesses_volatile |= other.accesses_volatile;
        self.needs_memory |= other.needs_memory;
        self.has_task |= other.has_task;
        self.has_wait |= other.has_wait;
        self.integers.extend(&other.integers);
        self.offsets.extend(&other.offsets);
        self.reals.extend(&other.reals);
        self.strings.extend(other.strings.iter().cloned());
        self.instructions += other.instructions;
    }
}

impl Program {
    /// The number of the site at a line and column. Successive checks at one place share it.
    pub fn site(
        &mut self,
        routine: Option<usize>,
        (line, column): (u32, u32),
        check: Option<(FindingKind, &'static str)>,
    ) -> u64 {
        let site = Site { routine, line, column, check };
        if self.sites.last() != Some(&site) {
            self.sites.push(site);
        }
        self.sites.len() as u64 - 1
    }

    /// The numbers of a routine's mutants.
    pub fn mutants_of(&self, routine: usize) -> std::ops::Range<usize> {
        let Instrumented { routine, first_mutant, .. } = &self.routines[routine];
        *first_mutant..first_mutant + routine.mutants.len()
    }

    /// The numbers of a routine's branches.
    pub fn branches_of(&self, routine: usize) -> std::ops::Range<usize> {
        let instrumented = &self.routines[routine];
        let count: usize =
            instrumented.routine.conditions.iter().map(|condition| condition.branches.len()).sum();
        instrumented.first_branch..instrumented.first_branch + count
    }
}
