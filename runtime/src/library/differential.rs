//! Seeded tests of the stand-ins and checks against glibc itself.

use std::ffi::{CString, c_char, c_int};
use std::ptr::null_mut;

use nix::errno::Errno;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::outcome::{Fault, Outcome};
use crate::testing::{during_a_run, exclusive};

const ROUNDS: usize = 2_000;
/// More than any call here writes.
const AMPLE: usize = 600;

unsafe extern "C" {
    fn parse_printf_format(format: *const c_char, most: usize, types: *mut c_int) -> usize;
}

struct Random(Xoshiro256PlusPlus);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        self.0.random_range(0..end)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of the alternatives between bars.
    fn word(&mut self, words: &'static str) -> &'static str {
        self.pick(&Vec::from_iter(words.split('|')))
    }

    fn text(&mut self, letters: &str, longest: usize) -> String {
        (0..self.below(longest + 1)).map(|_| char::from(self.pick(letters.as_bytes()))).collect()
    }
}

/// Runs `round` many times, each from fresh state.
fn rounds(mut round: impl FnMut(&mut State, &mut Random)) {
    let _turn = exclusive();
    let mut state = State::new(1, 0, 1 << 20).unwrap();
    let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(0));
    for _ in 0..ROUNDS {
        state.memory.reset(0, false);
        state.heap.reset();
        state.streams.reset();
        round(&mut state, &mut random);
    }
}

fn narrow(text: &str) -> Vec<u8> {
    text.bytes().chain([0]).collect()
}

fn wide(text: &str) -> Vec<u8> {
    narrow(text).into_iter().flat_map(|byte| u32::from(byte).to_ne_bytes()).collect()
}

fn in_glibc(symbol: &str) -> usize {
    let name = CString::new(symbol).unwrap();
    // SAFETY: the names are C strings.
    unsafe {
        let maths = libc::dlopen(c"libm.so.6".as_ptr(), libc::RTLD_NOW);
        libc::dlsym(maths, name.as_ptr()) as usize
    }
}

/// Calls a function of integers and pointers, and returns its result and `errno`.
fn call_glibc(symbol: &str, words: &[u64]) -> (u64, i32) {
    let (address, at) = (in_glibc(symbol), |index| words.get(index).copied().unwrap_or(0));
    assert!(address != 0 && words.len() <= 6, "{symbol}");
    Errno::clear();
    // SAFETY: the tests pass what the function takes, and x86-64 lets it ignore the rest.
    let result = unsafe {
        let function: unsafe extern "C" fn(u64, ...) -> u64 = std::mem::transmute(address);
        function(at(0), at(1), at(2), at(3), at(4), at(5))
    };
    (result, Errno::last_raw())
}

fn arguments(words: &[u64]) -> Arguments<'_> {
    // SAFETY: the tests' pointers are null, or into the arena.
    unsafe { Arguments::from_c(words.as_ptr(), words.len()) }
}

/// Makes a call as instrumented code does.
fn call_checked(state: &mut State, symbol: &str, words: &[u64]) -> Result<u64> {
    let id = checks_of(symbol).unwrap().id;
    during_a_run(|| {
        check_before(state, id, arguments(words))?;
        let (result, _) = call_glibc(symbol, words);
        // SAFETY: the call has just been made.
        unsafe { check_after(state, id, arguments(words), result) }.map(|()| result)
    })
}

#[derive(Clone, Debug)]
enum Given {
    Object(Vec<u8>),
    Number(u64),
    /// The object whose size is in question, with what it starts with.
    Output(Vec<u8>),
}
use Given::{Number, Object, Output};

/// The arguments, with an output of `size` bytes, and its address. It is filled past its end too.
fn place(state: &mut State, given: &[Given], size: usize, fill: u8) -> (Vec<u64>, u64) {
    let mut output = 0;
    let words = given.iter().map(|argument| match argument {
        Object(bytes) => state.memory.input(bytes).address(),
        Number(number) => *number,
        Output(start) => {
            output = state.memory.input(&vec![0; size]).address();
            let bytes = state.memory.arena.bytes_mut(output, AMPLE as u64);
            bytes.fill(fill);
            bytes[..start.len()].copy_from_slice(start);
            output
        }
    });
    (words.collect(), output)
}

