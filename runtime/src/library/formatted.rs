//! Checks the arguments of `printf`, `scanf` and their families against their formats.

use std::borrow::Cow;

use super::arguments::{Arguments, Listed, RegisterClass};
use super::checks::LONG_DOUBLE_SIZE;
use super::format::{self, Amount, Conversion, Length};
use super::stand_ins::adopt;
use super::wide::{self, WIDE};
use crate::layout::Owner;
use crate::memory::{Memory, Pointer};
use crate::outcome::{Fault, GiveUp, Result};
use crate::state::State;
use crate::{cost, variadic};

/// A wider field is all padding, and only costs time.
const WIDEST_FIELD: u64 = 4096;
/// `NL_ARGMAX`: the greatest number that a format can give an argument.
const MOST_ARGUMENTS: usize = 4096;

/// A format with what follows it in a call.
#[derive(Clone, Copy)]
pub struct Formatted<'a> {
    format: Pointer,
    rest: Arguments<'a>,
    is_wide: bool,
    is_listed: bool,
}

/// For a call whose format is at `position`.
pub fn format(arguments: Arguments<'_>, position: usize) -> Formatted<'_> {
    let (format, rest) = (arguments.pointer(position), arguments.from(position + 1));
    Formatted { format, rest, is_wide: false, is_listed: false }
}

impl Formatted<'_> {
    /// The format is a wide string.
    pub fn wide(self) -> Self {
        Formatted { is_wide: true, ..self }
    }

    /// A `va_list` follows the format.
    pub fn listed(self) -> Self {
        Formatted { is_listed: true, ..self }
    }

    pub fn before_print(self, state: &mut State) -> Result {
        self.check_print(state, |_, _| {})
    }

    /// For a call that prints to memory. How far it writes is known only afterwards, when its strings
    /// may have changed, so this notes for [`after_print_to`] how far it can write without reaching one
    /// of them.
    pub fn before_print_to(self, state: &mut State, to: Pointer) -> Result {
        let mut room = u64::MAX;
        self.check_print(state, |from, size| {
            if size > 0 && from.address() + size > to.address() {
                room = room.min(from.address().saturating_sub(to.address()));
            }
        })?;
        state.room_before_source = room;
        Ok(())
    }

    /// `note` is given each string that is read, with its size in bytes.
    fn check_print(self, state: &mut State, mut note: impl FnMut(Pointer, u64)) -> Result {
        let memory = &state.memory;
        let text = self.text(memory)?;
        note(self.format, (text.len() as u64 + 1) * if self.is_wide { WIDE } else { 1 });
        let listed = self.read_list(memory, format::of_print(&text), class_printed)?;
        let arguments = listed.as_ref().map_or(self.rest, Listed::arguments);
        let given =
            |position| (position < arguments.len()).then_some(position).ok_or(Fault::BadFormat);
        // What `%n` stores through.
        let mut counters = Vec::new();
        for conversion in format::of_print(&text) {
            let conversion @ Conversion { letter, .. } = conversion?;
            let is_float = conversion.is_float();
            memory.charge(if is_float { cost::PRINT_FLOAT } else { cost::PRINT_CONVERSION });
            let value = |amount| -> Result<Option<i64>> {
                Ok(match amount {
                    Amount::Unstated => None,
                    Amount::Fixed(number) => Some(number.try_into().unwrap_or(i64::MAX)),
                    Amount::From(at) => Some((arguments.number(given(at)?) as i32).into()),
                })
            };
            // A negative width pads on the right, and a negative precision is none.
            let width = value(conversion.width)?.map(i64::unsigned_abs);
            let precision = value(conversion.precision)?.and_then(|n| u64::try_from(n).ok());
            if width.max(precision.filter(|_| letter != b's')) > Some(WIDEST_FIELD) {
                return Err(GiveUp::WideField.into());
            }
            let Some(position) = conversion.position else { continue };
            let (at, most) = (arguments.pointer(given(position)?), precision.unwrap_or(u64::MAX));
            match letter {
                b's' if conversion.is_wide() => {
                    let size = wide::read_until(memory, at, 0, most)?.len() as u64;
                    note(at, (size + WIDE).min(wide::bytes(most)));
                }
                b's' => note(at, (memory.read_until(at, 0, most)?.len() as u64 + 1).min(most)),
                b'n' => counters.push((at, conversion.length.integer_size())),
                _ => {}
            }
        }
        counters.into_iter().try_for_each(|(to, size)| state.memory.check_write(to, size))
    }

    pub fn before_scan(self, state: &mut State) -> Result {
        self.before_scan_of(state, None)
    }

    /// Chance seldom finds text that a format accepts, so the search is shown an example, as if the
    /// `string` that is scanned, or else any place in a stream, were compared with the example.
    pub fn before_scan_of(self, state: &mut State, string: Option<Pointer>) -> Result {
        let memory = &state.memory;
        let scanned = string.map(|string| memory.read_string(string)).transpose()?;
        memory.charge(cost::SCAN_CONVERSION * self.targets(memory)?.len() as u64);
        if state.trace.awaits_watched_step() {
            let example = [format::example_of_scan(&self.text(memory)?), vec![0]].concat();
            state.trace.note_comparison(scanned.unwrap_or_default(), &example);
        }
        Ok(())
    }

    /// How much a string conversion writes is known only afterwards; the object's margin takes the
    /// excess. glibc scans with a copy of a `va_list`, so the list can be read again here.
    ///
    /// # Safety
    /// A scan with this format must just have returned `result`.
    pub unsafe fn after_scan(self, state: &mut State, result: u64) -> Result {
        let mut assigned = result as i32;
        for (conversion, to) in self.targets(&state.memory)? {
            assigned -= i32::from(conversion.letter != b'n');
            if assigned < 0 {
                break;
            }
            if conversion.allocates && b"cs[".contains(&conversion.letter) {
                let text = state.memory.read_pointer(to)?;
                let size = size_stored(&state.memory, conversion, text)?;
                // SAFETY: the conversion has succeeded, so glibc has stored a new block there.
                unsafe { adopt(state, to, size) }?;
            } else {
                state.memory.check_write(to, size_stored(&state.memory, conversion, to)?)?;
            }
        }
        Ok(())
    }

    /// The conversions of a `scanf` format that store something, and where.
    fn targets(self, memory: &Memory) -> Result<Vec<(Conversion, Pointer)>> {
        let text = self.text(memory)?;
        let listed = self.read_list(memory, format::of_scan(&text), |_| RegisterClass::Word)?;
        let arguments = listed.as_ref().map_or(self.rest, Listed::arguments);
        let mut targets = Vec::new();
        for conversion in format::of_scan(&text) {
            let conversion = conversion?;
            match conversion.position {
                Some(at) if at < arguments.len() => {
                    targets.push((conversion, arguments.pointer(at)))
                }
                Some(_) => return Err(Fault::BadFormat.into()),
                None => {}
            }
        }
        Ok(targets)
    }

    fn text(self, memory: &Memory) -> Result<Cow<'_, [u8]>> {
        if !self.is_wide {
            return memory.read_string(self.format).map(Cow::Borrowed);
        }
        let characters = wide::characters(wide::read_string(memory, self.format)?);
        Ok(characters.map(|character| character.try_into().unwrap_or(b'?')).collect())
    }

    /// The arguments that the conversions take from the `va_list`, if there is one.
    fn read_list(
        self,
        memory: &Memory,
        conversions: impl Iterator<Item = Result<Conversion>>,
        class_of: fn(&Conversion) -> RegisterClass,
    ) -> Result<Option<Listed>> {
        if !self.is_listed {
            return Ok(None);
        }
        // Nothing tells how many arguments a `va_list` holds, so a format from the input must ask for none.
        let object = memory.arena.object_at(self.format.address());
        let is_drawn = object.is_some_and(|object| object.owner == Owner::Input);
        let mut classes = Vec::new();
        for conversion in conversions {
            let conversion = conversion.map_err(|fault| match is_drawn {
                true => GiveUp::UncheckedFormat.into(),
                false => fault,
            })?;
            let amounts = [conversion.width, conversion.precision].map(|amount| match amount {
                Amount::From(position) => Some((position, RegisterClass::Word)),
                _ => None,
            });
            let value = conversion.position.map(|position| (position, class_of(&conversion)));
            for (position, class) in amounts.into_iter().chain([value]).flatten() {
                if is_drawn {
                    return Err(GiveUp::UncheckedFormat.into());
                } else if position >= MOST_ARGUMENTS {
                    return Err(Fault::BadFormat.into());
                }
                classes.resize(classes.len().max(position + 1), RegisterClass::Word);
                classes[position] = class;
            }
        }
        if !classes.is_empty() {
            variadic::take_by_format(memory, self.rest.pointer(0))?;
        }
        Listed::read(memory, self.rest.pointer(0), &classes).map(Some)
    }
}

