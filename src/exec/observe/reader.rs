//! Reads all that a function's caller can see, as C expressions with their values.

use std::ops::Range;

use kpath_runtime::arena::{Arena, Object};
use kpath_runtime::layout::Owner;
use rustc_hash::FxHashMap;

use super::addresses::{is_address, printed_address};
use super::entry::OutputEntry;
use super::records::{self, Union};
use crate::api::{Handle, Passing, TypeSet};
use crate::contract::usage::Holder;
use crate::exec::machine::Machine;
use crate::exec::numbers;
use crate::input::describe::is_absent;
use crate::input::plan::{Layout, Pointee, Shape};
use crate::input::walk::Input;
use crate::model::ctype::{Field, Kind, TypeId, Types};
use crate::model::expression::Address;
use crate::model::value::{RETURN, Value};

/// A test checks no more elements of one array than this, and no more of its records. Either fills
/// about a page.
const MOST_NUMBERS: u64 = 1024;
const MOST_RECORDS: u64 = 32;
/// The most parts that are read of one parameter, global or result, since nested arrays multiply them.
const MOST_PARTS: u64 = 1 << 15;
/// Pointers followed from a parameter or the result: well past the longest list that is drawn.
const DEEPEST: usize = 16;
/// Pointers followed into what the library has made. Deeper parts are its own business.
const LEVELS_OF_STATE: usize = 2;
/// Of an object with no more parts than this, those that stay the same are checked too, since that
/// takes few lines. A global must also be as small as so many pointers.
const FEW_PARTS: usize = 8;
const SMALL_GLOBAL: u64 = 8 * FEW_PARTS as u64;

/// What a reader found.
#[derive(Default)]
pub struct Reading {
    pub entries: Vec<OutputEntry>,
    /// The padding in the input's structs: the address of a struct, and bits from there.
    pub padding: Vec<(u64, Range<u64>)>,
    /// The bytes of the unions, by their addresses.
    unions: FxHashMap<u64, Vec<u8>>,
}

#[derive(Clone, Copy, Default)]
struct Context {
    may_be_unset: bool,
    /// The bytes may have been stored as another type.
    in_union: bool,
    depth: usize,
}

pub struct Reader<'a> {
    machine: &'a Machine<'a>,
    arena: &'a Arena,
    input: &'a Input,
    types: &'a Types,
    /// For each object that has been met, an expression for its start, and the size of what that points to.
    named: FxHashMap<u64, (String, u64)>,
    /// The reading from before the call. Missing while that one is being made.
    before: Option<&'a Reading>,
    found: Reading,
    /// What is left of [`MOST_PARTS`].
    parts_left: u64,
}

impl<'a> Reader<'a> {
    pub fn new(machine: &'a Machine<'a>, input: &'a Input, before: Option<&'a Reading>) -> Self {
        Reader {
            machine,
            arena: machine.arena(),
            input,
            types: machine.target.types(),
            named: FxHashMap::default(),
            before,
            found: Reading::default(),
            parts_left: MOST_PARTS,
        }
    }