/// Asserts that the checks ask for an output of just the size that glibc writes.
#[track_caller]
fn assert_exact_size(state: &mut State, symbol: &str, given: &[Given]) {
    let written = [0x55, 0xaa].map(|fill| {
        let (words, output) = place(state, given, AMPLE, fill);
        call_glibc(symbol, &words);
        let bytes = state.memory.arena.bytes(output, AMPLE as u64);
        bytes.iter().rposition(|&byte| byte != fill).map_or(0, |last| last + 1)
    });
    let size = written[0].max(written[1]);
    let mut with_size = |size| {
        let (words, _) = place(state, given, size, 0x55);
        call_checked(state, symbol, &words).map(drop)
    };
    assert_eq!(with_size(size), Ok(()), "{symbol}{given:?} with {size} bytes");
    if size > 0 {
        let overruns = matches!(with_size(size - 1), Err(Outcome::Fault(Fault::OutOfBounds(_))));
        assert!(overruns, "{symbol}{given:?} with fewer than {size} bytes");
    }
}

#[test]
fn glibc_has_every_function_that_is_to_run_for_real() {
    let since_2_38 = ["strlcpy", "strlcat"];
    let mut missing = names_where(Function::is_real);
    missing.retain(|name| in_glibc(name) == 0 && !since_2_38.contains(name));
    assert_eq!(missing, [""; 0]);
}

#[test]
fn printf_needs_the_arguments_that_glibc_takes() {
    /// `PA_STRING` of printf.h.
    const STRING: c_int = 3;
    rounds(|state, random| {
        let (is_numbered, mut count) = (random.below(3) == 0, 0);
        let mut number = || {
            count += 1;
            if is_numbered { format!("{count}$") } else { String::new() }
        };
        let mut format = String::new();
        for _ in 0..=random.below(3) {
            let [width, precision] =
                ["|7|*", "|.|.3|.*"].map(|choices| match random.word(choices) {
                    star @ ("*" | ".*") => format!("{star}{}", number()),
                    fixed => fixed.to_owned(),
                });
            let letter =
                random.word("d|hhi|hu|lx|llo|jd|zu|Zu|td|qd|b|f|Lg|lA|c|lc|C|s|s|ls|S|p|n|m");
            let position = if letter == "m" { String::new() } else { number() };
            let (flags, rest) = (random.text("-+ #0'I", 2), random.word("|a|%%|$"));
            format += &format!("%{position}{flags}{width}{precision}{letter}{rest}");
        }
        let (text, mut types) = (narrow(&format), [0; 9]);
        // SAFETY: a C string, and an array of that length.
        let taken = unsafe { parse_printf_format(text.as_ptr().cast(), 9, types.as_mut_ptr()) };
        let mut words = vec![state.memory.input(&text).address()];
        // An `int` is negative, and its upper half may hold anything.
        let value = |&ty: &c_int| match ty {
            0 => 0x1234_ffff_fff8,
            _ => state.memory.input(&wide("a")).address(),
        };
        words.extend(types[..taken].iter().map(value));
        let id = checks_of("printf").unwrap().id;
        let mut check = |words: &[u64]| check_before(state, id, arguments(words));
        assert_eq!(check(&words), Ok(()), "{format}");
        if taken > 0 {
            assert_eq!(check(&words[..taken]), Err(Fault::BadFormat.into()), "{format}");
        }
        // With a precision of zero, a string is not read.
        if let Some(string) = types.iter().position(|&ty| ty == STRING)
            && [".s", ".ls"].iter().all(|unread| !format.contains(unread))
        {
            words[string + 1] = 0;
            assert_eq!(check(&words), Err(Fault::Null.into()), "{format}");
        }
    });
}

