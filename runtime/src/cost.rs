//! The cost model: what each thing that kpath does adds to a search's work.
//!
//! Budgets are counted in work and not in time, so that one seed gives one result on any machine.
//! Each figure is a rough estimate of the nanoseconds that one core takes. Changing one changes
//! where searches stop, and so their results. The model lives in this crate because the runtime is
//! the lowest layer that counts.

/// Rough nanoseconds of one core.
pub type Work = u64;

pub const MILLISECOND: Work = 1_000_000;

/// Copying and filling go through a vector register at a time.
const BYTES_PER_NANOSECOND: u64 = 16;

// What the code under test does.

/// An access that the runtime checks, or a piece of a global that it restores.
pub const fn access(bytes: u64) -> Work {
    4 + bytes / BYTES_PER_NANOSECOND
}

/// Marking a new local or allocation as uninitialised.
pub const fn fill(bytes: u64) -> Work {
    8 + bytes / BYTES_PER_NANOSECOND
}

/// Looking through an object for pointers.
pub const fn scan_pointers(bytes: u64) -> Work {
    20 + bytes / 32
}

/// Choosing the objects of an earlier call, and noting what became of them.
pub const EARLIER_CALL: Work = 60;
/// One check for leaks, apart from its run and its scans for pointers.
pub const LEAK_CHECK: Work = 2_000;
pub const STUB_CALL: Work = 10;
/// An access to a register of a device.
pub const REGISTER: Work = 15;
/// A call of the C library, with its checks. The costs below come on top.
pub const LIBRARY_CALL: Work = 15;
pub const PARSE_NUMBER: Work = 40;
pub const PRINT_CONVERSION: Work = 60;
/// glibc prints floating numbers with multiple-precision arithmetic.
pub const PRINT_FLOAT: Work = 600;
pub const SCAN_CONVERSION: Work = 100;
/// Converting between seconds and a date, or a date and text.
pub const CONVERT_TIME: Work = 150;
pub const COMPILE_PATTERN: Work = 15_000;
pub const MATCH_PATTERN: Work = 3_000;
pub const OPEN_STREAM: Work = 200;
pub const STREAM_OPERATION: Work = 60;
pub const STREAM_BYTE: Work = 1;

/// The cost of a function's own instructions, estimated from the steps that a run takes.
#[derive(Clone, Copy, Debug)]
pub struct CodeCost {
    per_run: Work,
    per_16_steps: Work,
}

impl CodeCost {
    /// `instructions` and `conditions` are those of the function and its callees. `inputs` counts
    /// its parameters, globals and stubs.
    pub fn new(instructions: u64, conditions: u64, inputs: u64, optimised: bool) -> CodeCost {
        /// Past this many for each condition, most of the instructions are in code that a run rarely reaches.
        const LONGEST_SEGMENT: u64 = 400;
        let per_condition = instructions / (conditions + 1);
        CodeCost {
            per_run: 20 + per_condition / 4 + 2 * inputs,
            per_16_steps: (20 + per_condition.min(LONGEST_SEGMENT)) * if optimised { 1 } else { 2 },
        }
    }

    #[inline]
    pub fn of_run(self, steps: usize) -> Work {
        self.per_run + steps as u64 * self.per_16_steps / 16
    }
}

// How a run ends.

/// Leaving a run early, and looking up where that happened.
pub const EARLY_END: Work = 80;
/// The kernel delivers a signal.
pub const SIGNAL: Work = 3_000;
/// The watchdog ends a run. That takes three seconds, which would leave nothing of a default budget.
pub const HANG: Work = 1_000 * MILLISECOND;
/// A new worker is forked, and the batch is run again.
pub const WORKER_DEATH: Work = 50 * MILLISECOND;
/// One turn of a loop that has no condition.
pub const LOOP_TURN: Work = 1;

// Making an input.