    pub fn read(mut self) -> Reading {
        let target = self.machine.target;
        let top = Context::default();
        let mut objects = Vec::new();
        for (index, param) in target.function.params.iter().enumerate() {
            let pointee = self.types.element(param.variable.ty);
            let address = pointee.map(|_| self.word(self.machine.argument(index)));
            let is_alias = matches!(
                target.plan.roots[index].shape,
                Shape::Pointer { pointee: Pointee::Alias { .. }, .. }
            );
            // An object is named after its own parameter, and not after another that points into it.
            let object =
                address.and_then(|address| self.arena.object_at(address)).filter(|object| {
                    Some(object.start) == address && !(is_alias && object.owner == Owner::Input)
                });
            let unnamed =
                object.zip(pointee).filter(|(object, _)| !self.named.contains_key(&object.start));
            self.named.extend(unnamed.map(|(object, to)| {
                (object.start, (param.variable.name.clone(), self.types[to].size))
            }));
            objects.push(unnamed);
        }
        // A result that points into a buffer of the input is best told by its place there.
        let result_last = self.before.is_some() && self.result_points_into_buffer();
        if self.before.is_some() && !result_last {
            self.result();
        }
        for (index, (param, object)) in target.function.params.iter().zip(objects).enumerate() {
            let (name, first) = (&param.variable.name, self.found.entries.len());
            self.parts_left = MOST_PARTS;
            if let Some(handle) =
                target.helpers.as_ref().and_then(|it| it.tested.operation.handle(index))
            {
                self.handle(name, handle);
                continue;
            }
            let pointee = match &target.plan.roots[index].shape {
                Shape::Pointer { pointee, .. } => Some(pointee.separate()),
                _ => None,
            };
            match (object, pointee) {
                (Some((object, _)), _) if object.owner != Owner::Input => {}
                (Some((object, to)), Some(Pointee::Object { shape, one, .. })) => match **shape {
                    Shape::Numbers(array) => self.matrix(name, object, array),
                    _ => self.elements(
                        name,
                        object.start,
                        to,
                        if *one { 1 } else { object.size / self.types[to].size.max(1) },
                        *one,
                        top,
                    ),
                },
                _ if self.types[param.variable.ty].is_pointer() => {}
                _ => self.value(name, self.machine.argument(index), param.variable.ty, top),
            }
            let is_const =
                matches!(self.types[param.variable.ty].kind, Kind::Pointer { to_const: true, .. });
            let written = target.evidence.is_written(&Holder::Param(index)) && !is_const;
            self.keep_if_few(first, written && object.is_some());
        }
        let visible = target
            .unit()
            .globals
            .iter()
            .filter(|global| global.visible && (global.public || !target.is_public));
        let visible: FxHashMap<_, _> =
            visible.map(|global| (&global.variable.name, global)).collect();
        for &index in &target.reach.globals {
            let placed = &target.build.program.globals[index];
            let hidden = |name: &String| {
                target.function.params.iter().any(|param| param.variable.name == *name)
            };
            let declared = placed.name.as_ref().and_then(|name| visible.get(name));
            let fits = |ty: TypeId| self.types[ty].size <= placed.size;
            if let Some(global) = declared
                .map(|g| &g.variable)
                .filter(|g| !placed.constant && !hidden(&g.name) && fits(g.ty))
                .filter(|g| !is_absent(&target.plan, self.input, &g.name))
            {
                let first = self.found.entries.len();
                self.parts_left = MOST_PARTS;
                self.value(&global.name, placed.address, global.ty, top);
                self.keep_if_few(
                    first,
                    target.reach.writes.contains(&index)
                        && self.types[global.ty].size <= SMALL_GLOBAL,
                );
            }
        }
        if result_last {
            let others = self.found.entries.len();
            self.parts_left = MOST_PARTS;
            self.result();
            self.found.entries.rotate_left(others);
        }
        self.found
    }

    /// How to read the members of what the library has made, if at all. With a header, the getters are
    /// the way to do that, and a struct that it shows has no promise about what lies behind it.
    fn context_of_state(&self, types: TypeSet, is_yielded: bool) -> Option<Context> {
        let target = self.machine.target;
        let mut getters = target.helpers.iter().flat_map(|helpers| &helpers.getters);
        let levels = match target.is_public && !is_yielded {
            true if getters.any(|getter| getter.operation.takes() & types != 0) => return None,
            true => 0,
            false => LEVELS_OF_STATE,
        };
        Some(Context { may_be_unset: true, in_union: false, depth: DEEPEST - levels })
    }

    fn handle(&mut self, name: &str, handle: &Handle) {
        let (target, address) =
            (self.machine.target, self.word(self.machine.argument(handle.param)));
        let to = self.types.element(target.function.params[handle.param].variable.ty);
        let is_there = self.arena.object_at(address).is_some_and(|it| it.owner != Owner::Freed);
        let Some(to) = to.filter(|&to| is_there && !target.hides(to)) else { return };
        let is_result = handle.is_new()
            && target.helpers.as_ref().is_some_and(|it| it.tested.operation.handles.len() > 1);
        let (state, padding) = (
            self.context_of_state(handle.types, is_result || handle.passing == Passing::Out),
            self.found.padding.len(),
        );
        if matches!(handle.passing, Passing::Address | Passing::Out) {
            let shallow = Context { depth: DEEPEST, ..Context::default() };
            self.value(&format!("(*{name})"), address, to, state.unwrap_or(shallow));
        } else if let (Kind::Record { union: false, fields }, false) =
            (&self.types[to].kind, handle.is_destroyed)
        {
            let members = &target.build.api().types[handle.types.trailing_zeros() as usize].members;
            for field in fields {
                let is_callers = members.names().any(|name| *name == field.name);
                if let Some(context) = is_callers.then(Context::default).or(state) {
                    self.member(&format!("{name}->"), address, field, context);
                }
            }
        }
        // The library sets this padding, and a test does not, so it gets no junk.
        self.found.padding.truncate(padding);
    }

