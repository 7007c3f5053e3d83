//! The calls of stubs in a run as entries, so that only what repeats of them is asserted, and those
//! entries as a test's expectations.

use kpath_runtime::arena::Arena;
use kpath_runtime::call_log::{CallLog, LoggedArgument, LoggedCall, MOST_BYTES, MOST_LOGGED};

use super::addresses::is_address;
use super::entry::{CallPart, OutputEntry};
use crate::exec::logged_stubs::LoggedStub;
use crate::exec::machine::Machine;
use crate::exec::numbers;
use crate::input::plan::Layout;
use crate::model::ctype::{Kind, TypeId, VA_LIST_ELEMENT};
use crate::model::expression::Address;
use crate::model::stub_calls::{Argument, StubCall, StubCalls};
use crate::model::value::{Value, Values};

/// The most members asserted of a struct that is passed to a stub. Each takes a line of the test.
const MOST_MEMBERS: usize = 16;
/// Without a count, a constant array is asserted whole only if it is no longer than this.
const MOST_UNCOUNTED: u64 = 16;

/// The value and the name of each pointer among the arguments of the call under test.
pub fn pointer_params<'a>(machine: &Machine<'a>) -> Vec<(u64, &'a str)> {
    let (target, arena) = (machine.target, machine.arena());
    let params = target.function.params.iter().map(|it| &it.variable).enumerate();
    let params = params
        .filter(|(_, it)| machine.logged_stubs().is_some() && target.types()[it.ty].is_pointer());
    params
        .map(|(at, it)| {
            (bytemuck::pod_read_unaligned(arena.bytes(machine.argument(at), 8)), &*it.name)
        })
        .collect()
}

pub fn entries(machine: &Machine<'_>, log: &CallLog, params: &[(u64, &str)]) -> Vec<OutputEntry> {
    let Some(logged) = machine.logged_stubs() else { return Vec::new() };
    let mut entries = vec![entry("#".to_owned(), CallPart::Count, Value::Int(log.count.into()))];
    for (nth, call) in log.calls.iter().enumerate() {
        let (stub, all) = match call {
            LoggedCall::Stub { stub, arguments } => (stub, arguments),
            &LoggedCall::Write { address, value } => {
                let name = Value::Callback(machine.target.registers.name(address));
                entries.push(entry(
                    format!("#{nth}"),
                    CallPart::Callee { arguments: 1, is_write: true },
                    name,
                ));
                entries.push(entry(
                    format!("#{nth}.0"),
                    CallPart::Argument(0),
                    Value::Int(value.into()),
                ));
                continue;
            }
        };
        let Some(stub) = logged.by_number.get(stub) else { return Vec::new() };
        let callee = CallPart::Callee { arguments: all.len(), is_write: false };
        entries.push(entry(format!("#{nth}"), callee, Value::Callback(stub.stub.name.clone())));
        for index in 0..all.len().min(stub.params.len()) {
            let key = format!("#{nth}.{index}");
            let reader = ArgumentReader { machine, stub, all, index, key };
            entries.extend(reader.read(params));
        }
    }
    entries
}

fn entry(key: String, part: CallPart, value: Value) -> OutputEntry {
    OutputEntry { may_be_unset: true, of_call: Some(part), ..OutputEntry::new(key, value) }
}

struct ArgumentReader<'a> {
    machine: &'a Machine<'a>,
    stub: &'a LoggedStub<'a>,
    all: &'a [LoggedArgument],
    index: usize,
    key: String,
}

