//! The functions of the C library that run for real, and the memory that each one uses.
//!
//! The library is not instrumented, so its accesses are checked around the call.

use crate::cell::Local;
use crate::ending::{Ending, Fault};
use crate::layout::{Owner, registers};
use crate::memory::{self, check, scan, text};
use crate::{format, heap, jump, streams, trace};

/// Functions that use their arguments in the same way.
pub struct Family {
    names: &'static str,
    /// The arguments that `before` and `after` rely on.
    pub arity: usize,
    before: fn(&[u64]),
    after: Option<fn(&[u64], u64)>,
}

impl Family {
    pub fn has_after(&self) -> bool {
        self.after.is_some()
    }
}

const fn family(names: &'static str, arity: usize, before: fn(&[u64])) -> Family {
    Family { names, arity, before, after: None }
}

const fn with_after(family: Family, after: fn(&[u64], u64)) -> Family {
    Family { after: Some(after), ..family }
}

/// Functions that take no pointer, or none worth checking. All of libm is like this too.
const PLAIN: &str = "abs labs llabs imaxabs div ldiv lldiv imaxdiv ffs ffsl ffsll toupper tolower \
    toascii isascii towupper towlower iswalpha iswdigit iswspace iswalnum iswupper iswlower \
    iswpunct iswprint iswxdigit htonl htons ntohl ntohs strerror difftime __errno_location \
    _setjmp setjmp __sigsetjmp longjmp _longjmp siglongjmp syscall localeconv \
    __ctype_get_mb_cur_max getpagesize ldexp ldexpf ldexpl scalbn scalbnf copysign copysignf \
    isnan isinf finite __isnan __isnanf __isinf __isinff __finite __finitef __signbit \
    inet_ntop inet_pton inet_addr inet_aton inet_ntoa mblen mbtowc wctomb";