    fn result_points_into_buffer(&self) -> bool {
        let pointee = self.types.element(self.machine.target.function.returns);
        pointee.is_some_and(|to| self.types[to].is_number() || self.types[to].kind == Kind::Void)
            && (self.arena.object_at(self.word(self.machine.result())))
                .is_some_and(|object| object.owner == Owner::Input)
    }

    fn word(&self, at: u64) -> u64 {
        bytemuck::pod_read_unaligned(self.arena.bytes(at, 8))
    }

    fn number(&self, at: u64, layout: Layout) -> Value {
        numbers::read(self.arena.bytes(at, layout.size()), layout)
    }

    fn keep_if_few(&mut self, first: usize, written: bool) {
        let few = self.found.entries.len() - first <= FEW_PARTS;
        let is_data = |entry: &&mut OutputEntry| {
            !matches!(entry.value, Value::Opaque | Value::Callback(_) | Value::At(_))
        };
        self.found.entries[first..]
            .iter_mut()
            .filter(is_data)
            .for_each(|entry| entry.always = written && few);
    }

    fn push(&mut self, key: &str, value: Value, context: Context) {
        self.found.entries.push(OutputEntry {
            may_be_unset: context.may_be_unset,
            ..OutputEntry::new(key.to_owned(), value)
        });
    }

    /// A parameter's array, whose rows may have a length that only the input knows.
    fn matrix(&mut self, name: &str, object: Object, array: usize) {
        let array = &self.machine.target.plan.arrays[array];
        let mut rows = vec![name.to_owned()];
        for &len in &array.lens[..array.lens.len() - 1] {
            rows = rows
                .iter()
                .flat_map(|row| {
                    (0..self.input.lens[len]).map(move |index| format!("{row}[{index}]"))
                })
                .collect();
        }
        let size = object.size / rows.len().max(1) as u64;
        for (index, row) in (0..).zip(&rows) {
            let top = Context::default();
            self.numbers(
                row,
                object.start + index * size,
                array.layout,
                size / array.layout.size(),
                array.text,
                top,
            );
        }
    }

    fn numbers(
        &mut self,
        key: &str,
        at: u64,
        layout: Layout,
        count: u64,
        textual: bool,
        context: Context,
    ) {
        if context.in_union && self.is_part_of_address(at) {
            return;
        }
        // Untyped memory may hold a record with pointers, whose bytes are no numbers to assert.
        let words =
            (0..(count.min(MOST_NUMBERS) * layout.size()) / 8).filter(|_| layout.size() < 8);
        let pointer =
            words.into_iter().find(|word| is_address(self.word(at + 8 * word), self.arena));
        let count = pointer.map_or(count, |word| 8 * word / layout.size());
        let bytes = self.arena.bytes(at, count.min(MOST_NUMBERS));
        let printed = printed_address(bytes, self.arena).filter(|_| layout.size() == 1);
        let count = printed.map_or(count, |start| start as u64);
        let items: Vec<Value> = (0..count.min(MOST_NUMBERS))
            .map(|index| self.number(at + index * layout.size(), layout))
            .collect();
        if !items.is_empty() {
            let textual = textual && layout.size() == 1;
            self.found.entries.push(OutputEntry {
                textual,
                may_be_unset: context.may_be_unset,
                ..OutputEntry::new(key.to_owned(), Value::List(items))
            });
        }
    }

    /// `key` is an array, or a pointer to its first element. `one` says that it points to a single record.
    fn elements(
        &mut self,
        key: &str,
        at: u64,
        of: TypeId,
        count: u64,
        one: bool,
        context: Context,
    ) {
        let ty = &self.types[of];
        match ty.kind {
            Kind::Void => self.numbers(
                &format!("((unsigned char *){key})"),
                at,
                Layout::Int { size: 1, signed: false },
                count,
                false,
                context,
            ),
            _ if one && count > 0 && self.types.is_atomic_flag(of) => self.flag(key, at, context),
            Kind::Record { .. } if one && count > 0 => {
                self.members(&format!("{key}->"), at, of, context)
            }
            _ if ty.is_number() && count != 1 => {
                self.numbers(key, at, Layout::of(ty), count, ty.kind == Kind::Char, context)
            }
            _ => (0..count.min(MOST_RECORDS))
                .for_each(|i| self.value(&format!("{key}[{i}]"), at + i * ty.size, of, context)),
        }
    }

