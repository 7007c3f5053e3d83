//! All that kpath knows of each function of the C library that needs no stub.
//!
//! An entry says how the function runs (`real`, `checked` or `stand_in`), and then what
//! else there is to know. `checked` takes the number of leading arguments that its check reads; in
//! the check, `s` is the runtime's state and `a` the call's arguments.
//! All of libm runs for real, and needs an entry only where it takes a pointer.

use libc::{STDERR_FILENO as ERRORS, STDIN_FILENO as INPUT, STDOUT_FILENO as OUTPUT};

use super::checks::{self, *};
use super::formatted::{after_print_to, format};
use super::function::Assumption::*;
use super::function::Use::{self, *};
use super::function::{Function, checked, real, stand_in, standard_stream};
use super::meaning::Meaning::*;
use super::stand_ins::{self, adopt_string, character_table};
use super::wide::{self, WIDE, narrows, widens};
use super::{jumps, memory_streams, patterns};
use crate::entry::{Entry, entry};
use crate::memory::Pointer;

const NO_LIMIT: u64 = u64::MAX;
const TWO_STRINGS: &[Use] = &[String, String];
/// A pointer and size with nothing to check, as for a result that is in glibc's own storage.
const NOWHERE: (Pointer, u64) = (Pointer::NULL, 0);
const SIGNAL_SET_SIZE: u64 = size_of::<libc::sigset_t>() as u64;
const ETHERNET_ADDRESS_SIZE: u64 = 6;
const EXAMPLE_ETHERNET_ADDRESS: &[u8] = b"1:2:3:4:5:6\0";
/// Of an `fpos_t`, a stream of bytes uses only the offset.
const POSITION_SIZE: u64 = size_of::<libc::off_t>() as u64;

/// The check after a function like `scanf`, from a closure that finds its format among the arguments.
macro_rules! after_scan {
    ($format:expr) => {
        // SAFETY: it is only used as an `After`, whose caller promises this.
        |s, a, result| unsafe { $format(a).after_scan(s, result) }
    };
}