#[test]
fn scanf_needs_the_room_that_glibc_writes() {
    rounds(|state, random| {
        let conversion = random.word(
            "hhd|hi|u|lx|llo|jd|zu|Ld|'d|f|lf|Lg|LF|LA|A|p|c|3c|lc|2C|s|2s|ls|S|[0-9]|[^%]|[]1%d]|[^]x]|\
             3l[1-7]|n|hhn|ln|ms|m[0-9]|mls|2mc",
        );
        let (before, input) =
            random.pick(&[("", ""), ("%*d,", "5,"), ("%%", "%"), ("%*[%]", "%%")]);
        let format = format!("{before}%{}{conversion}", random.word("|1$"));
        let input = format!("{input}{}", random.word("123|1234567%d|765 4|x12"));
        let (symbol, text): (_, fn(&str) -> _) =
            if random.below(4) == 0 { ("swscanf", wide) } else { ("sscanf", narrow) };
        let given = [Object(text(&input)), Object(text(&format)), Output(Vec::new())];
        // A failing `%m` stores null. With a wide set, some versions store a terminator first.
        let fails_oddly = input.ends_with("x12") && conversion.contains(['m', 'l']);
        // Some versions write a terminator after the last byte that `swscanf` converts.
        if !fails_oddly
            && (symbol == "sscanf" || !conversion.contains(['s', '[']) || conversion.contains('l'))
        {
            assert_exact_size(state, &format!("__isoc99_{symbol}"), &given);
        }
    });
}

#[test]
fn pure_functions_need_the_room_that_glibc_writes() {
    rounds(|state, random| {
        let (text, count) = (random.text("abc/", 6), random.below(9) as u64);
        let [string, wide_string] = [narrow(&text), wide(&text)].map(Object);
        let (n, out, ample) = (Number(count), Output(Vec::new()), Object(vec![7; 40]));
        let seconds = Object((random.below(1 << 33) as u64).to_ne_bytes().into());
        let (date, no_limit) = (Object(vec![0; size_of::<libc::tm>()]), Number(100));
        let date_format = random.word("|%Y|%c|%F %T|%a %10d");
        let (family, address) =
            random.pick(&[(libc::AF_INET, "10.0.0.1"), (libc::AF_INET6, "::1")]);
        let (family, start) = (Number(family as u64), random.text("xy", 3));
        let cursor = Object(state.memory.input(&narrow(&text)).address().to_ne_bytes().into());
        let wide_cursor = Object(state.memory.input(&wide(&text)).address().to_ne_bytes().into());
        let (some, null) = (Number(random.below(9) as u64), Number(0));
        let calls: &[(&str, &[&Given])] = &[
            ("strcpy stpcpy strncpy stpncpy strxfrm mbstowcs", &[&out, &string, &n]),
            ("wcscpy wcpcpy wcsncpy wcpncpy wcsxfrm wcstombs", &[&out, &wide_string, &n]),
            ("strcat strncat", &[&Output(narrow(&start)), &string, &n]),
            ("wcscat wcsncat", &[&Output(wide(&start)), &wide_string, &n]),
            ("memcpy memmove wmemcpy wmempcpy wmemmove", &[&out, &ample, &n]),
            ("memset wmemset", &[&out, &some, &n]),
            ("memccpy", &[&out, &string, &null, &n]),
            ("swab", &[&ample, &out, &n]),
            ("mbsrtowcs", &[&out, &cursor, &n, &null]),
            ("wcsrtombs", &[&out, &wide_cursor, &n, &null]),
            ("mbsnrtowcs", &[&out, &cursor, &some, &n, &null]),
            ("wcsnrtombs", &[&out, &wide_cursor, &some, &n, &null]),
            ("mbrtowc mbrtoc16 mbrtoc32", &[&out, &string, &n, &null]),
            ("wctomb wcrtomb c16rtomb c32rtomb", &[&out, &some, &null]),
            ("snprintf", &[&out, &n, &Object(narrow("%*s")), &Number(-3i64 as u64), &string]),
            ("swprintf", &[&out, &no_limit, &Object(wide("%s %ls")), &string, &wide_string]),
            ("gmtime_r localtime_r ctime_r", &[&seconds, &out]),
            ("asctime_r", &[&date, &out]),
            ("strftime", &[&out, &no_limit, &Object(narrow(date_format)), &date]),
            ("wcsftime", &[&out, &no_limit, &Object(wide(date_format)), &date]),
            ("inet_pton", &[&family, &Object(narrow(address)), &out]),
            ("inet_ntop", &[&family, &ample, &out, &Number(random.pick(&[3, 50]))]),
            ("inet_aton", &[&Object(narrow("1.2")), &out]),
            ("ether_ntoa_r", &[&ample, &out]),
            ("regerror", &[&Number(1), &null, &out, &n]),
            ("strtol", &[&string, &out, &null]),
            ("wcstol", &[&wide_string, &out, &null]),
        ];
        let (names, given) = random.pick(calls);
        let given = Vec::from_iter(given.iter().copied().cloned());
        assert_exact_size(state, random.pick(&Vec::from_iter(names.split(' '))), &given);
    });
}

