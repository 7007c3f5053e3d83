//! Checks the arguments of `printf` and `scanf` against their formats.

use crate::ending::{Ending, Fault};
use crate::layout::Owner;
use crate::{jump, memory};

/// One `%…` of a format.
struct Conversion<'a> {
    /// Flags, width and precision.
    options: &'a [u8],
    /// `l`, `hh` and the like.
    length: &'a [u8],
    letter: u8,
}

fn conversions(mut format: &[u8]) -> impl Iterator<Item = Conversion<'_>> {
    std::iter::from_fn(move || {
        format = &format[format.iter().position(|&byte| byte == b'%')? + 1..];
        let mut take = |set: &[u8]| {
            let (taken, rest) =
                format.split_at(format.iter().take_while(|b| set.contains(b)).count());
            format = rest;
            taken
        };
        let (options, length) = (take(b"-+ #'0123456789.*$"), take(b"hlLqjzt"));
        let letter = format.first().copied().unwrap_or(0);
        format = format.get(1..).unwrap_or_default();
        Some(Conversion { options, length, letter })
    })
}

fn number(digits: &[u8]) -> Option<u64> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

/// `arguments` starts with the format.
pub(crate) fn before_print(arguments: &[u64]) {
    /// A wider field is all padding, and only costs time.
    const WIDEST: u64 = 4096;
    let mut rest = arguments[1..].iter().copied();
    let mut next = || rest.next().unwrap_or_else(|| jump::fault(Fault::BadFormat));
    for conversion in conversions(memory::text(arguments[0])) {
        memory::add_work(if b"aAeEfFgG".contains(&conversion.letter) { 600 } else { 60 });
        if conversion.options.contains(&b'$') {
            return;
        }
        let mut parts = conversion.options.splitn(2, |&byte| byte == b'.').map(|part| {
            if part.contains(&b'*') { Some(u64::from(next() as u32)) } else { number(part) }
        });
        let (width, precision) = (parts.next().flatten(), parts.next().flatten());
        if width.max(precision.filter(|_| conversion.letter != b's')) > Some(WIDEST) {
            jump::end(Ending::Rejected);
        }
        match conversion.letter {
            b'%' | b'm' => {}
            b's' if conversion.length.is_empty() => {
                memory::scan(next(), 0, precision.unwrap_or(u64::MAX));
            }
            b'n' => memory::check(next(), integer_size(conversion.length), true),
            letter if b"diouxXcspaAeEfFgGb".contains(&letter) => drop(next()),
            _ => jump::fault(Fault::BadFormat),
        }
    }
}

/// The arguments behind a `va_list` cannot be seen, so a format that was drawn must ask for none.
pub(crate) fn before_list(format: u64) {
    let drawn = memory::object_at(format).is_some_and(|object| object.owner == Owner::Input);
    if memory::text(format).contains(&b'%') && drawn {
        jump::end(Ending::Rejected);
    }
    memory::add_work(200);
}

/// `arguments` starts with the format.
pub(crate) fn before_scan(arguments: &[u64]) {
    let wanted = targets(memory::text(arguments[0])).count();
    if wanted >= arguments.len() {
        jump::fault(Fault::BadFormat);
    }
    memory::add_work(100 * wanted as u64);
}

/// How much a string conversion writes is known only afterwards; the slot's margin takes the excess.
pub(crate) fn after_scan(arguments: &[u64], result: u64) {
    let mut assigned = result as i32;
    for (conversion, &target) in targets(memory::text(arguments[0])).zip(&arguments[1..]) {
        assigned -= i32::from(conversion.letter != b'n');
        if assigned < 0 {
            return;
        }
        let size = match (conversion.letter, conversion.length) {
            (b's' | b'[', _) => memory::text(target).len() as u64 + 1,
            (b'c', _) => number(conversion.options).unwrap_or(1),
            (b'a' | b'e' | b'f' | b'g' | b'E' | b'G', b"L") => 10,
            (b'p', _) => 8,
            (_, length) => integer_size(length),
        };
        memory::check(target, size, true);
    }
}

fn targets(format: &[u8]) -> impl Iterator<Item = Conversion<'_>> {
    conversions(format).filter(|c| c.letter != b'%' && !c.options.contains(&b'*'))
}

fn integer_size(length: &[u8]) -> u64 {
    match length {
        b"hh" => 1,
        b"h" => 2,
        b"" => 4,
        _ => 8,
    }
}