/// Drawing or keeping one number, and writing it to memory.
pub const NUMBER: Work = 2;
/// The same for a number that is drawn with a bias.
pub const BIASED_NUMBER: Work = 20;
/// Evaluating a bound that depends on other numbers.
pub const BOUND: Work = 30;
/// An input that fails its contract, and is not run.
pub const INVALID_INPUT: Work = 20;
/// A few random changes.
pub const MUTATION: Work = 90;
/// Changing the calls of a sequence.
pub const REARRANGEMENT: Work = 600;

/// Making an array meet its bounds and its order.
pub const fn constrain_array(len: usize, bounds: usize, sorted: bool) -> Work {
    10 + len as u64 * (25 * bounds as u64 + if sorted { 6 } else { 1 })
}

/// Testing a clause whose quantifiers take so many values.
pub const fn test_clause(cases: u64) -> Work {
    40 + 120 * cases
}

/// Copying an input and walking over it again after a change.
pub const fn mend_input(live_ranges: usize) -> Work {
    15 + 6 * live_ranges as u64
}

pub const fn unpack_input(numbers: usize) -> Work {
    100 + 8 * numbers as u64
}

/// Making an object of an input.
pub const fn place_object(bytes: u64) -> Work {
    6 + bytes / BYTES_PER_NANOSECOND
}

/// Zeroing a parameter or a global.
pub const fn zero(bytes: u64) -> Work {
    bytes / BYTES_PER_NANOSECOND
}

// Searching.

/// Adding a hash to the set of paths.
pub const NEW_PATH: Work = 150;
/// Looking at the operands of one step.
pub const WATCH_STEP: Work = 40;
/// Spelling a number, and making room for it in a text.
pub const WRITE_NUMERAL: Work = 200;

/// Sending a batch, and clearing the worker's inputs.
pub const fn start_batch(slots: usize) -> Work {
    2_000 + slots as u64
}

pub const fn sort_numbers(count: usize) -> Work {
    100 + 25 * count as u64
}

/// Looking through numbers for some value.
pub const fn scan_numbers(count: usize) -> Work {
    4 * count as u64
}

/// Sending a path with its input to the coordinator, and adding it to the tree.
pub const fn keep_path(steps: usize, numbers: usize) -> Work {
    500 + 12 * steps as u64 + 8 * numbers as u64
}

/// One attempt at shrinking, apart from its run.
pub const fn shrink_attempt(slots: usize) -> Work {
    100 + slots as u64 / 4
}

// Mutants, postconditions and comparisons of outputs.

/// Code with mutants is not optimised, and calls the runtime at each of their sites.
pub const fn run_with_mutants(run: Work, sites: u64) -> Work {
    100 + 3 * run + 6 * sites
}

/// Reading what a caller can see before and after a call, and comparing it.
pub const fn read_outputs(entries: usize, elements: usize) -> Work {
    1_000 + 700 * entries as u64 + 30 * elements as u64
}

/// One node of a postcondition.
pub const TERM: Work = 6;

// The solver.

/// An instruction that is interpreted, and a term that is built or looked up.
pub const FOLLOWED_INSTRUCTION: Work = 50;
pub const SYMBOLIC_TERM: Work = 80;
/// Forking its worker, and starting Z3.
pub const SOLVER_WORKER: Work = 2 * MILLISECOND;
pub const Z3_START: Work = 25 * MILLISECOND;
pub const Z3_STEP: Work = 250;
/// Looking at one constraint, to see whether it bears on a query.
pub const SLICED_CONSTRAINT: Work = 60;

/// A query whose text has so many bytes, and which took so many of Z3's steps.
pub const fn query(bytes: usize, steps: u64, builds_circuit: bool) -> Work {
    100 * bytes as u64 + Z3_STEP * steps + if builds_circuit { 3_000_000 } else { 150_000 }
}

// Sweeping.

/// Adding a hash to a sweep's map of paths.
pub const SWEEP_NEW_PATH: Work = 400;

/// Code with capped loops calls the runtime in every turn, and takes about twice as long.
pub const fn sweep_run(run: Work) -> Work {
    60 + 2 * run
}

pub const fn sweep_draw(numbers: usize) -> Work {
    30 + 3 * numbers as u64
}
