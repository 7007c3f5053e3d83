//! What an entry of the table can say about a function.

use super::arguments::Arguments;
use super::meaning::Meaning;
use crate::entry::Entry;
use crate::outcome::Result;
use crate::state::State;

/// The name of the stub whose results are what failing stubs leave in `errno`.
pub const ERRNO: &str = "errno";
/// What a failing stub leaves in `errno` when the [`ERRNO`] stub has no result ready.
pub const FALLBACK_ERROR: i32 = libc::EIO;

/// One function of the C library, or several that behave alike.
#[derive(Clone, Copy)]
pub struct Function {
    names: &'static str,
    pub(super) implementation: Implementation,
    /// What it does with its first arguments, and with any further ones.
    uses: Option<(&'static [Use], Use)>,
    /// The least and the greatest result that its stub may give. A floating result stays below the greatest.
    pub results: Option<(i128, i128)>,
    /// The same for the numbers that its stub stores.
    pub stored: Option<(i128, i128)>,
    /// Its results are those of all its arguments together, so a real call may never give one of them.
    pub has_loose_results: bool,
    /// The result with which its stub sets `errno`.
    pub failure: Option<i64>,
    pub effect: Option<Effect>,
    /// The position of a parameter that its stub stores through, though it looks like a buffer.
    pub stores_through: Option<usize>,
    /// Only the sign of its result is specified.
    pub returns_sign: bool,
    pub reads_stdin: bool,
    /// What it reads from a stream need not be text.
    pub reads_binary: bool,
    /// It counts towards the allocation that is made to fail. The exported tests then need a
    /// `FALLIBLE` line for it in `kpath_inputs.c`.
    pub can_fail_to_allocate: bool,
    /// What a proof about code that calls it rests on.
    pub assumption: Option<Assumption>,
    pub meaning: Option<Meaning>,
    /// It ends the program with a status.
    pub exits: bool,
    /// glibc links it into each program, so the shared library does not have it.
    pub is_static: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Implementation {
    /// glibc's function runs as it is.
    Real,
    /// glibc's function is not instrumented, so its accesses are checked around the call.
    Checked(PointerChecks),
    /// A function of the runtime takes its place.
    StandIn(Entry),
    /// It would touch files, processes, the network, time or randomness, so its results are inputs.
    Stub { parameters: &'static str },
    /// Not a function: the variable `stdin`, `stdout` or `stderr`.
    StandardStream,
}

/// Why a function does less here than it can in a real program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assumption {
    /// No device fails or fills up, and the standard streams are of one kind.
    StreamsWork,
    /// It allocates, and is never made to fail.
    EnoughMemory,
    /// The descriptors of streams are no inputs.
    FixedDescriptors,
    /// It gives the address of `errno`, which is no input.
    FreshErrno,
    /// Its result depends on the locale, which is always "C".
    PlainLocale,
}

/// What a stub does with its arguments, which are given by their positions from 0.
#[derive(Clone, Copy, Debug)]
pub struct Effect {
    pub action: Action,
    pub buffer: Option<usize>,
    /// A count or, where the action says so, another number.
    pub count: Option<usize>,
    /// The timeout or the flags that say whether it may return with nothing.
    pub patience: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Its result is at most the count.
    AtMost,
    /// As `read` and `write`: the result is at most the count, and `Receives` stores that many bytes.
    Receives,
    Sends,
    /// The same for an array of `struct iovec`.
    ReceivesVectors,
    SendsVectors,
    /// Unless it fails, it fills the buffer with bytes, or with a string.
    Fills,
    Names,
    /// Unless it fails, it fills a `struct utsname` with strings.
    NamesSystem,
    /// Unless it fails, it stores two different descriptors.
    OpensPair,
    /// It stores its result too, unless the buffer is null.
    StoresResult,
    /// Unless it fails, it sets the events of each `struct pollfd`, and counts those that have any.
    /// With a negative timeout it fails if none has.
    Polls,
    /// Its result is at most the count, and not zero with a negative timeout.
    AwaitsEvents,
    /// Its result is not zero with a null timeout.
    Selects,
    /// Its count is a process id, which it returns if positive. It returns zero only with `WNOHANG`.
    AwaitsChild,
    /// Its count is a descriptor, which it returns unless it fails.
    Duplicates,
    /// Its buffer is the mode of the stream that it returns. Its count, if any, is that stream's descriptor.
    OpensStream,
    /// Its stream starts empty.
    OpensTemporary,
    /// Unless it fails, it returns the buffer, or a new one, with an absolute path.
    GivesPath,
    /// It returns pages of zeros, or `MAP_FAILED` where it drew null.
    Maps,
}

impl Action {
    /// Whether bytes of the input go into its buffer.
    pub fn draws_bytes(self) -> bool {
        use Action::*;
        matches!(self, Receives | ReceivesVectors | Fills | Names | NamesSystem | Polls | GivesPath)
    }
}

type Before = fn(&mut State, Arguments<'_>) -> Result;
/// Its last parameter is the result, which the function must just have returned: it may take over what that allocated.
type After = unsafe fn(&mut State, Arguments<'_>, u64) -> Result;

#[derive(Clone, Copy)]
pub(super) struct PointerChecks {
    /// How many leading arguments `before` and `after` read.
    pub arity: usize,
    pub before: Before,
    pub after: Option<After>,
}

/// What a function does with an argument. Contracts are guessed from this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// It reads, writes, or does both to as many elements as the [`Use::Count`] says.
    Read,
    Written,
    Updated,
    Count,
    /// The bytes of each of those elements, where the pointer's type does not say.
    Size,
    /// It reads up to a terminator.
    String,
    /// It writes text of any length.
    WrittenText,
    /// A `FILE *` that it reads from.
    Stream,
    /// It frees or reallocates it.
    Freed,
    /// It may keep the pointer, or do anything with it.
    MayKeep,
    /// Nothing that bears on a contract.
    Irrelevant,
}

const fn new(names: &'static str, implementation: Implementation) -> Function {
    Function {
        names,
        implementation,
        uses: None,
        results: None,
        stored: None,
        has_loose_results: false,
        failure: None,
        effect: None,
        stores_through: None,
        returns_sign: false,
        reads_stdin: false,
        reads_binary: false,
        can_fail_to_allocate: false,
        assumption: None,
        meaning: None,
        exits: false,
        is_static: false,
    }
}

pub(super) const fn real(names: &'static str) -> Function {
    new(names, Implementation::Real)
}

pub(super) const fn checked(names: &'static str, arity: usize, before: Before) -> Function {
    new(names, Implementation::Checked(PointerChecks { arity, before, after: None }))
}

pub(super) const fn stand_in(names: &'static str, entry: Entry) -> Function {
    new(names, Implementation::StandIn(entry))
}

pub(super) const fn stub(names: &'static str, parameters: &'static str) -> Function {
    new(names, Implementation::Stub { parameters })
}

pub(super) const fn standard_stream(names: &'static str) -> Function {
    new(names, Implementation::StandardStream)
}

/// What the table adds to an entry.
impl Function {
    pub(super) const fn after(mut self, after: After) -> Function {
        let Implementation::Checked(checks) = &mut self.implementation else {
            panic!("only a checked function is checked afterwards")
        };
        checks.after = Some(after);
        self
    }

    pub(super) const fn takes(self, uses: &'static [Use]) -> Function {
        self.takes_then(uses, Use::Irrelevant)
    }

    pub(super) const fn takes_then(self, first: &'static [Use], rest: Use) -> Function {
        Function { uses: Some((first, rest)), ..self }
    }

    pub(super) const fn takes_strings(self) -> Function {
        self.takes_then(&[], Use::String)
    }

    pub(super) const fn results(self, least: i128, most: i128) -> Function {
        Function { results: Some((least, most)), ..self }
    }

    pub(super) const fn loosely(self) -> Function {
        Function { has_loose_results: true, ..self }
    }

    pub(super) const fn stored(self, least: i128, most: i128) -> Function {
        Function { stored: Some((least, most)), ..self }
    }

    pub(super) const fn fails_with(self, result: i64) -> Function {
        Function { failure: Some(result), ..self }
    }

    const fn acts(self, action: Action, buffer: Option<usize>, count: Option<usize>) -> Function {
        Function { effect: Some(Effect { action, buffer, count, patience: None }), ..self }
    }

    pub(super) const fn does(self, action: Action, buffer: usize, count: usize) -> Function {
        self.acts(action, Some(buffer), Some(count))
    }

    pub(super) const fn does_to(self, action: Action, buffer: usize) -> Function {
        self.acts(action, Some(buffer), None)
    }

    pub(super) const fn does_with(self, action: Action, count: usize) -> Function {
        self.acts(action, None, Some(count))
    }

    pub(super) const fn does_only(self, action: Action) -> Function {
        self.acts(action, None, None)
    }

    pub(super) const fn patience(mut self, position: usize) -> Function {
        let Some(effect) = &mut self.effect else { panic!("only an action has patience") };
        effect.patience = Some(position);
        self
    }

    pub(super) const fn assumes(self, assumption: Assumption) -> Function {
        Function { assumption: Some(assumption), ..self }
    }

    pub(super) const fn means(self, meaning: Meaning) -> Function {
        Function { meaning: Some(meaning), ..self }
    }

    pub(super) const fn stores_through(self, position: usize) -> Function {
        Function { stores_through: Some(position), ..self }
    }

    pub(super) const fn returns_sign(self) -> Function {
        Function { returns_sign: true, ..self }
    }

    pub(super) const fn reads_stdin(self) -> Function {
        Function { reads_stdin: true, ..self }
    }

    pub(super) const fn reads_binary(self) -> Function {
        Function { reads_binary: true, ..self }
    }

    pub(super) const fn can_fail_to_allocate(self) -> Function {
        Function { can_fail_to_allocate: true, ..self }
    }

    pub(super) const fn exits(self) -> Function {
        Function { exits: true, ..self }
    }

    pub(super) const fn linked_statically(self) -> Function {
        Function { is_static: true, ..self }
    }
}

impl Function {
    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split_ascii_whitespace()
    }

    pub(super) fn use_of(&self, position: usize) -> Option<Use> {
        self.uses.map(|(first, rest)| first.get(position).copied().unwrap_or(rest))
    }

    /// The position of the first argument that is used in this way.
    pub fn position_of(&self, wanted: Use) -> Option<usize> {
        self.uses?.0.iter().position(|&used| used == wanted)
    }

    /// Whether glibc's function is the one that runs.
    pub fn is_real(&self) -> bool {
        matches!(self.implementation, Implementation::Real | Implementation::Checked(_))
    }

    /// Whether its stub does more than draw values.
    pub fn has_effects(&self) -> bool {
        self.failure.is_some() || self.effect.is_some()
    }

    pub fn stand_in(&self) -> Option<Entry> {
        match self.implementation {
            Implementation::StandIn(entry) => Some(entry),
            _ => None,
        }
    }

    pub fn is_standard_stream(&self) -> bool {
        matches!(self.implementation, Implementation::StandardStream)
    }
}
