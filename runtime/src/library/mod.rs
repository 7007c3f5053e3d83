//! What kpath knows of the C library. `table` and `stub_table` have it all, in one entry for each
//! function.

mod arguments;
mod checks;
#[cfg(test)]
mod differential;
mod effects;
mod format;
mod formatted;
mod function;
mod jumps;
mod meaning;
mod memory_streams;
mod patterns;
mod stand_ins;
mod stub_table;
mod table;
mod wide;

use std::collections::HashMap;
use std::sync::LazyLock;

pub(crate) use arguments::Arguments;
pub use function::{Action, Assumption, ERRNO, Effect, FALLBACK_ERROR, Function, Use};
pub use meaning::Meaning;
pub(crate) use stand_ins::copy_character_tables;
pub use stub_table::range_of_member;

use self::function::{Implementation, PointerChecks};
use self::stub_table::STUBS;
use self::table::FUNCTIONS;
use crate::cost;
use crate::entry::{Entry, serve};
use crate::memory::Pointer;
use crate::outcome::Result;
use crate::state::State;

/// The prefixes that glibc's headers give some functions, such as `sscanf`.
const PREFIXES: [&str; 2] = ["__isoc99_", "__isoc23_"];

fn entries() -> impl Iterator<Item = &'static Function> {
    FUNCTIONS.iter().chain(STUBS)
}

fn entry(id: u32) -> &'static Function {
    FUNCTIONS.get(id as usize).unwrap_or_else(|| &STUBS[id as usize - FUNCTIONS.len()])
}

fn id_of(symbol: &str) -> Option<u32> {
    static IDS: LazyLock<HashMap<&str, u32>> = LazyLock::new(|| {
        entries()
            .zip(0..)
            .flat_map(|(entry, id)| entry.names().map(move |name| (name, id)))
            .collect()
    });
    IDS.get(name_of(symbol)).copied()
}

/// The name by which C code calls a symbol.
pub fn name_of(symbol: &str) -> &str {
    PREFIXES.iter().find_map(|prefix| symbol.strip_prefix(prefix)).unwrap_or(symbol)
}

/// A function without an entry gets a stub, unless it is libm's.
pub fn find(symbol: &str) -> Option<&'static Function> {
    id_of(symbol).map(entry)
}

/// The entry of a stub, unless the user's function only shares its name. `pointers` says of each
/// parameter whether it is a pointer.
pub fn find_stub(
    name: &str,
    pointers: impl ExactSizeIterator<Item = bool>,
) -> Option<&'static Function> {
    let function = find(name)?;
    let Implementation::Stub { parameters } = function.implementation else { return None };
    let fits = |(letter, is_pointer)| letter == b'?' || (letter == b'p') == is_pointer;
    (parameters.len() == pointers.len() && parameters.bytes().zip(pointers).all(fits))
        .then_some(function)
}

/// The names of the functions that have some property.
pub fn names_where(wanted: impl Fn(&Function) -> bool) -> Vec<&'static str> {
    entries().filter(|function| wanted(function)).flat_map(Function::names).collect()
}

/// What a function that the sources do not define does with an argument, by its position from 0.
pub fn use_of_argument(symbol: &str, position: usize) -> Use {
    let takes_strings = ["str", "wcs", "ato"].iter().any(|prefix| symbol.starts_with(prefix))
        || symbol.contains("printf");
    let by_name = if takes_strings { Use::String } else { Use::MayKeep };
    find(symbol).and_then(|function| function.use_of(position)).unwrap_or(by_name)
}

/// How instrumented code has a call checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallChecks {
    /// What `__kpath_before` and `__kpath_after` are given.
    pub id: u32,
    /// A call with fewer arguments cannot be checked.
    pub arity: usize,
    pub has_after: bool,
}

pub fn checks_of(symbol: &str) -> Option<CallChecks> {
    let id = id_of(symbol)?;
    let PointerChecks { arity, after, .. } = checks(id)?;
    Some(CallChecks { id, arity, has_after: after.is_some() })
}

#[inline]
fn checks(id: u32) -> Option<PointerChecks> {
    match FUNCTIONS.get(id as usize)?.implementation {
        Implementation::Checked(checks) => Some(checks),
        _ => None,
    }
}

pub(crate) fn check_before(state: &mut State, id: u32, arguments: Arguments<'_>) -> Result {
    state.memory.charge(cost::LIBRARY_CALL);
    checks(id).map_or(Ok(()), |checks| (checks.before)(state, arguments))
}

/// # Safety
/// The function must just have been called with these arguments, and have returned `result`.
pub(crate) unsafe fn check_after(
    state: &mut State,
    id: u32,
    arguments: Arguments<'_>,
    result: u64,
) -> Result {
    let Some(after) = checks(id).and_then(|checks| checks.after) else { return Ok(()) };
    // SAFETY: the caller's promise.
    unsafe { after(state, arguments, result) }
}

/// What a stub that [`Function::has_effects`] calls last, for the result that it is to return.
pub const EFFECTS_HOOK: &str = "__kpath_effects";

/// The first argument of [`EFFECTS_HOOK`].
pub fn effects_id(name: &str) -> Option<u32> {
    id_of(name)
}

