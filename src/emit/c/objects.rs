//! Input values as C initializers and declarations.

use anyhow::{Context, Result, bail};

use super::code::Code;
use super::names::{Locals, rename};
use super::number::{as_text, constant, is_zero, significant};
use super::stubs::function_name;
use crate::model::ctype::{CType, Field, Kind, TypeId, Types};
use crate::model::expression::Local;
use crate::model::source::Source;
use crate::model::value::{Value, Values};

/// Renders the values of one call.
pub struct ValueWriter<'a> {
    pub source: &'a Source,
    pub types: &'a Types,
    pub locals: &'a Locals,
    /// Whether all that is pointed to comes from `malloc`.
    pub on_heap: bool,
    /// Statements that must wait until all objects are declared, such as pointing one at another.
    pub fixups: Vec<Code>,
}

/// An array as C declares it.
struct DeclaredArray {
    innermost: CType,
    len: u64,
    /// The lengths of the elements, if they are arrays: `[3]` for `int a[2][3]`.
    inner_lengths: String,
    /// Missing where there are no elements.
    initializer: Option<Code>,
}

impl DeclaredArray {
    /// Such as `[2][3]`.
    fn lengths(&self) -> String {
        format!("[{}]{}", self.len, self.inner_lengths)
    }

    fn type_name(&self) -> String {
        self.innermost.declare(&self.lengths()).replace(" [", "[")
    }
}

/// The lvalue that a value ends up in. Values that stubs hand out have none.
type Lvalue<'p> = Option<&'p str>;