#[test]
fn a_path_must_be_writable_just_where_glibc_cuts_it() {
    rounds(|state, random| {
        let (path, symbol) = (narrow(&random.text("a/", 5)), random.word("dirname|__xpg_basename"));
        let start = state.memory.input(&path).address();
        call_glibc(symbol, &[start]);
        let size = path.len() as u64;
        // `dirname` cuts a root at its own terminator, which is a write that leaves no trace.
        let is_root = symbol == "dirname" && matches!(&path[..], b"/\0" | b"//\0");
        let is_cut = is_root || state.memory.arena.bytes(start, size) != path;
        state.memory.arena.bytes_mut(start, size).copy_from_slice(&path);
        state.memory.arena.register(start, size, crate::layout::Owner::Constant);
        let expected = if is_cut { Err(Fault::WriteToConstant.into()) } else { Ok(()) };
        let checked = call_checked(state, symbol, &[start]).map(drop);
        assert_eq!(checked, expected, "{symbol}({})", path.escape_ascii());
    });
}

#[test]
fn allocators_succeed_and_fail_as_glibcs_do() {
    rounds(|state, random| {
        let sizes = [0, 1, 7, 100, 1 << 63, u64::MAX];
        let (size, each) = (random.pick(&sizes), random.pick(&sizes));
        let align = random.pick(&[0, 1, 3, 4, 8, 24, 64, 4096, u64::MAX]);
        let (old, real_old) = match random.below(2) {
            0 => (Pointer::NULL, 0),
            _ => (stand_ins::malloc(state, 5).unwrap(), call_glibc("malloc", &[5]).0),
        };
        let holder = state.memory.input(&[0; 8]);
        Errno::clear();
        let symbol =
            random.word("malloc|calloc|realloc|reallocarray|aligned_alloc|memalign|valloc");
        let (ours, words) = match symbol {
            "malloc" => (stand_ins::malloc(state, size), vec![size]),
            "valloc" => (stand_ins::valloc(state, size), vec![size]),
            "calloc" => (stand_ins::calloc(state, size, each), vec![size, each]),
            "realloc" => (stand_ins::realloc(state, old, size), vec![real_old, size]),
            "reallocarray" => {
                (stand_ins::reallocarray(state, old, size, each), vec![real_old, size, each])
            }
            "memalign" => (stand_ins::memalign(state, align, size), vec![align, size]),
            _ => (stand_ins::aligned_alloc(state, align, size), vec![align, size]),
        };
        let failure = |block: u64, errno: i32| (block == 0).then_some(errno);
        let ours = failure(ours.unwrap().address(), Errno::last_raw());
        let (block, errno) = call_glibc(symbol, &words);
        assert_eq!(ours, failure(block, errno), "{symbol}{words:?}");

        let ours = stand_ins::posix_memalign(state, holder, align, size).unwrap();
        assert!(state.memory.read_word(holder).unwrap().is_multiple_of(align.max(1)));
        let (error, _) = call_glibc("posix_memalign", &[holder.address(), align, size]);
        assert_eq!(ours, error as i32, "posix_memalign({align}, {size})");
    });
}