    fn value(&mut self, key: &str, at: u64, id: TypeId, context: Context) {
        let Some(left) = self.parts_left.checked_sub(1).filter(|_| !self.machine.target.hides(id))
        else {
            return;
        };
        self.parts_left = left;
        let ty = &self.types[id];
        match ty.kind {
            Kind::Pointer { to, .. } => {
                self.pointer(&ty.read_from(key), self.word(at), to, context)
            }
            _ if self.types.is_atomic_flag(id) => self.flag(&format!("&{key}"), at, context),
            Kind::Record { .. } => self.members(&format!("{key}."), at, id, context),
            Kind::Array { of, len } => {
                let behind = || {
                    self.arena.object_at(at).and_then(|object| {
                        (object.start + object.size)
                            .checked_sub(at)?
                            .checked_div(self.types[of].size)
                    })
                };
                let len = len.filter(|&len| len > 0).or_else(behind).unwrap_or(0);
                // Behind the terminator, a buffer of characters is rarely filled.
                let may_be_unset = context.may_be_unset || self.types[of].kind == Kind::Char;
                self.elements(key, at, of, len, false, Context { may_be_unset, ..context });
            }
            Kind::Complex { of } => {
                for (part, offset) in [("__real__", 0), ("__imag__", ty.size / 2)] {
                    self.value(&format!("{part} {key}"), at + offset, of, context);
                }
            }
            _ if context.in_union && self.is_part_of_address(at) => {}
            _ if ty.is_number() => self.push(key, self.number(at, Layout::of(ty)), context),
            _ => {}
        }
    }

    fn result(&mut self) {
        let returns = self.machine.target.function.returns;
        let may_be_unset = matches!(self.types[returns].kind, Kind::Record { .. });
        let made = self.machine.target.helpers.as_ref().map_or(0, |it| it.tested.operation.result);
        let state = self.context_of_state(made, true).filter(|_| made != 0);
        let context = Context { may_be_unset, ..state.unwrap_or_default() };
        self.value(RETURN, self.machine.result(), returns, context);
    }

    fn is_part_of_address(&self, at: u64) -> bool {
        is_address(self.word(at - at % 8), self.arena)
    }

    /// Compilers name the member of an `atomic_flag` differently, so it is read as a byte.
    fn flag(&mut self, pointer: &str, at: u64, context: Context) {
        let byte = self.number(at, Layout::Int { size: 1, signed: false });
        self.push(&format!("(*(unsigned char *){pointer})"), byte, context);
    }

    /// `prefix` is what a member's name follows: `s.` or `p->`.
    fn members(&mut self, prefix: &str, at: u64, record: TypeId, context: Context) {
        let ty = &self.types[record];
        match &ty.kind {
            Kind::Record { union: true, fields } => {
                self.union(prefix, at, ty.size, fields, context)
            }
            Kind::Record { fields, .. } => {
                // Arguments that are passed by value lie in no object.
                let is_input = self.arena.object_at(at).is_none_or(|o| o.owner == Owner::Input);
                if self.before.is_none() && is_input && !context.in_union {
                    let gaps = records::padding(self.types, fields, ty.size);
                    self.found.padding.extend(gaps.into_iter().map(|bits| (at, bits)));
                }
                fields.iter().for_each(|field| self.member(prefix, at, field, context));
            }
            _ => {}
        }
    }

    fn union(&mut self, prefix: &str, at: u64, size: u64, fields: &'a [Field], context: Context) {
        let context = Context { may_be_unset: true, in_union: true, ..context };
        let (bytes, used) = (self.arena.bytes(at, size), &self.machine.target.evidence.members);
        let union = Union { types: self.types, fields, used, bytes };
        if self.before.is_none() {
            self.found.unions.insert(at, bytes.to_vec());
        }
        if let Some(pointer) = union.pointer().filter(|_| is_address(self.word(at), self.arena)) {
            // It may point to the type of another member, so it is not followed.
            return self.member(prefix, at, pointer, Context { depth: DEEPEST, ..context });
        }
        let Some(least) = union.surely_set() else { return };
        self.member(prefix, at, least, context);
        let Some(before) = self.before else { return };
        if let Some(stored) = union.stored(least, before.unions.get(&at).map(Vec::as_slice)) {
            let first = self.found.entries.len();
            self.member(prefix, at, stored, context);
            for entry in &mut self.found.entries[first..] {
                entry.replaces = Some(format!("{prefix}{}", least.name));
            }
        }
    }