impl ValueWriter<'_> {
    /// Declares a local variable to pass for a parameter of type `id`.
    pub fn declare(&mut self, name: &str, id: TypeId, value: &Value) -> Result<Code> {
        let ty = &self.types[id];
        let (Kind::Pointer { to, .. }, Value::List(_) | Value::Text(_)) = (&ty.kind, value) else {
            let initializer = self.initializer(id, value, Some(name))?;
            return Ok(initializer.between(&format!("{} = ", ty.declare(name)), ""));
        };
        let array = self.array(*to, None, value, Some(name))?;
        if let (Some(initializer), false) = (&array.initializer, self.on_heap) {
            let aligned = if self.is_untyped(*to) { " KPATH_ALIGNED" } else { "" };
            let declarator = array.innermost.declare(&format!("{name}{}", array.lengths()));
            return Ok(initializer.clone().between(&format!("{declarator}{aligned} = "), ""));
        }
        let declarator = array.innermost.declare(&match array.inner_lengths.is_empty() {
            true => format!("*{name}"),
            false => format!("(*{name}){}", array.inner_lengths),
        });
        Ok(self.pointer_to(array, *to).between(&format!("{declarator} = "), ""))
    }

    /// Assigns to some members of the record that `pointer`, of type `id`, leads to.
    pub fn set_members(
        &mut self,
        pointer: &Local,
        id: TypeId,
        given: &Values,
    ) -> Result<Vec<Code>> {
        let record = self.types.element(id).context("it is no pointer")?;
        let statement = |(name, value): (&String, &Value)| {
            let ty = self
                .types
                .member_type(record, name)
                .with_context(|| format!("it has no `{name}`"))?;
            Ok(self
                .initializer(ty, value, None)?
                .between(&format!("{} = ", pointer.member(name)), ""))
        };
        given.iter().map(statement).collect()
    }

    /// Gives a global its whole value.
    pub fn assign(&mut self, name: &str, id: TypeId, value: &Value) -> Result<Code> {
        let ty = &self.types[id];
        let (type_name, initializer) = match ty.kind {
            Kind::Array { of, len } => {
                let array = self.array(of, len, value, Some(name))?;
                (array.type_name(), array.initializer.map_or(Code::atom("{}"), Code::braced))
            }
            Kind::Record { .. } => (ty.spelling.clone(), self.initializer(id, value, Some(name))?),
            // What a stub defines may be declared const.
            _ if self.source.undefined_data.iter().any(|data| data.name == name) => {
                (ty.spelling.clone(), self.initializer(id, value, Some(name))?.between("{", "}"))
            }
            _ => {
                let initializer = self.initializer(id, value, Some(name))?;
                return Ok(initializer.between(&format!("{name} = "), ""));
            }
        };
        Ok(initializer.between(&format!("KPATH_ASSIGN({name}, {type_name}, "), ")"))
    }

    /// What follows `=` in a declaration of type `id`.
    pub fn initializer(&mut self, id: TypeId, value: &Value, place: Lvalue) -> Result<Code> {
        let ty = &self.types[id];
        Ok(match (&ty.kind, value) {
            (Kind::Pointer { to, .. }, _) => self.pointer(*to, value, place)?,
            (Kind::Array { of, len }, _) => {
                self.array(*of, *len, value, place)?.initializer.unwrap_or(Code::atom("{}"))
            }
            (Kind::Record { .. }, Value::Fields(members)) => {
                self.record(id, members, place.map(|place| format!("{place}.")))?
            }
            (Kind::Record { .. }, Value::Null) => self.record(id, &Values::new(), None)?,
            (Kind::Complex { of }, Value::List(parts)) => {
                let cast = format!("({})", self.types[*of].spelling);
                let part = |part| Ok(self.initializer(*of, part, None)?.between(&cast, ""));
                Code::call("__builtin_complex", parts.iter().map(part).collect::<Result<_>>()?)
            }
            (_, Value::Null) => Code::atom("0"),
            _ => Code::atom(constant(value, Some(ty)).with_context(|| mismatch(value, ty))?),
        })
    }

    fn pointer(&mut self, to: TypeId, value: &Value, place: Lvalue) -> Result<Code> {
        Ok(match value {
            Value::Null | Value::Int(0) => Code::atom("NULL"),
            Value::Int(address) => Code::atom(format!("(void *){address:#x}")),
            Value::Opaque => Code::atom("KPATH_OPAQUE"),
            Value::Callback(name) => Code::atom(function_name(self.source, name)),
            Value::Stream(bytes) => Code::string(bytes).between("KPATH_STREAM(", ")"),
            Value::At(address) => {
                let address = rename(&address.to_string(), self.locals);
                let Some(place) = place else {
                    return Ok(Code::atom(format!("(void *)({address})")));
                };
                self.fixups.push(Code::atom(format!("KPATH_POINT({place}, {address})")));
                Code::atom("NULL")
            }
            Value::Fields(members) if self.flexible_member(to, members).is_some() => {
                self.with_tail(to, members, place)?
            }
            Value::Fields(members) => {
                let record = self.record(to, members, place.map(|place| format!("{place}->")))?;
                let spelling = &self.types[to].spelling;
                match self.on_heap {
                    true => record.between(&format!("KPATH_NEW({spelling}, "), ")"),
                    false => record.between(&format!("&({spelling})"), ""),
                }
            }
            Value::List(_) | Value::Text(_) => {
                let array = self.array(to, None, value, place)?;
                self.pointer_to(array, to)
            }
            _ => bail!("{value} is not a pointer"),
        })
    }

    fn flexible_member(&self, record: TypeId, given: &Values) -> Option<Field> {
        self.types
            .members(record)
            .pop()
            .filter(|last| self.types[last.ty].size == 0 && given.contains_key(&last.name))
    }

    /// C has no initializer for a flexible array member, so its elements are copied behind the record.
    fn with_tail(&mut self, id: TypeId, given: &Values, place: Lvalue) -> Result<Code> {
        let last = self.flexible_member(id, given).context("no flexible member")?;
        let of = self.types.element(last.ty).context("the last member is no array")?;
        let mut fixed = given.clone();
        let elements = fixed.shift_remove(&last.name).unwrap_or(Value::Null);
        let prefix = place.map(|place| format!("{place}->"));
        let array = self.array(
            of,
            None,
            &elements,
            prefix.as_ref().map(|prefix| format!("{prefix}{}", last.name)).as_deref(),
        )?;
        let (spelling, tail_type) = (&self.types[id].spelling, array.type_name());
        let record = self.record(id, &fixed, prefix)?;
        let Some(tail) = array.initializer else {
            return Ok(record.between(&format!("KPATH_NEW({spelling}, "), ")"));
        };
        let (record, tail) = (
            record.between(&format!("(({spelling})"), ")"),
            tail.braced().between(&format!("(({tail_type})"), ")"),
        );
        Ok(Code::call("KPATH_WITH_TAIL", vec![record, Code::atom(&last.name), tail]))
    }

    fn pointer_to(&self, array: DeclaredArray, element: TypeId) -> Code {
        let type_name = array.type_name();
        let Some(initializer) = array.initializer else {
            return Code::atom("KPATH_EMPTY");
        };
        let initializer = initializer.braced();
        // A compound literal of bytes would not be aligned for what the function keeps in it.
        match self.on_heap || self.is_untyped(element) {
            true => initializer.between(&format!("KPATH_NEW({type_name}, "), ")"),
            false => initializer.between(&format!("({type_name})"), ""),
        }
    }

    fn is_untyped(&self, id: TypeId) -> bool {
        matches!(self.types[id].kind, Kind::Void | Kind::Opaque)
    }

    /// Without `len`, the array is as long as its value.
    fn array(
        &mut self,
        of: TypeId,
        len: Option<u64>,
        value: &Value,
        place: Lvalue,
    ) -> Result<DeclaredArray> {
        let (innermost, inner_lengths) = self.element_type(of, value);
        let is_flat = inner_lengths.is_empty();
        let (given, initializer) = match value {
            Value::Text(bytes) if is_flat => (bytes.len() + 1, Code::string(bytes)),
            Value::Null => (0, Code::atom("{0}")),
            Value::List(items) => match as_text(items, &innermost).filter(|_| is_flat) {
                Some(mut bytes) => {
                    while bytes.pop_if(|byte| *byte == 0).is_some() {}
                    (items.len(), Code::string(&bytes))
                }
                None => {
                    let shown = significant(items, |item| self.is_blank(of, item));
                    let element = |(index, item)| {
                        let place = place.map(|place| format!("{place}[{index}]"));
                        self.initializer(of, item, place.as_deref())
                    };
                    let elements = shown.iter().enumerate().map(element).collect::<Result<_>>()?;
                    (items.len(), Code::list("{", elements, "}"))
                }
            },
            _ => bail!("{value} is not an array of {}", self.types[of].spelling),
        };
        let len = len.unwrap_or(given as u64);
        Ok(DeclaredArray {
            innermost,
            len,
            inner_lengths,
            initializer: (len > 0).then_some(initializer),
        })
    }

    /// The innermost type of an array's elements, and the elements' lengths if they are arrays. Where
    /// the type leaves a length open, the first row of the value gives it.
    fn element_type(&self, mut element: TypeId, array: &Value) -> (CType, String) {
        let mut lengths = String::new();
        let mut sample = Some(array);
        while let Kind::Array { of, len } = self.types[element].kind {
            sample = match sample {
                Some(Value::List(rows)) => rows.first(),
                _ => None,
            };
            let seen = match sample {
                Some(Value::List(row)) => row.len(),
                Some(Value::Text(row)) => row.len() + 1,
                _ => 1,
            };
            lengths += &format!("[{}]", len.unwrap_or(seen as u64));
            element = of;
        }
        let bytes = CType {
            cast: false,
            bits: None,
            spelling: "unsigned char".into(),
            size: 1,
            kind: Kind::Int { signed: false },
        };
        (if self.is_untyped(element) { bytes } else { self.types[element].clone() }, lengths)
    }

    /// `prefix` is what a member's name follows in an lvalue: `s.` or `p->`.
    fn record(&mut self, id: TypeId, given: &Values, prefix: Option<String>) -> Result<Code> {
        let members = self.types.members(id);
        let mut items = Vec::new();
        for (name, value) in given {
            let member = members.iter().find(|member| member.name == *name);
            let member =
                member.with_context(|| format!("{} has no `{name}`", self.types[id].spelling))?;
            if !self.has_union(id) && self.is_blank(member.ty, value) {
                continue;
            }
            let place = prefix.as_ref().map(|prefix| format!("{prefix}{name}"));
            let ty = &self.types[member.ty];
            let place =
                place.map(
                    |place| {
                        if matches!(value, Value::At(_)) { place } else { ty.read_from(&place) }
                    },
                );
            let initializer = self.initializer(member.ty, value, place.as_deref())?;
            let initializer = initializer.between(if ty.cast { "(void *)" } else { "" }, "");
            let designator =
                if self.types.is_atomic_flag(id) { String::new() } else { format!(".{name} = ") };
            items.push(initializer.between(&designator, ""));
        }
        if let Some(prefix) = prefix {
            self.clear_unions(id, given, &prefix);
        }
        let starts_with_data = members.first().is_some_and(|first| self.types[first.ty].size > 0);
        if items.is_empty() && starts_with_data {
            items.push(Code::atom("0"));
        }
        Ok(Code::list("{", items, "}"))
    }

    /// Zeroes what lies past the given member of a union, which the function may read all the same.
    fn clear_unions(&mut self, id: TypeId, given: &Values, prefix: &str) {
        let Kind::Record { union, fields } = &self.types[id].kind else { return };
        for field in fields.iter().filter(|field| field.name.is_empty()) {
            self.clear_unions(field.ty, given, prefix);
        }
        let members = self.types.members(id);
        let chosen = members.iter().filter(|member| given.contains_key(&member.name));
        if let Some(last) = chosen.max_by_key(|member| member.bit_offset) {
            let end = last.bit_offset / 8 + self.types[last.ty].size;
            let rest = self.types[id].size.saturating_sub(end);
            if *union && rest > 0 && last.bit_width.is_none() {
                let name = &last.name;
                self.fixups.push(Code::atom(format!("KPATH_ZERO_AFTER({prefix}{name}, {rest})")));
            }
        }
    }

    /// Whether some of the record's members overlap.
    fn has_union(&self, id: TypeId) -> bool {
        matches!(&self.types[id].kind, Kind::Record { union, fields }
            if *union || fields.iter().any(|f| f.name.is_empty() && self.has_union(f.ty)))
    }

    /// Whether an initializer may leave the value out.
    fn is_blank(&self, id: TypeId, value: &Value) -> bool {
        match (&self.types[id].kind, value) {
            (Kind::Array { of, .. }, Value::List(items)) => {
                items.iter().all(|item| self.is_blank(*of, item))
            }
            (Kind::Array { .. }, Value::Text(bytes)) => bytes.is_empty(),
            (Kind::Record { .. }, Value::Fields(given)) => {
                let is_blank = |member: &Field| {
                    given.get(&member.name).is_none_or(|value| self.is_blank(member.ty, value))
                };
                !self.has_union(id) && self.types.members(id).iter().all(is_blank)
            }
            _ => is_zero(value),
        }
    }
}

fn mismatch(value: &Value, ty: &CType) -> String {
    format!("{value} is not a value of type {}", ty.spelling)
}