#[rustfmt::skip]
static FAMILIES: &[Family] = &[
    family("strlen atoi atol atoll atof strchr strrchr strchrnul index rindex", 1, |a| read_text(a[0])),
    family("strnlen", 2, |a| { scan(a[0], 0, a[1]); }),
    family("strcmp strcasecmp strcoll", 2, |a| compare_text(a[0], a[1], u64::MAX)),
    family("strncmp strncasecmp", 3, |a| compare_text(a[0], a[1], a[2])),
    family("strstr strcasestr", 2, |a| trace::compared(text(a[0]), text(a[1]))),
    family("strspn strcspn strpbrk", 2, |a| { read_text(a[0]); read_text(a[1]) }),
    family("memcmp bcmp", 3, |a| trace::compared(read(a[0], a[2]), read(a[1], a[2]))),
    family("memmem", 4, |a| trace::compared(read(a[0], a[1]), read(a[2], a[3]))),
    family("memchr", 3, |a| { scan(a[0], a[1] as u8, a[2]); }),
    family("memrchr", 3, |a| check(a[0], a[2], false)),
    family("memcpy mempcpy", 3, |a| copy(a[0], a[1], a[2])),
    family("memmove", 3, |a| { check(a[1], a[2], false); check(a[0], a[2], true) }),
    family("bcopy", 3, |a| { check(a[0], a[2], false); check(a[1], a[2], true) }),
    family("memset", 3, |a| check(a[0], a[2], true)),
    family("bzero explicit_bzero", 2, |a| check(a[0], a[1], true)),
    family("strcpy stpcpy", 2, |a| copy(a[0], a[1], length(a[1]) + 1)),
    family("strncpy stpncpy", 3, |a| {
        check(a[0], a[2], true);
        copy(a[0], a[1], scan(a[1], 0, a[2]).len() as u64)
    }),
    family("strcat", 2, |a| copy(a[0] + length(a[0]), a[1], length(a[1]) + 1)),
    family("strncat", 3, |a| check(a[0] + length(a[0]), scan(a[1], 0, a[2]).len() as u64 + 1, true)),
    family("strtok", 2, |a| { read_text(a[1]); begin_tokens(a[0]) }),
    family("strtok_r", 3, |a| {
        read_text(a[1]);
        write_text(if a[0] == 0 { memory::load_word(a[2]) } else { a[0] });
        check(a[2], 8, true)
    }),
    family("strsep", 2, |a| {
        read_text(a[1]);
        check(a[0], 8, true);
        Some(memory::load_word(a[0])).filter(|&rest| rest != 0).into_iter().for_each(write_text)
    }),
    family("strtol strtoll strtoul strtoull strtoimax strtoumax strtod strtof strtold", 2, |a| {
        read_text(a[0]);
        memory::add_work(40);
        check(a[1], if a[1] == 0 { 0 } else { 8 }, true)
    }),
    family("wcslen wcschr wcsrchr", 1, |a| read_wide(a[0])),
    family("wcscmp wcsstr", 2, |a| { read_wide(a[0]); read_wide(a[1]) }),
    family("isalpha isdigit isalnum isspace isupper islower ispunct isprint isgraph iscntrl \
            isxdigit isblank", 1, |a| {
        if !(-128..256).contains(&(a[0] as i32)) {
            jump::end(Ending::Rejected)
        }
    }),
    family("qsort", 3, |a| check(a[0], a[1].saturating_mul(a[2]), true)),
    family("bsearch", 4, |a| check(a[1], a[2].saturating_mul(a[3]), false)),
    family("frexp frexpf frexpl modff", 2, |a| check(a[1], 4, true)),
    family("modf", 2, |a| check(a[1], 8, true)),
    family("printf", 1, |a| { streams::using_standard(); format::before_print(a) }),
    family("fprintf", 2, |a| { stream(a[0]); format::before_print(&a[1..]) }),
    with_after(family("sprintf", 2, |a| { check(a[0], 1, true); format::before_print(&a[1..]) }), wrote),
    with_after(family("snprintf", 3, |a| format::before_print(&a[2..])), wrote_at_most),
    with_after(family("asprintf", 2, |a| { check(a[0], 8, true); format::before_print(&a[1..]) }), adopt),
    family("vprintf", 1, |a| { streams::using_standard(); format::before_list(a[0]) }),
    family("vfprintf", 2, |a| { stream(a[0]); format::before_list(a[1]) }),
    with_after(family("vsprintf", 2, |a| { check(a[0], 1, true); format::before_list(a[1]) }), wrote),
    with_after(family("vsnprintf", 3, |a| format::before_list(a[2])), wrote_at_most),
    with_after(family("vasprintf", 2, |a| { check(a[0], 8, true); format::before_list(a[1]) }), adopt),
    with_after(family("scanf", 1, format::before_scan), format::after_scan),
    with_after(
        family("fscanf", 2, |a| { stream(a[0]); format::before_scan(&a[1..]) }),
        |a, result| format::after_scan(&a[1..], result),
    ),
    with_after(
        family("sscanf", 2, |a| { read_text(a[0]); format::before_scan(&a[1..]) }),
        |a, result| format::after_scan(&a[1..], result),
    ),
    family("puts", 1, |a| { streams::using_standard(); read_text(a[0]) }),
    family("perror", 1, |a| if a[0] != 0 { read_text(a[0]) }),
    family("putchar putchar_unlocked getchar getchar_unlocked", 0, |_| streams::using_standard()),
    family("fputs fputs_unlocked", 2, |a| { read_text(a[0]); stream(a[1]) }),
    family("fputc putc putc_unlocked fputc_unlocked ungetc", 2, |a| stream(a[1])),
    family("fgetc getc getc_unlocked fgetc_unlocked feof ferror clearerr ftell ftello ftello64 \
            fseek fseeko fseeko64 rewind fileno flockfile funlockfile", 1, |a| stream(a[0])),
    family("fflush", 1, |a| if a[0] != 0 { stream(a[0]) }),
    family("fwrite fwrite_unlocked", 4, |a| { check(a[0], a[1].saturating_mul(a[2]), false); stream(a[3]) }),
    family("fread fread_unlocked", 4, |a| { check(a[0], a[1].saturating_mul(a[2]), true); stream(a[3]) }),
    family("fgets fgets_unlocked", 3, |a| { check(a[0], (a[1] as i32).max(0) as u64, true); stream(a[2]) }),
    with_after(family("gets", 1, |a| check(a[0], 1, true)), |a, result| if result != 0 { write_text(a[0]) }),
];

/// A name without the prefix that glibc's headers give some functions.
pub fn plain_name(symbol: &str) -> &str {
    ["__isoc99_", "__isoc23_"]
        .iter()
        .find_map(|prefix| symbol.strip_prefix(prefix))
        .unwrap_or(symbol)
}

/// The checks for a function, with the number by which instrumented code names them.
pub fn family_of(symbol: &str) -> Option<(u32, &'static Family)> {
    let name = plain_name(symbol);
    (0..).zip(FAMILIES).find(|(_, family)| family.names.split_whitespace().any(|n| n == name))
}

/// Whether a function of libc is safe to run for real.
pub fn runs_for_real(symbol: &str) -> bool {
    family_of(symbol).is_some() || PLAIN.split_whitespace().any(|name| name == symbol)
}

/// Whether only the sign of a function's result is specified.
pub fn compares(symbol: &str) -> bool {
    symbol.ends_with("cmp") && family_of(symbol).is_some() || symbol == "strcoll"
}

pub fn reads_stdin(symbol: &str) -> bool {
    matches!(plain_name(symbol), "stdin" | "scanf" | "getchar" | "getchar_unlocked" | "gets")
}