impl ArgumentReader<'_> {
    fn entry(&self, suffix: &str, value: Value) -> OutputEntry {
        entry(format!("{}{suffix}", self.key), CallPart::Argument(self.index), value)
    }

    fn number(&self, index: usize) -> Option<Value> {
        let (ty, bytes) =
            (&self.stub.types[*self.stub.params.get(index)?], &self.all.get(index)?.bytes);
        (ty.is_number() && ty.size == bytes.len() as u64)
            .then(|| numbers::read(bytes, Layout::of(ty)))
    }

    fn read(&self, params: &[(u64, &str)]) -> Vec<OutputEntry> {
        let (id, argument) = (self.stub.params[self.index], &self.all[self.index]);
        let (to, to_const, address) =
            match (&self.stub.types[id].kind, argument.bytes[..].try_into()) {
                (&Kind::Pointer { to, to_const }, Ok(bytes)) => {
                    (to, to_const, u64::from_le_bytes(bytes))
                }
                (Kind::Record { .. }, _) => return self.members(id, &argument.bytes),
                _ => return Vec::from_iter(self.number(self.index).map(|it| self.entry("", it))),
            };
        let pointer = match params.iter().find(|(value, _)| *value == address) {
            _ if address == 0 => Value::Null,
            Some((_, name)) => Value::At(Address::of(name)),
            // An unset pointer is null in the run that fills memory with zeros, so it is not asserted.
            None => Value::Opaque,
        };
        // What a stub may write to is an input only if the caller has put something there.
        let is_input = to_const
            || (argument.pointee.iter().any(|&byte| byte != 0) && !self.stub.fills(self.index));
        let contents = match self.stub.types[to].kind {
            _ if !is_input => Vec::new(),
            Kind::Record { .. }
                if pointer == Value::Opaque && (to_const || argument.points_to_local) =>
            {
                self.members(to, &argument.pointee)
            }
            _ => self.elements(to, to_const),
        };
        let mut entries = vec![self.entry("", pointer)];
        for content in contents {
            let is_whole = content.of_call == entries[0].of_call;
            let replaces = entries.last().filter(|_| is_whole).map(|it| it.key.clone());
            entries.push(OutputEntry { replaces, ..content });
        }
        entries
    }

    /// The elements behind a pointer, as many as the next argument counts, and then its string, if any.
    fn elements(&self, to: TypeId, to_const: bool) -> Vec<OutputEntry> {
        let (types, argument) = (self.stub.types, &self.all[self.index]);
        let layout = match &types[to] {
            ty if matches!(ty.kind, Kind::Void | Kind::Char) => {
                Layout::Int { size: 1, signed: false }
            }
            ty if ty.is_integer() && ty.size <= 8 => Layout::of(ty),
            _ => return Vec::new(),
        };
        let room = argument.room / layout.size();
        let count = match self.number(self.index + 1) {
            Some(Value::Int(count)) => u64::try_from(count).ok().filter(|&count| count <= room),
            _ => None,
        };
        let is_text = types[to].kind == Kind::Char;
        let is_whole =
            to_const && !is_text && types[to].kind != Kind::Void && room <= MOST_UNCOUNTED;
        let len = count.or(is_whole.then_some(room)).unwrap_or(0).min(MOST_BYTES / layout.size());
        let bytes = &argument.pointee[..(len * layout.size()) as usize];
        let items =
            without_addresses(bytes, self.machine.arena()).chunks_exact(layout.size() as usize);
        let items: Vec<Value> = items.map(|item| numbers::read(item, layout)).collect();
        let list = (!items.is_empty()).then(|| self.entry("[]", Value::List(items)));
        // A smaller `int` after a string is more likely a flag than its length.
        let is_size = self.stub.params.get(self.index + 1).is_some_and(|&it| types[it].size == 8);
        let end = argument.pointee.iter().position(|&byte| byte == 0).filter(|&end| {
            is_text
                && count.is_none_or(|count| count == end as u64 || (count < end as u64 && !is_size))
        });
        let text = end.map(|end| self.entry("\"", Value::Text(argument.pointee[..end].to_vec())));
        list.into_iter().chain(text).collect()
    }

    /// The integer members of a struct, if a test can name its type.
    fn members(&self, record: TypeId, bytes: &[u8]) -> Vec<OutputEntry> {
        let (types, target) = (self.stub.types, self.machine.target);
        if !std::ptr::eq(types, target.types()) || types[record].spelling == VA_LIST_ELEMENT {
            return Vec::new();
        }
        let (mut entries, mut parts) = (Vec::new(), vec![(String::new(), record, 0)]);
        while let Some((name, id, at)) = parts.pop().filter(|_| entries.len() < MOST_MEMBERS) {
            let ty = &types[id];
            match (&ty.kind, bytes.get(at..at + ty.size as usize)) {
                (Kind::Record { union: false, fields }, _) if !target.hides(id) => {
                    for field in fields.iter().rev().filter(|field| field.bit_width.is_none()) {
                        let dot = if name.is_empty() || field.name.is_empty() { "" } else { "." };
                        let at = at + field.bit_offset as usize / 8;
                        parts.push((format!("{name}{dot}{}", field.name), field.ty, at));
                    }
                }
                (_, Some(bytes)) if ty.is_integer() && ty.size <= 8 => {
                    let (key, value) =
                        (format!("{}.{name}", self.key), numbers::read(bytes, Layout::of(ty)));
                    entries.push(entry(key, CallPart::Member(self.index, name), value));
                }
                _ => {}
            }
        }
        entries
    }
}

/// The bytes before the first word that is an address.
fn without_addresses<'a>(bytes: &'a [u8], arena: &Arena) -> &'a [u8] {
    let mut words = bytes.as_chunks::<8>().0.iter();
    let first = words.position(|word| is_address(u64::from_le_bytes(*word), arena));
    &bytes[..first.map_or(bytes.len(), |word| 8 * word)]
}

/// The calls of stubs that a test expects; `None` if they do not repeat. Drops the entries of other calls.
pub fn expectations(entries: &mut Vec<OutputEntry>) -> Option<StubCalls> {
    let (mut count, mut calls) = (None, Vec::<StubCall>::new());
    for OutputEntry { of_call, value, .. } in entries.iter() {
        let arguments = calls.last_mut().map_or(&mut [][..], |call| &mut call.arguments);
        match (of_call, value) {
            (Some(CallPart::Count), Value::Int(all)) => count = Some(*all as u64),
            (Some(CallPart::Callee { arguments, is_write }), Value::Callback(stub)) => {
                calls.push(StubCall {
                    stub: stub.clone(),
                    arguments: vec![Argument::Any; *arguments],
                    is_write: *is_write,
                });
            }
            (Some(CallPart::Argument(index)), _) if *index < arguments.len() => {
                arguments[*index] = Argument::Is(value.clone());
            }
            (Some(CallPart::Member(index, name)), _) => match arguments.get_mut(*index) {
                Some(Argument::Is(Value::Fields(members))) => {
                    drop(members.insert(name.clone(), value.clone()))
                }
                Some(other) => {
                    *other =
                        Argument::Is(Value::Fields(Values::from([(name.clone(), value.clone())])))
                }
                None => {}
            },
            _ => {}
        }
    }
    let count = count.filter(|&count| calls.len() as u64 == count.min(MOST_LOGGED as u64));
    let folded = count.map(|count| StubCalls::fold(&calls, count));
    let (listed, mut seen) = (folded.as_ref().map(|it| it.unfolded().count()), 0);
    entries.retain(|entry| {
        seen += usize::from(matches!(entry.of_call, Some(CallPart::Callee { .. })));
        entry.of_call.is_none() || listed.is_some_and(|listed| seen <= listed)
    });
    folded
}