    fn member(&mut self, prefix: &str, record: u64, field: &Field, context: Context) {
        let (key, at) = (format!("{prefix}{}", field.name), record + field.bit_offset / 8);
        match Layout::of_bit_field(field, &self.types[field.ty]) {
            Some(_) if context.in_union && self.is_part_of_address(at) => {}
            Some(layout) => self.push(&key, self.number(at, layout), context),
            None if field.name.is_empty() => self.members(prefix, at, field.ty, context),
            None => self.value(&key, at, field.ty, context),
        }
    }

    fn pointer(&mut self, key: &str, address: u64, to: TypeId, context: Context) {
        let (pointee, object) = (&self.types[to], self.arena.object_at(address));
        let inside =
            |object: &Object| (object.start..=object.start + object.size).contains(&address);
        let Some(object) = object.filter(inside) else {
            let value = match self.machine.callback_at(address) {
                _ if address == 0 => Value::Null,
                Some(name) => Value::Callback(name.clone()),
                None if self.machine.target.registers.addresses.contains(&address) => {
                    Value::At(Address::of(&format!("(void *){address:#x}")))
                }
                // A pointer that was never set differs with the fill, and so is found out.
                None if address >> 47 != 0 => Value::Int(address.into()),
                None => Value::Opaque,
            };
            let (is_wild, may_be_unset) = (matches!(value, Value::Int(_)), context.may_be_unset);
            let entry =
                OutputEntry { is_wild, may_be_unset, ..OutputEntry::new(key.to_owned(), value) };
            return self.found.entries.push(entry);
        };
        let offset = address - object.start;
        if let Some((start, stride)) = self.named.get(&object.start) {
            let place = match offset.checked_div(*stride).filter(|count| count * stride == offset) {
                _ if offset == 0 => Address::of(start),
                Some(count) => Address { base: start.clone(), offset: count as i64 },
                None => Address { base: format!("(const char *){start}"), offset: offset as i64 },
            };
            return self.push(key, Value::At(place), context);
        }
        let is_static = matches!(object.owner, Owner::Global | Owner::Constant);
        let (stride, rest) = (pointee.size.max(1), object.size - offset);
        if is_static && pointee.kind == Kind::Char {
            let text: Vec<u8> = (self.arena.bytes(address, rest).iter().copied())
                .take_while(|&byte| byte != 0)
                .collect();
            let terminated = (text.len() as u64) < rest;
            return self.push(
                key,
                if terminated { Value::Text(text) } else { Value::Opaque },
                context,
            );
        }
        if matches!(object.owner, Owner::Freed | Owner::Returned) {
            return;
        }
        self.push(key, Value::Opaque, context);
        let described =
            (pointee.size > 0 || pointee.kind == Kind::Void) && !self.machine.target.hides(to);
        if context.depth >= DEEPEST
            || !described
            || matches!(pointee.kind, Kind::Stream | Kind::Function { .. })
        {
            return;
        }
        let context = Context {
            may_be_unset: context.may_be_unset || object.owner == Owner::Heap,
            in_union: false,
            depth: context.depth + 1,
        };
        // A cursor into a buffer stands for the whole buffer; any other pointer for what lies at it.
        let whole = !is_static
            && (offset == 0
                || (object.owner == Owner::Input
                    && pointee.is_number()
                    && offset.is_multiple_of(stride)));
        if !whole {
            if rest >= stride && pointee.kind != Kind::Void && !is_static
                || (object.owner == Owner::Constant && rest >= stride && context.depth == 1)
            {
                self.elements(key, address, to, 1, true, context);
            }
            return;
        }
        let start =
            if offset == 0 { key.to_owned() } else { format!("({key} - {})", offset / stride) };
        self.named.insert(object.start, (start.clone(), pointee.size));
        let is_flexible =
            self.types.members(to).last().is_some_and(|last| self.types[last.ty].size == 0);
        let count = if object.size.is_multiple_of(stride) && !is_flexible {
            object.size / stride
        } else {
            u64::from(object.size >= stride)
        };
        self.elements(&start, object.start, to, count, count == 1, context);
    }
}