#[rustfmt::skip]
pub const FUNCTIONS: &[Function] = &[
    // No pointer, or none worth checking.
    real("abs labs llabs imaxabs").means(Absolute),
    real("htonl htons ntohl ntohs").means(SwapsBytes),
    real("div ldiv lldiv imaxdiv ffs ffsl ffsll difftime"),
    real("ldexp ldexpf ldexpl scalbn scalbnf scalbnl copysign copysignf copysignl"),
    real("isnan isnanf isnanl isinf isinff isinfl finite finitef finitel __signbit __signbitf __signbitl"),
    real("__isnan __isnanf __isnanl __isinf __isinff __isinfl __finite __finitef __finitel"),
    real("gnu_dev_major gnu_dev_minor gnu_dev_makedev pthread_equal __cmsg_nxthdr"),
    real("__libc_current_sigrtmin __libc_current_sigrtmax getpagesize syscall"),
    real("__errno_location").assumes(FreshErrno),
    // These return storage of glibc's, which each call sets anew or which never changes.
    real("strerror strsignal gai_strerror hstrerror localeconv nl_langinfo l64a"),
    real("longjmp _longjmp siglongjmp"),
    checked("_setjmp setjmp __sigsetjmp", 1, |s, a| writes(s, a.pointer(0), jumps::REGISTERS_SIZE))
        .after(jumps::after_setjmp),

    // Mathematics.
    checked("frexp frexpf frexpl modff lgamma_r lgammaf_r lgammal_r", 2, |s, a| writes(s, a.pointer(1), 4)),
    checked("modf", 2, |s, a| writes(s, a.pointer(1), 8)),
    checked("modfl", 2, |s, a| writes(s, a.pointer(1), LONG_DOUBLE_SIZE)),
    checked("remquo remquof remquol", 3, |s, a| writes(s, a.pointer(2), 4)),
    checked("sincosf", 3, |s, a| (1..3).try_for_each(|n| writes(s, a.pointer(n), 4))),
    checked("sincos", 3, |s, a| (1..3).try_for_each(|n| writes(s, a.pointer(n), 8))),
    checked("sincosl", 3, |s, a| (1..3).try_for_each(|n| writes(s, a.pointer(n), LONG_DOUBLE_SIZE))),
    checked("nan nanf nanl", 1, |s, a| reads_string(s, a.pointer(0))).takes_strings(),

    // Characters.
    real("toupper").means(ToUpper).assumes(PlainLocale),
    real("tolower").means(ToLower).assumes(PlainLocale),
    real("_toupper _tolower toascii isascii towupper towlower towctrans iswctype wcwidth"),
    real("iswalpha iswdigit iswspace iswalnum iswupper iswlower iswpunct iswprint iswxdigit iswblank iswcntrl iswgraph"),
    checked("wctype wctrans", 1, |s, a| reads_string(s, a.pointer(0))).takes_strings(),
    checked("isalpha isdigit isalnum isspace isupper islower ispunct isprint isgraph iscntrl isxdigit isblank",
        1, is_character).assumes(PlainLocale),
    stand_in("__ctype_b_loc", entry!(character_table::<0>)).assumes(PlainLocale),
    stand_in("__ctype_tolower_loc", entry!(character_table::<1>)).assumes(PlainLocale),
    stand_in("__ctype_toupper_loc", entry!(character_table::<2>)).assumes(PlainLocale),

    // Memory.
    checked("memcpy", 3, |s, a| copies(s, a.pointer(0), a.pointer(1), a.number(2)))
        .takes(&[Written, Read, Count]).means(Copies { may_overlap: false }),
    checked("mempcpy", 3, |s, a| copies(s, a.pointer(0), a.pointer(1), a.number(2)))
        .takes(&[Written, Read, Count]),
    checked("memmove", 3, |s, a| moves(s, a.pointer(0), a.pointer(1), a.number(2))).takes(&[Written, Read, Count])
        .means(Copies { may_overlap: true }),
    checked("bcopy", 3, |s, a| moves(s, a.pointer(1), a.pointer(0), a.number(2))),
    checked("memset", 3, |s, a| writes(s, a.pointer(0), a.number(2))).takes(&[Written, Irrelevant, Count]).means(Sets),
    checked("bzero explicit_bzero", 2, |s, a| writes(s, a.pointer(0), a.number(1))).takes(&[Written, Count]),
    checked("memcmp bcmp", 3, |s, a| compares_bytes(s, (a.pointer(0), a.number(2)), (a.pointer(1), a.number(2))))
        .takes(&[Read, Read, Count]).returns_sign().means(ComparesBytes),
    checked("memmem", 4, |s, a| compares_bytes(s, (a.pointer(0), a.number(1)), (a.pointer(2), a.number(3)))),
    checked("memchr", 3, |s, a| reads_until(s, a.pointer(0), a.number(1) as u8, a.number(2)))
        .takes(&[Read, Irrelevant, Count]).means(FindsByte),
    checked("memrchr", 3, |s, a| reads(s, a.pointer(0), a.number(2))).takes(&[Read, Irrelevant, Count]),
    checked("rawmemchr", 2, |s, a| reads_until(s, a.pointer(0), a.number(1) as u8, NO_LIMIT)).takes(&[String]),
    checked("memccpy", 4, checks::memccpy).takes(&[Written, Read, Irrelevant, Count]),
    checked("swab", 3, |s, a| moves(s, a.pointer(1), a.pointer(0), (a.number(2) as i64).max(0) as u64 & !1))
        .takes(&[Read, Written, Count]),
    checked("lfind", 4, |s, a| searches_list(s, a, 0)),
    checked("lsearch", 4, |s, a| searches_list(s, a, 1))
        .after(|s, a, result| writes(s, a.pointer(1), result.wrapping_sub(a.number(1)).saturating_add(a.number(3)))),
    checked("qsort qsort_r", 3, |s, a| writes(s, a.pointer(0), a.product(1))).takes(&[Updated, Count, Size]),
    checked("bsearch", 4, |s, a| reads(s, a.pointer(1), a.product(2))).takes(&[MayKeep, Read, Count, Size]),

    // Strings.
    checked("strlen", 1, |s, a| reads_string(s, a.pointer(0))).takes_strings().means(Length),
    checked("strchr index", 1, |s, a| reads_string(s, a.pointer(0))).takes_strings().means(FindsCharacter),
    checked("atoi atol atoll atof strrchr strchrnul rindex basename a64l", 1, |s, a| reads_string(s, a.pointer(0)))
        .takes_strings(),
    checked("strnlen", 2, |s, a| reads_until(s, a.pointer(0), 0, a.number(1))).takes_strings().means(Length),
    checked("strcmp strcoll", 2, |s, a| compares_strings(s, a, NO_LIMIT, false)).takes_strings().returns_sign()
        .means(ComparesStrings { ignores_case: false }),
    checked("strcasecmp", 2, |s, a| compares_strings(s, a, NO_LIMIT, true)).takes_strings().returns_sign()
        .means(ComparesStrings { ignores_case: true }),
    checked("strncmp", 3, |s, a| compares_strings(s, a, a.number(2), false)).takes_strings().returns_sign()
        .means(ComparesStrings { ignores_case: false }),
    checked("strncasecmp", 3, |s, a| compares_strings(s, a, a.number(2), true)).takes_strings().returns_sign()
        .means(ComparesStrings { ignores_case: true }),
    checked("strverscmp", 2, reads_two_strings).takes_strings().returns_sign(),
    checked("strstr strcasestr", 2, checks::strstr).takes_strings(),
    checked("strspn strcspn strpbrk", 2, reads_two_strings).takes_strings(),
    checked("strcpy", 2, |s, a| copies_string(s, a.pointer(0), a.pointer(1))).takes(&[WrittenText, String])
        .means(CopiesString),
    checked("stpcpy", 2, |s, a| copies_string(s, a.pointer(0), a.pointer(1))).takes(&[WrittenText, String]),
    checked("strncpy", 3, checks::strncpy).takes(&[Written, String, Count]).means(CopiesAndPads),
    checked("stpncpy", 3, checks::strncpy).takes(&[Written, String, Count]),
    checked("strcat", 2, |s, a| copies_string(s, end_of_string(s, a.pointer(0))?, a.pointer(1)))
        .takes(&[WrittenText, String]).means(Appends),
    checked("strncat", 3, checks::strncat).takes(&[WrittenText, String]),
    checked("strxfrm strlcpy", 3, |s, a| copies_prefix(s, a.pointer(0), a.pointer(1), a.number(2)))
        .takes(&[Written, String, Count]),
    checked("strlcat", 3, checks::strlcat).takes(&[WrittenText, String]),
    checked("strtok", 2, checks::strtok).takes_strings(),
    checked("strtok_r", 3, checks::strtok_r).takes_strings(),
    checked("strsep", 2, checks::strsep).takes_strings(),
    checked("strtol strtoll strtoul strtoull strtoimax strtoumax strtoq strtouq strtod strtof strtold", 2, checks::strtol)
        .takes(&[String, MayKeep]),
    checked("strfromd strfromf strfroml", 3, |s, a| reads_string(s, a.pointer(2)))
        .after(|s, a, result| wrote_text(s, a.pointer(0), result, a.number(1))).takes(&[Written, Count, String]),
    checked("gcvt", 3, |s, a| writes(s, a.pointer(2), 1))
        .after(|s, a, _| rewrites_string(s, a.pointer(2))).takes(&[Irrelevant, Irrelevant, WrittenText]),
    checked("ecvt fcvt", 4, |s, a| (2..4).try_for_each(|n| writes(s, a.pointer(n), 4))),
    checked("strerror_r __xpg_strerror_r", 3, |s, a| writes(s, a.pointer(1), a.number(2)))
        .takes(&[Irrelevant, Written, Count]),
    checked("getsubopt", 3, checks::getsubopt),

    // Paths and patterns.
    checked("__xpg_basename", 1, |s, a| cuts_path(s, a.pointer(0), basename_cuts)).takes_strings(),
    checked("dirname", 1, |s, a| cuts_path(s, a.pointer(0), dirname_cuts)).takes_strings(),
    checked("fnmatch", 2, checks::strstr).takes(TWO_STRINGS),
    checked("regcomp", 2, patterns::before_regcomp).after(patterns::after_regcomp).takes(&[MayKeep, String])
        .assumes(EnoughMemory),
    checked("regexec", 5, patterns::regexec).takes(&[MayKeep, String, Count, Written]),
    checked("regerror", 4, |_, _| Ok(()))
        .after(|s, a, size| writes(s, a.pointer(2), size.min(a.number(3)))).takes(&[Irrelevant, MayKeep, Written, Count]),
    stand_in("regfree", entry!(patterns::regfree, pattern)),

    // Wide strings.
    checked("wcslen wcschr wcsrchr wcschrnul", 1, |s, a| wide::reads_string(s, a.pointer(0))).takes_strings(),
    checked("wcsnlen wcswidth", 2, |s, a| wide::reads_until(s, a.pointer(0), 0, a.number(1))).takes_strings(),
    checked("wcscmp wcscoll", 2, |s, a| wide::compares(s, a, NO_LIMIT, false)).takes_strings().returns_sign(),
    checked("wcscasecmp", 2, |s, a| wide::compares(s, a, NO_LIMIT, true)).takes_strings().returns_sign(),
    checked("wcsncmp", 3, |s, a| wide::compares(s, a, a.number(2), false)).takes_strings().returns_sign(),
    checked("wcsncasecmp", 3, |s, a| wide::compares(s, a, a.number(2), true)).takes_strings().returns_sign(),
    checked("wcsstr wcswcs wcsspn wcscspn wcspbrk", 2, wide::reads_two_strings).takes_strings(),
    checked("wcscpy wcpcpy", 2, |s, a| wide::copies_string(s, a.pointer(0), a.pointer(1))).takes(&[WrittenText, String]),
    checked("wcsncpy wcpncpy", 3, wide::wcsncpy).takes(&[Written, String, Count]),
    checked("wcscat", 2, |s, a| wide::appends(s, a, NO_LIMIT)).takes(&[WrittenText, String]),
    checked("wcsncat", 3, |s, a| wide::appends(s, a, a.number(2))).takes(&[WrittenText, String]),
    checked("wcsxfrm", 3, wide::wcsxfrm).takes(&[Written, String, Count]),
    checked("wcstok", 3, wide::wcstok).takes(&[String, String, MayKeep]),
    checked("wcstol wcstoll wcstoul wcstoull wcstoimax wcstoumax wcstod wcstof wcstold", 2, |s, a| {
        wide::reads_string(s, a.pointer(0))?;
        may_write(s, a.pointer(1), POINTER_SIZE)
    }).takes(&[String, MayKeep]),
    checked("wmemcpy wmempcpy", 3, |s, a| copies(s, a.pointer(0), a.pointer(1), wide::bytes(a.number(2))))
        .takes(&[Written, Read, Count]),
    checked("wmemmove", 3, |s, a| moves(s, a.pointer(0), a.pointer(1), wide::bytes(a.number(2))))
        .takes(&[Written, Read, Count]),
    checked("wmemset", 3, |s, a| writes(s, a.pointer(0), wide::bytes(a.number(2)))).takes(&[Written, Irrelevant, Count]),
    checked("wmemcmp", 3, |s, a| (0..2).try_for_each(|n| reads(s, a.pointer(n), wide::bytes(a.number(2)))))
        .takes(&[Read, Read, Count]).returns_sign(),
    checked("wmemchr", 3, |s, a| wide::reads_until(s, a.pointer(0), a.number(1) as u32, a.number(2)))
        .takes(&[Read, Irrelevant, Count]),

    // Multibyte characters.
    real("__ctype_get_mb_cur_max btowc wctob mbsinit"),
    checked("mblen mbrlen __mbrlen", 2, |s, a| a.pointer(0).non_null().map_or(Ok(()), |from| reads(s, from, a.number(1).min(1))))
        .takes(&[Read, Count, MayKeep]),
    checked("mbtowc", 3, |s, a| wide::decodes_one(s, a, WIDE)).takes(&[MayKeep, Read, Count]),
    checked("mbrtowc mbrtoc32", 4, |s, a| { wide::decodes_one(s, a, WIDE)?; wide::uses_conversion_state(s, a.pointer(3)) })
        .takes(&[MayKeep, Read, Count, MayKeep]),
    checked("mbrtoc16", 4, |s, a| { wide::decodes_one(s, a, 2)?; wide::uses_conversion_state(s, a.pointer(3)) })
        .takes(&[MayKeep, Read, Count, MayKeep]),
    checked("wctomb", 1, |s, a| may_write(s, a.pointer(0), 1)).takes(&[WrittenText]),
    checked("wcrtomb c32rtomb", 3, |s, a| { may_write(s, a.pointer(0), 1)?; wide::uses_conversion_state(s, a.pointer(2)) })
        .takes(&[WrittenText, Irrelevant, MayKeep]),
    checked("c16rtomb", 3, wide::c16rtomb).takes(&[WrittenText, Irrelevant, MayKeep]),
    checked("mbstowcs", 3, |s, a| widens(a, 2).before(s, a.pointer(1), NO_LIMIT))
        .after(|s, a, result| widens(a, 2).after(s, result)).takes(&[Written, String, Count]),
    checked("wcstombs", 3, |s, a| narrows(a, 2).before(s, a.pointer(1), NO_LIMIT))
        .after(|s, a, result| narrows(a, 2).after(s, result)).takes(&[Written, String, Count]),
    checked("mbsrtowcs", 3, |s, a| widens(a, 2).before_resumable(s, a.pointer(1), NO_LIMIT))
        .after(|s, a, result| widens(a, 2).after(s, result)).takes(&[Written, MayKeep, Count, MayKeep]),
    checked("wcsrtombs", 3, |s, a| narrows(a, 2).before_resumable(s, a.pointer(1), NO_LIMIT))
        .after(|s, a, result| narrows(a, 2).after(s, result)).takes(&[Written, MayKeep, Count, MayKeep]),
    checked("mbsnrtowcs", 4, |s, a| widens(a, 3).before_resumable(s, a.pointer(1), a.number(2)))
        .after(|s, a, result| widens(a, 3).after(s, result)).takes(&[Written, MayKeep, Irrelevant, Count, MayKeep]),
    checked("wcsnrtombs", 4, |s, a| narrows(a, 3).before_resumable(s, a.pointer(1), a.number(2)))
        .after(|s, a, result| narrows(a, 3).after(s, result)).takes(&[Written, MayKeep, Irrelevant, Count, MayKeep]),

    // Dates. Workers have set their time zone to UTC, so these read no file.
    checked("gmtime localtime ctime", 1, |s, a| converts_time(s, (a.pointer(0), TIME_SIZE), NOWHERE)),
    checked("gmtime_r localtime_r", 2, |s, a| converts_time(s, (a.pointer(0), TIME_SIZE), (a.pointer(1), DATE_SIZE))),
    checked("mktime timegm timelocal", 1, |s, a| converts_time(s, NOWHERE, (a.pointer(0), DATE_SIZE))),
    checked("asctime", 1, |s, a| converts_time(s, (a.pointer(0), DATE_SIZE), NOWHERE)),
    checked("asctime_r", 2, |s, a| converts_time(s, (a.pointer(0), DATE_SIZE), (a.pointer(1), 1)))
        .after(|s, a, result| wrote_string(s, a.pointer(1), result != 0)).takes(&[MayKeep, WrittenText]),
    checked("ctime_r", 2, |s, a| converts_time(s, (a.pointer(0), TIME_SIZE), (a.pointer(1), 1)))
        .after(|s, a, result| wrote_string(s, a.pointer(1), result != 0)).takes(&[MayKeep, WrittenText]),
    checked("strftime", 4, |s, a| { reads_string(s, a.pointer(2))?; converts_time(s, (a.pointer(3), DATE_SIZE), NOWHERE) })
        .after(|s, a, result| wrote_date(s, a, result, 1)).takes(&[Written, Count, String, MayKeep]),
    checked("wcsftime", 4, |s, a| { wide::reads_string(s, a.pointer(2))?; converts_time(s, (a.pointer(3), DATE_SIZE), NOWHERE) })
        .after(|s, a, result| wrote_date(s, a, result, WIDE)).takes(&[Written, Count, String, MayKeep]),
    checked("strptime", 3, checks::strptime).takes(&[String, String, MayKeep]),

    // Addresses of networks, and sets of signals.
    real("inet_ntoa inet_makeaddr inet_lnaof inet_netof"),
    checked("inet_addr inet_network", 1, |s, a| parses(s, a.pointer(0), EXAMPLE_ADDRESS)).takes_strings(),
    checked("inet_aton", 2, |s, a| { parses(s, a.pointer(0), EXAMPLE_ADDRESS)?; may_write(s, a.pointer(1), 4) })
        .takes(&[String, MayKeep]),
    checked("inet_pton", 3, checks::inet_pton)
        .after(|s, a, result| writes(s, a.pointer(2), if result == 1 { address_size(a) } else { 0 }))
        .takes(&[Irrelevant, String, MayKeep]),
    checked("inet_ntop", 4, |s, a| reads(s, a.pointer(1), address_size(a)))
        .after(|s, a, result| wrote_string(s, a.pointer(2), result != 0)).takes(&[Irrelevant, MayKeep, Written, Count]),
    checked("ether_aton", 1, |s, a| parses(s, a.pointer(0), EXAMPLE_ETHERNET_ADDRESS)).takes_strings(),
    checked("ether_aton_r", 2, |s, a| {
        parses(s, a.pointer(0), EXAMPLE_ETHERNET_ADDRESS)?;
        writes(s, a.pointer(1), ETHERNET_ADDRESS_SIZE)
    }).takes(&[String, MayKeep]),
    checked("ether_ntoa", 1, |s, a| reads(s, a.pointer(0), ETHERNET_ADDRESS_SIZE)),
    checked("ether_ntoa_r", 2, |s, a| reads(s, a.pointer(0), ETHERNET_ADDRESS_SIZE))
        .after(|s, a, _| rewrites_string(s, a.pointer(1))).takes(&[MayKeep, WrittenText]),
    checked("sigemptyset sigfillset sigaddset sigdelset", 1, |s, a| writes(s, a.pointer(0), SIGNAL_SET_SIZE)),
    checked("sigismember", 1, |s, a| reads(s, a.pointer(0), SIGNAL_SET_SIZE)),

    // Allocation.
    stand_in("malloc", entry!(stand_ins::malloc, size)).can_fail_to_allocate().means(Allocates),
    stand_in("calloc", entry!(stand_ins::calloc, count, each)).can_fail_to_allocate().means(Allocates),
    stand_in("realloc", entry!(stand_ins::realloc, old, size)).takes(&[Freed]).can_fail_to_allocate().means(Reallocates),
    stand_in("strdup", entry!(stand_ins::strdup, from)).takes_strings().can_fail_to_allocate(),
    stand_in("strndup", entry!(stand_ins::strndup, from, most)).takes_strings().can_fail_to_allocate(),
    stand_in("aligned_alloc", entry!(stand_ins::aligned_alloc, align, size)).can_fail_to_allocate(),
    stand_in("reallocarray", entry!(stand_ins::reallocarray, old, count, each)).takes(&[Freed]).assumes(EnoughMemory),
    stand_in("posix_memalign", entry!(stand_ins::posix_memalign, result, align, size)).assumes(EnoughMemory),
    stand_in("memalign", entry!(stand_ins::memalign, align, size)).assumes(EnoughMemory),
    stand_in("valloc", entry!(stand_ins::valloc, size)).assumes(EnoughMemory),
    stand_in("wcsdup", entry!(stand_ins::wcsdup, from)).takes_strings().assumes(EnoughMemory),
    stand_in("free", entry!(stand_ins::free, start)).takes(&[Freed]).means(Frees),

    // Formatted output.
    checked("printf", 1, |s, a| { uses_standard_stream(s, OUTPUT)?; format(a, 0).before_print(s) }).takes_strings()
        .assumes(StreamsWork).means(Prints),
    checked("vprintf", 2, |s, a| { uses_standard_stream(s, OUTPUT)?; format(a, 0).listed().before_print(s) }).takes_strings()
        .assumes(StreamsWork),
    checked("fprintf", 2, |s, a| { uses_stream(s, a.pointer(0))?; format(a, 1).before_print(s) }).takes_strings()
        .assumes(StreamsWork).means(Prints),
    checked("vfprintf", 3, |s, a| { uses_stream(s, a.pointer(0))?; format(a, 1).listed().before_print(s) }).takes_strings()
        .assumes(StreamsWork),
    checked("sprintf", 2, |s, a| { writes(s, a.pointer(0), 1)?; format(a, 1).before_print_to(s, a.pointer(0)) })
        .after(|s, a, result| { after_print_to(s, result, NO_LIMIT, 1)?; wrote_text(s, a.pointer(0), result, NO_LIMIT) })
        .takes_then(&[WrittenText], String),
    checked("vsprintf", 3, |s, a| { writes(s, a.pointer(0), 1)?; format(a, 1).listed().before_print_to(s, a.pointer(0)) })
        .after(|s, a, result| { after_print_to(s, result, NO_LIMIT, 1)?; wrote_text(s, a.pointer(0), result, NO_LIMIT) })
        .takes_then(&[WrittenText], String),
    checked("snprintf", 3, |s, a| format(a, 2).before_print_to(s, a.pointer(0)))
        .after(|s, a, result| { after_print_to(s, result, a.number(1), 1)?; wrote_text(s, a.pointer(0), result, a.number(1)) })
        .takes(&[Written, Count, String]),
    checked("vsnprintf", 4, |s, a| format(a, 2).listed().before_print_to(s, a.pointer(0)))
        .after(|s, a, result| { after_print_to(s, result, a.number(1), 1)?; wrote_text(s, a.pointer(0), result, a.number(1)) })
        .takes(&[Written, Count, String]),
    checked("swprintf", 3, |s, a| format(a, 2).wide().before_print_to(s, a.pointer(0)))
        .after(|s, a, result| { after_print_to(s, result, a.number(1), WIDE)?; wide::wrote_text(s, a.pointer(0), result, a.number(1)) })
        .takes_then(&[Written, Count], String),
    checked("vswprintf", 4, |s, a| format(a, 2).wide().listed().before_print_to(s, a.pointer(0)))
        .after(|s, a, result| { after_print_to(s, result, a.number(1), WIDE)?; wide::wrote_text(s, a.pointer(0), result, a.number(1)) })
        .takes(&[Written, Count, String]),
    checked("asprintf", 2, |s, a| { writes_pointer(s, a.pointer(0))?; format(a, 1).before_print(s) })
        .after(adopt_string).takes_strings().assumes(EnoughMemory),
    checked("vasprintf", 3, |s, a| { writes_pointer(s, a.pointer(0))?; format(a, 1).listed().before_print(s) })
        .after(adopt_string).takes_strings().assumes(EnoughMemory),

    // Formatted input.
    checked("scanf", 1, |s, a| { uses_standard_stream(s, INPUT)?; format(a, 0).before_scan(s) })
        .after(after_scan!(|a| format(a, 0))).reads_stdin().assumes(StreamsWork),
    checked("vscanf", 2, |s, a| { uses_standard_stream(s, INPUT)?; format(a, 0).listed().before_scan(s) })
        .after(after_scan!(|a| format(a, 0).listed())).takes(&[String]).reads_stdin()
        .assumes(StreamsWork),
    checked("fscanf", 2, |s, a| { uses_stream(s, a.pointer(0))?; format(a, 1).before_scan(s) })
        .after(after_scan!(|a| format(a, 1))).takes(&[Stream, String]).assumes(StreamsWork),
    checked("vfscanf", 3, |s, a| { uses_stream(s, a.pointer(0))?; format(a, 1).listed().before_scan(s) })
        .after(after_scan!(|a| format(a, 1).listed())).takes(&[Stream, String]).assumes(StreamsWork),
    checked("sscanf", 2, |s, a| format(a, 1).before_scan_of(s, Some(a.pointer(0))))
        .after(after_scan!(|a| format(a, 1))).takes_then(TWO_STRINGS, MayKeep),
    checked("vsscanf", 3, |s, a| format(a, 1).listed().before_scan_of(s, Some(a.pointer(0))))
        .after(after_scan!(|a| format(a, 1).listed())).takes(TWO_STRINGS),
    checked("swscanf", 2, |s, a| { wide::reads_string(s, a.pointer(0))?; format(a, 1).wide().before_scan(s) })
        .after(after_scan!(|a| format(a, 1).wide())).takes_then(TWO_STRINGS, MayKeep),
    checked("vswscanf", 3, |s, a| { wide::reads_string(s, a.pointer(0))?; format(a, 1).wide().listed().before_scan(s) })
        .after(after_scan!(|a| format(a, 1).wide().listed())).takes(TWO_STRINGS),

    // Streams.
    standard_stream("stdin").reads_stdin(),
    standard_stream("stdout stderr"),
    checked("puts", 1, |s, a| { uses_standard_stream(s, OUTPUT)?; reads_string(s, a.pointer(0)) }).takes_strings()
        .assumes(StreamsWork).means(Prints),
    checked("perror", 1, |s, a| {
        uses_standard_stream(s, ERRORS)?;
        a.pointer(0).non_null().map_or(Ok(()), |prefix| reads_string(s, prefix))
    }).takes_strings().assumes(StreamsWork).means(Prints),
    checked("putchar putchar_unlocked", 0, |s, _| uses_standard_stream(s, OUTPUT)).assumes(StreamsWork).means(Prints),
    checked("getchar getchar_unlocked", 0, |s, _| uses_standard_stream(s, INPUT)).reads_stdin().assumes(StreamsWork),
    checked("gets", 1, |s, a| { uses_standard_stream(s, INPUT)?; writes(s, a.pointer(0), 1) })
        .after(|s, a, result| if result == 0 { Ok(()) } else { rewrites_string(s, a.pointer(0)) }).reads_stdin()
        .assumes(StreamsWork),
    checked("fputs fputs_unlocked", 2, |s, a| { reads_string(s, a.pointer(0))?; uses_stream(s, a.pointer(1)) })
        .takes(TWO_STRINGS).assumes(StreamsWork).means(Prints),
    checked("fputc putc putc_unlocked fputc_unlocked putw", 2, |s, a| uses_stream(s, a.pointer(1))).assumes(StreamsWork).means(Prints),
    checked("ungetc", 2, |s, a| uses_stream(s, a.pointer(1))).takes(&[Irrelevant, Stream]).assumes(StreamsWork),
    checked("fgetc getc getc_unlocked fgetc_unlocked getw feof feof_unlocked", 1, |s, a| uses_stream(s, a.pointer(0))).takes(&[Stream])
        .assumes(StreamsWork),
    checked("ferror clearerr ftell ftello ftello64 fseek fseeko fseeko64 rewind ftrylockfile ferror_unlocked \
        clearerr_unlocked", 1, |s, a| uses_stream(s, a.pointer(0))).assumes(StreamsWork),
    checked("flockfile funlockfile", 1, |s, a| uses_stream(s, a.pointer(0))),
    checked("fileno fileno_unlocked", 1, |s, a| uses_stream(s, a.pointer(0))).assumes(FixedDescriptors),
    checked("fgetpos fgetpos64", 2, |s, a| { uses_stream(s, a.pointer(0))?; writes(s, a.pointer(1), POSITION_SIZE) })
        .assumes(StreamsWork),
    checked("fsetpos fsetpos64", 2, |s, a| { uses_stream(s, a.pointer(0))?; reads(s, a.pointer(1), POSITION_SIZE) })
        .assumes(StreamsWork),
    checked("fflush fflush_unlocked", 1, |s, a| a.pointer(0).non_null().map_or(Ok(()), |file| uses_stream(s, file)))
        .after(|s, a, _| memory_streams::flushed(s, a.pointer(0))).assumes(StreamsWork),
    checked("fwrite fwrite_unlocked", 4, fwrite)
        .takes(&[Read, Size, Count]).assumes(StreamsWork),
    checked("fread fread_unlocked", 4, |s, a| { writes(s, a.pointer(0), a.product(1))?; uses_stream(s, a.pointer(3)) }).reads_binary()
        .takes(&[Written, Size, Count, Stream]).assumes(StreamsWork),
    checked("fgets fgets_unlocked", 3, |s, a| {
        writes(s, a.pointer(0), (a.number(1) as i32).max(0) as u64)?;
        uses_stream(s, a.pointer(2))
    }).takes(&[Written, Count, Stream]).assumes(StreamsWork),
    stand_in("getline", entry!(stand_ins::getline, line, capacity, file)).takes(&[MayKeep, MayKeep, Stream])
        .assumes(StreamsWork),
    stand_in("getdelim", entry!(stand_ins::getdelim, line, capacity, stop, file))
        .takes(&[MayKeep, MayKeep, Irrelevant, Stream]).assumes(StreamsWork),
    stand_in("fclose", entry!(memory_streams::fclose, file)).assumes(StreamsWork),
    // The C library must not keep a pointer into an object of one run, so these take no buffer.
    stand_in("setvbuf", entry!(stand_ins::setvbuf, file, buffer, mode)).assumes(StreamsWork),
    stand_in("setbuf setbuffer", entry!(stand_ins::setbuf, file, buffer)),
    stand_in("setlinebuf", entry!(stand_ins::setlinebuf, file)),
    stand_in("fmemopen", entry!(memory_streams::fmemopen, buffer, size, mode)).takes(&[Updated, Count, String])
        .assumes(EnoughMemory),
    stand_in("open_memstream", entry!(memory_streams::open_memstream, text, size)).assumes(EnoughMemory),

    // The life of the program.
    stand_in("exit _exit _Exit quick_exit", entry!(stand_ins::exit, status)).exits(),
    stand_in("abort", entry!(stand_ins::abort)),
    stand_in("__assert_fail __assert_perror_fail __assert", entry!(stand_ins::assert_fail)),
    stand_in("pthread_once call_once", Entry(stand_ins::pthread_once as _)),
];