#[test]
fn getdelim_reads_and_grows_its_buffer_as_glibcs_does() {
    rounds(|state, random| {
        let letters = "a".repeat(random.pick(&[2, 100])) + "\n";
        let content = random.text(&letters, 400);
        let files = [(); 2].map(|()| state.streams.open(content.clone().into_bytes()));
        let mut capacity = random.pick(&[0, 1, 5, 200]);
        let (mut line, mut ours) = (null_mut(), Pointer::NULL);
        if random.below(2) == 0 {
            line = call_glibc("malloc", &[capacity as u64]).0 as *mut c_char;
            ours = stand_ins::malloc(state, capacity as u64).unwrap();
        }
        let holders =
            [ours.address(), capacity as u64].map(|n| state.memory.input(&n.to_ne_bytes()));
        for _ in 0..4 {
            let file = arguments(&files).pointer(0);
            let length = stand_ins::getline(state, holders[0], holders[1], file).unwrap();
            // SAFETY: an open stream, and a buffer from `malloc` with its size.
            let expected = unsafe { libc::getline(&mut line, &mut capacity, files[1] as _) };
            let memory = &state.memory;
            assert_eq!(
                (length, memory.read_word(holders[1])),
                (expected as i64, Ok(capacity as u64))
            );
            if length >= 0 {
                // SAFETY: `getline` has stored a string.
                let text = unsafe { std::ffi::CStr::from_ptr(line) }.to_bytes();
                assert_eq!(memory.read_string(memory.read_pointer(holders[0]).unwrap()), Ok(text));
            }
        }
    });
}

#[test]
fn copies_of_strings_and_modes_of_streams_are_as_glibcs() {
    rounds(|state, random| {
        let (text, most) = (random.text("ab", 6), random.below(8) as u64);
        let [string, wide_string] =
            [narrow(&text), wide(&text)].map(|bytes| state.memory.input(&bytes));
        for (symbol, from, ours) in [
            ("strdup", string, stand_ins::strdup(state, string)),
            ("strndup", string, stand_ins::strndup(state, string, most)),
            ("wcsdup", wide_string, stand_ins::wcsdup(state, wide_string)),
        ] {
            let (memory, real) = (&state.memory, [call_glibc(symbol, &[from.address(), most]).0]);
            let object = memory.arena.object_at(ours.unwrap().address()).unwrap();
            // SAFETY: glibc's copy is no shorter, or a byte of ours differs within its block.
            let expected =
                unsafe { std::slice::from_raw_parts(real[0] as _, object.size as usize) };
            assert_eq!(memory.arena.bytes(object.start, object.size), expected, "{symbol}");
            assert_eq!(expected.last(), Some(&0));
        }
        let words = [state.streams.open(Vec::new()), 0, random.below(5) as u64];
        let ours =
            stand_ins::setvbuf(state, arguments(&words).pointer(0), Pointer::NULL, words[2] as i32);
        assert_eq!(ours, Ok(call_glibc("setvbuf", &words).0 as i32));
    });
}