pub fn effects_hook() -> Entry {
    /// `next_error` is the stub of [`ERRNO`], if the program has one.
    unsafe extern "C" fn hook(
        id: u32,
        drawn: i64,
        buffer: u64,
        count: u64,
        patience: i64,
        queue: u32,
        next_error: Option<unsafe extern "C" fn() -> i32>,
    ) -> i64 {
        // SAFETY: only stubs call this, and the state is given back before C runs again.
        unsafe {
            let call = effects::PendingCall {
                drawn,
                buffer: Pointer::from_c(buffer),
                count,
                patience,
                queue,
            };
            let (result, fails) = serve(|state| effects::apply(state, entry(id), call));
            if fails {
                effects::set_errno(next_error.map_or(0, |next| next()));
            }
            result
        }
    }
    Entry(hook as _)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::outcome::{Fault, GiveUp, Outcome};
    use crate::testing::exclusive;

    /// An argument: the contents of an object, or a number.
    enum Given {
        Object(&'static [u8]),
        Number(u64),
    }
    use Given::{Number, Object};

    fn before(symbol: &str, given: &[Given]) -> Result {
        let _turn = exclusive();
        let mut state = State::new(1, 0, 0).unwrap();
        let word = |argument: &Given| match *argument {
            Object(bytes) => state.memory.input(bytes).address(),
            Number(number) => number,
        };
        let words: Vec<u64> = given.iter().map(word).collect();
        // SAFETY: the pointers among them are into the arena.
        let arguments = unsafe { Arguments::from_c(words.as_ptr(), words.len()) };
        check_before(&mut state, checks_of(symbol).unwrap().id, arguments)
    }

    fn overruns(result: Result) -> bool {
        matches!(result, Err(Outcome::Fault(Fault::OutOfBounds(_))))
    }

    #[test]
    fn no_function_has_two_entries() {
        let mut seen = HashSet::new();
        let twice: Vec<_> =
            names_where(|_| true).into_iter().filter(|n| !seen.insert(*n)).collect();
        assert_eq!(twice, [""; 0]);
    }

    #[test]
    fn one_entry_answers_every_question_about_a_function() {
        let scanf = find("__isoc99_scanf").unwrap();
        assert!(scanf.is_real() && scanf.reads_stdin && checks_of("scanf").unwrap().has_after);
        assert!(find("strdup").is_some_and(|f| f.can_fail_to_allocate && f.stand_in().is_some()));
        assert!(find("read").is_some_and(|f| !f.is_real() && f.results.is_some_and(|r| r.0 == -1)));
        let uses = [0, 1, 2].map(|position| use_of_argument("memcpy", position));
        assert_eq!(uses, [Use::Written, Use::Read, Use::Count]);
        assert_eq!(use_of_argument("board_init", 0), Use::MayKeep);
    }

    #[test]
    fn a_stub_has_its_entry_only_with_the_parameters_of_the_manual() {
        assert!(find_stub("read", [false, true, false].into_iter()).is_some());
        assert!(find_stub("read", [false].into_iter()).is_none());
        assert!(find_stub("send", [true, true, false, false].into_iter()).is_none());
    }

    #[test]
    fn a_copy_needs_room_for_the_terminator() {
        assert_eq!(before("strcpy", &[Object(b"..."), Object(b"ab\0")]), Ok(()));
        assert!(overruns(before("strcpy", &[Object(b".."), Object(b"ab\0")])));
        assert_eq!(before("strcat", &[Object(b"x\0.."), Object(b"ab\0")]), Ok(()));
        assert!(overruns(before("strcat", &[Object(b"x\0."), Object(b"ab\0")])));
    }

    #[test]
    fn a_comparison_reads_only_up_to_the_first_difference() {
        assert_eq!(before("strcmp", &[Object(b"ax"), Object(b"abc\0")]), Ok(()));
        assert!(overruns(before("strcmp", &[Object(b"ab"), Object(b"abc\0")])));
        assert_eq!(before("strncmp", &[Object(b"ab"), Object(b"abc\0"), Number(2)]), Ok(()));
        assert!(overruns(before("strcasecmp", &[Object(b"AB"), Object(b"abc\0")])));
    }

    #[test]
    fn a_format_must_match_its_arguments() {
        assert_eq!(
            before("printf", &[Object(b"%*d%%%.1s\0"), Number(3), Number(7), Object(b"a")]),
            Ok(())
        );
        assert!(overruns(before("printf", &[Object(b"%s\0"), Object(b"a")])));
        assert_eq!(
            before("printf", &[Object(b"%d %d\0"), Number(1)]),
            Err(Fault::BadFormat.into())
        );
        assert_eq!(before("scanf", &[Object(b"%*d %d\0")]), Err(Fault::BadFormat.into()));
    }

    #[test]
    fn what_cannot_be_checked_is_given_up_and_not_blamed_on_the_input() {
        assert_eq!(
            before("printf", &[Object(b"%5000d\0"), Number(1)]),
            Err(GiveUp::WideField.into())
        );
        assert_eq!(
            before("vprintf", &[Object(b"%d\0"), Number(0)]),
            Err(GiveUp::UncheckedFormat.into())
        );
        assert_eq!(before("isalpha", &[Number(300)]), Err(GiveUp::NotACharacter.into()));
    }
}