/// Faults if a call has printed over its own format or strings. The buffer holds `room` characters
/// of `unit` bytes.
pub fn after_print_to(state: &State, result: u64, room: u64, unit: u64) -> Result {
    let written = ((result as i32).max(0) as u64 + 1).min(room) * unit;
    if written > state.room_before_source { Err(Fault::Overlap.into()) } else { Ok(()) }
}

fn class_printed(conversion: &Conversion) -> RegisterClass {
    match (conversion.is_float(), conversion.length) {
        (true, Length::Longest) => RegisterClass::LongDouble,
        (true, _) => RegisterClass::Double,
        (false, _) => RegisterClass::Word,
    }
}

/// The bytes that a conversion of `scanf` has stored at `to`.
fn size_stored(memory: &Memory, conversion: Conversion, to: Pointer) -> Result<u64> {
    let unit = if conversion.is_wide() { WIDE } else { 1 };
    Ok(match (conversion.letter, conversion.width) {
        (b's' | b'[', _) if conversion.is_wide() => {
            wide::read_string(memory, to)?.len() as u64 + unit
        }
        (b's' | b'[', _) => memory.read_string(to)?.len() as u64 + unit,
        (b'c', Amount::Fixed(count)) => count.saturating_mul(unit),
        (b'c', _) => unit,
        (b'p', _) => size_of::<usize>() as u64,
        _ if conversion.is_float() => match conversion.length {
            Length::Longest => LONG_DOUBLE_SIZE,
            Length::Long => size_of::<f64>() as u64,
            _ => size_of::<f32>() as u64,
        },
        _ => conversion.length.integer_size(),
    })
}