#[test]
fn a_stream_reads_writes_and_seeks_as_one_on_a_file_does() {
    let path = std::env::temp_dir().join(format!("kpath-stream-{}", std::process::id()));
    let name = narrow(path.to_str().unwrap());
    rounds(|state, random| {
        let (content, mode) = (random.text("abc\n", 9), random.word("r|w|a|r+|w+|a+|rb+"));
        std::fs::write(&path, &content).unwrap();
        let real = call_glibc("fopen", &[name.as_ptr() as u64, narrow(mode).as_ptr() as u64]).0;
        let drawn = state.streams.open(content.clone().into_bytes());
        let ours = state.streams.open_as(drawn, mode.as_bytes(), None);
        let mut calls = Vec::new();
        for _ in 0..6 {
            // C asks for a seek between reading and writing.
            let (offset, whence) = (random.below(16) as i64 - 4, random.below(3) as u64);
            let (transfer, times) = (random.word("fgetc|fputc"), random.below(4));
            let mut next = vec![("fseek", offset, whence), ("fseek", 0, libc::SEEK_CUR as u64)];
            next.extend(std::iter::repeat_n((transfer, 0, 0), times));
            next.push((random.word("ftell|feof|ferror"), 0, 0));
            for (symbol, offset, whence) in next {
                let call = |file| match symbol {
                    "fputc" => call_glibc(symbol, &[b'A' as u64 + calls.len() as u64, file]),
                    _ => call_glibc(symbol, &[file, offset as u64, whence]),
                };
                let [ours, real] = [ours, real].map(|file| call(file).0 as i32);
                calls.push((symbol, offset, whence));
                assert_eq!(ours, real, "{content:?} in mode {mode}: {calls:?}");
            }
        }
        call_glibc("fclose", &[real]);
    });
    std::fs::remove_file(path).unwrap();
}

#[test]
fn strtok_goes_on_where_glibcs_does() {
    rounds(|state, random| {
        let text = narrow(&random.text("a, ", 7));
        let [ours, real] = [(); 2].map(|()| state.memory.input(&text).address());
        let rest = state.memory.input(&[0; 8]);
        for [first, real_first] in [[ours, real], [0, 0], [0, 0]] {
            let delimiters = state.memory.input(&narrow(random.word("|,|, "))).address();
            call_checked(state, "strtok", &[first, delimiters]).unwrap();
            call_glibc("strtok_r", &[real_first, delimiters, rest.address()]);
            let expected = state.memory.read_word(rest).unwrap() - real;
            assert_eq!(state.strtok_rest.address() - ours, expected);
        }
    });
}

#[test]
fn the_tables_of_characters_are_glibcs() {
    let _turn = exclusive();
    let state = &mut State::new(1, 0, 0).unwrap();
    copy_character_tables(state);
    let entry = |table: usize, index: i64, width: i64| {
        let memory = &state.memory;
        let start = memory.read_pointer(arguments(&state.character_tables).pointer(table)).unwrap();
        let bytes = memory.read(start.plus((index * width) as u64), width as u64).unwrap();
        bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u32::from(byte))
    };
    for c in -128..256 {
        let real = |symbol| call_glibc(symbol, &[c as u64]).0 as u32;
        // glibc's `isalpha` returns the bit that it tests.
        let letter = call_glibc("isalpha", &[b'a'.into()]).0 as u32;
        let ours = [entry(0, c, 2) & letter, entry(1, c, 4), entry(2, c, 4)];
        assert_eq!(ours, ["isalpha", "tolower", "toupper"].map(real));
    }
}

#[test]
fn patterns_of_earlier_runs_are_freed() {
    rounds(|state, random| {
        state.memory.arena.hook_state_mut().runs += 1;
        let flags = random.pick(&[0, libc::REG_NOSUB as u64]);
        let [pattern, source, text] =
            [&[0; 64][..], b"a*b\0", b"xaab\0"].map(|b| state.memory.input(b));
        let words = [pattern.address(), source.address(), flags];
        assert_eq!(call_checked(state, "regcomp", &words).map(|result| result as i32), Ok(0));
        assert_eq!(state.patterns.len(), 1);
        let (compiled, count) = (Number(pattern.address()), Number(random.below(3) as u64));
        let given = [compiled, Number(text.address()), count, Output(Vec::new()), Number(0)];
        assert_exact_size(state, "regexec", &given);
        patterns::regfree(state, pattern).unwrap();
        assert_eq!(state.memory.read_word(pattern), Ok(0));
    });
}