pub(crate) extern "C" fn before(family: u32, arguments: u64, count: u64, site: u32) {
    registers().site = site;
    memory::add_work(15);
    (FAMILIES[family as usize].before)(words(arguments, count));
}

pub(crate) extern "C" fn after(family: u32, arguments: u64, count: u64, result: u64) {
    if let Some(after) = FAMILIES[family as usize].after {
        after(words(arguments, count), result);
    }
}

fn words(address: u64, count: u64) -> &'static [u64] {
    // SAFETY: instrumented code passes an array of its own frame.
    unsafe { std::slice::from_raw_parts(address as *const u64, count as usize) }
}

fn stream(file: u64) {
    streams::check(file);
}

fn length(string: u64) -> u64 {
    text(string).len() as u64
}

fn read_text(string: u64) {
    text(string);
}

fn write_text(string: u64) {
    check(string, length(string) + 1, true);
}

fn read_wide(mut string: u64) {
    while read(string, 4) != [0; 4] {
        string += 4;
    }
}

fn read(address: u64, size: u64) -> &'static [u8] {
    check(address, size, false);
    memory::bytes(address, size)
}

fn copy(to: u64, from: u64, size: u64) {
    check(from, size, false);
    check(to, size, true);
    if size != 0 && to.abs_diff(from) < size {
        jump::fault(Fault::Overlap);
    }
}

/// A comparison reads only as far as the first difference, so a short buffer need not be a fault.
fn compare_text(left: u64, right: u64, most: u64) {
    let within = |string: u64| {
        let room = memory::object_at(string).map(|o| (o.start + o.size).saturating_sub(string));
        let bytes = scan(string, 0, room.map_or(most, |room| room.max(1).min(most)));
        let terminated = (bytes.len() as u64) < room.unwrap_or(most).min(most);
        memory::bytes(string, bytes.len() as u64 + u64::from(terminated))
    };
    let (a, b) = (within(left), within(right));
    let same = a.iter().zip(b).take_while(|(a, b)| a == b && **a != 0).count() as u64;
    check(left, (same + 1).min(most), false);
    check(right, (same + 1).min(most), false);
    trace::compared(a, b);
}

fn wrote(arguments: &[u64], result: u64) {
    check(arguments[0], (result as i32).max(0) as u64 + 1, true);
}

fn wrote_at_most(arguments: &[u64], result: u64) {
    check(arguments[0], ((result as i32).max(0) as u64 + 1).min(arguments[1]), true);
}

/// Moves the string that `asprintf` allocated into the arena.
fn adopt(arguments: &[u64], result: u64) {
    if let Ok(length) = u64::try_from(result as i32) {
        let foreign = memory::load_word(arguments[0]);
        let own = heap::terminated(heap::reserve(length + 1, 1), read(foreign, length));
        memory::store(arguments[0], &own.to_ne_bytes());
        // SAFETY: the C library allocated it, and nothing else points to it.
        unsafe { libc::free(foreign as _) };
    }
}

/// Whether `strtok` was given a string in this run. It would otherwise go on with an earlier run's.
pub(crate) static TOKENS_BEGUN: Local<bool> = Local::new(false);

fn begin_tokens(string: u64) {
    if string != 0 || !*TOKENS_BEGUN.get() {
        write_text(string);
        *TOKENS_BEGUN.get() = true;
    }
}

/// Pointers to checked copies of the tables behind `isalpha`, `tolower` and `toupper`.
static CHARACTER_TABLES: Local<[u64; 3]> = Local::new([0; 3]);

pub(crate) fn copy_character_tables() {
    unsafe extern "C" {
        safe fn __ctype_b_loc() -> u64;
        safe fn __ctype_tolower_loc() -> u64;
        safe fn __ctype_toupper_loc() -> u64;
    }
    let tables = [(__ctype_b_loc(), 2), (__ctype_tolower_loc(), 4), (__ctype_toupper_loc(), 4)];
    for (copy, (location, width)) in CHARACTER_TABLES.get().iter_mut().zip(tables) {
        let constant = |bytes: &[u8]| {
            let start = memory::allocate(bytes.len() as u64, 8, Owner::Global).unwrap_or(0);
            memory::store(start, bytes);
            memory::register(start, bytes.len() as u64, Owner::Constant);
            start
        };
        // The tables are indexed from -128 to 255.
        let table = constant(memory::bytes(memory::load_word(location) - 128 * width, 384 * width));
        *copy = constant(&(table + 128 * width).to_ne_bytes());
    }
}

pub(crate) extern "C" fn character_table<const WHICH: usize>() -> u64 {
    CHARACTER_TABLES.get()[WHICH]
}
