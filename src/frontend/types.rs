//! Turns libclang's types into the model's.

#![allow(non_upper_case_globals)]

use std::collections::{BTreeSet, HashMap};

use clang_sys::*;

use super::bulk::SizeCheck;
use super::libclang::Type;
use super::refusal::most_levels;
use super::volatile::{is_registers, volatile_members};
use crate::model::ctype::{CType, Field, Kind, TypeId, Types, VA_LIST_ELEMENT};

#[derive(Default)]
pub struct TypeTable {
    pub types: Types,
    /// By a key that tells types apart, mostly their spelling.
    known: HashMap<String, TypeId>,
    /// The canonical spelling of each record, by its own.
    pub canonical: HashMap<String, String>,
    /// The records of registers, and the pointers to volatile numbers and records.
    pub of_devices: BTreeSet<TypeId>,
    /// Each struct that has both volatile and other members, with the name of one of the former.
    pub volatile_members: BTreeSet<(TypeId, String)>,
    size_check: SizeCheck,
    /// The types whose parts are being added.
    open: u64,
}

impl TypeTable {
    /// `example` is an expression of the type, by which one that has no name can be spelled.
    pub fn add(&mut self, ty: Type<'_>, example: &str) -> TypeId {
        let ty = ty.unqualified();
        let mut spelling = ty.spelling();
        let key = format!("{spelling}\0{}", ty.canonical().spelling());
        if let Some(&id) = self.known.get(&key) {
            return id;
        }
        if ["(unnamed", "(anonymous", "typeof"].iter().any(|mark| spelling.contains(mark)) {
            spelling = format!("__typeof__({example})");
        }
        spelling = spelling.replace("struct __va_list_tag", VA_LIST_ELEMENT);
        if ty.canonical().kind() == CXType_Record {
            self.canonical.insert(spelling.clone(), ty.canonical().unqualified().spelling());
        }
        // Records can point to each other in a chain of any length. Where that is cut, the type is
        // not entered under its own key, since it may also be met nearer to the start.
        if self.open >= most_levels() {
            return self.add_copy(CType {
                cast: false,
                bits: None,
                spelling,
                size: ty.size(),
                kind: Kind::Oversized,
            });
        }
        // It is entered before its parts are, since they may point back to it.
        let id = self.push(
            key,
            CType {
                cast: false,
                bits: ty.exact_width(),
                spelling,
                size: ty.size(),
                kind: Kind::Unsupported,
            },
        );
        let spelling = self.types[id].spelling.clone();
        self.open += 1;
        self.types.0[id.0 as usize].kind =
            self.kind_of(ty, &format!("(*(__typeof__({spelling}) *)0)"));
        self.open -= 1;
        let is_of_device = match self.types[id].kind {
            Kind::Record { .. } => is_registers(ty),
            Kind::Pointer { to, .. } => {
                self.types[to].kind != Kind::Oversized && is_registers(ty.element())
            }
            _ => false,
        };
        self.of_devices.extend(is_of_device.then_some(id));
        if matches!(self.types[id].kind, Kind::Record { .. }) {
            self.volatile_members.extend(volatile_members(ty).into_iter().map(|name| (id, name)));
        }
        id
    }

    /// The type that a parameter declared with `ty` really has.
    pub fn add_parameter(&mut self, ty: Type<'_>) -> TypeId {
        let pointee = match ty.plain().kind() {
            CXType_FunctionProto | CXType_FunctionNoProto => ty,
            _ if ty.is_array() => ty.element(),
            _ => return self.add(ty, "0"),
        };
        let to = self.add(pointee, &format!("**({} *)0", ty.spelling()));
        self.pointer_to(to, pointee.is_const() || (ty.is_array() && ty.is_const()))
    }

    pub fn pointer_to(&mut self, to: TypeId, to_const: bool) -> TypeId {
        let pointee = &self.types[to];
        let spelling = match (&pointee.kind, to_const) {
            // The bounds of a variable-length array mean nothing outside its function.
            (Kind::Array { .. }, _) if pointee.size == 0 => "void *".to_owned(),
            (Kind::Pointer { .. }, true) => pointee.declare("const *"),
            (_, true) => format!("const {}", pointee.declare("*")),
            (_, false) => pointee.declare("*"),
        };
        let key = format!("{spelling}\0{}", to.0);
        match self.known.get(&key) {
            Some(&id) => id,
            None => self.push(
                key,
                CType {
                    cast: false,
                    bits: None,
                    spelling,
                    size: 8,
                    kind: Kind::Pointer { to, to_const },
                },
            ),
        }
    }

    /// An array of unknown length, given one.
    pub fn completed(&mut self, id: TypeId, len: u64) -> TypeId {
        let Kind::Array { of, len: None } = self.types[id].kind else { return id };
        let element = &self.types[of];
        let (spelling, size) = (element.declare(&format!("[{len}]")), element.size * len);
        self.push(
            spelling.clone(),
            CType {
                cast: false,
                bits: None,
                spelling,
                size,
                kind: Kind::Array { of, len: Some(len) },
            },
        )
    }

    /// A type that the source does not have.
    pub fn add_copy(&mut self, ty: CType) -> TypeId {
        let key = format!("{ty:?}");
        self.known.get(&key).copied().unwrap_or_else(|| self.push(key, ty))
    }

    fn push(&mut self, key: String, ty: CType) -> TypeId {
        let id = TypeId(self.types.0.len() as u32);
        self.types.0.push(ty);
        self.known.insert(key, id);
        id
    }

    /// `example_value` is an expression of the type, from which its unnamed parts are spelled.
    fn kind_of(&mut self, ty: Type<'_>, example_value: &str) -> Kind {
        let plain = ty.plain();
        match plain.kind() {
            _ if self.size_check.is_oversized(plain) => Kind::Oversized,
            _ if ty.exact_width().is_some() => Kind::Int { signed: !plain.is_unsigned() },
            CXType_Void => Kind::Void,
            CXType_Bool => Kind::Bool,
            CXType_Char_S => Kind::Char,
            CXType_Char_U..=CXType_UInt128 => Kind::Int { signed: false },
            CXType_SChar..=CXType_Int128 => Kind::Int { signed: true },
            CXType_Float | CXType_Double | CXType_LongDouble => Kind::Float,
            CXType_Complex => Kind::Complex { of: self.add(plain.element(), "0") },
            CXType_Enum => enumeration(plain),
            CXType_Pointer => Kind::Pointer {
                to: self.add(plain.element(), &format!("*{example_value}")),
                to_const: plain.element().is_const(),
            },
            CXType_ConstantArray | CXType_IncompleteArray | CXType_VariableArray => Kind::Array {
                of: self.add(plain.element(), &format!("{example_value}[0]")),
                len: plain.array_len(),
            },
            CXType_Record => self.record(plain, example_value),
            CXType_FunctionProto | CXType_FunctionNoProto => Kind::Function {
                returns: self.add(plain.result(), "0"),
                params: plain.parameters().into_iter().map(|p| self.add_parameter(p)).collect(),
                variadic: plain.is_variadic(),
            },
            _ => Kind::Unsupported,
        }
    }

    fn record(&mut self, ty: Type<'_>, example_value: &str) -> Kind {
        let declaration = ty.declaration();
        match declaration.name().as_str() {
            "_IO_FILE" => return Kind::Stream,
            "__va_list_tag" | "__jmp_buf_tag" => return Kind::Unsupported,
            _ if declaration.definition().is_none() => return Kind::Opaque,
            _ => {}
        }
        let mut fields = Vec::new();
        for field in ty.fields() {
            // libclang names an anonymous member after its type.
            let name = Some(field.name()).filter(|name| !name.contains('(')).unwrap_or_default();
            // The members of clang's `max_align_t` have other names under gcc.
            if (name.is_empty() && field.bit_width().is_some()) || name.starts_with("__clang_") {
                continue;
            }
            let example = if name.is_empty() {
                example_value.to_owned()
            } else {
                format!("{example_value}.{name}")
            };
            let ty = self.add(field.ty(), &example);
            fields.push(Field {
                name,
                ty,
                bit_offset: field.bit_offset(),
                bit_width: field.bit_width(),
            });
        }
        Kind::Record { union: declaration.kind() == CXCursor_UnionDecl, fields }
    }
}

fn enumeration(ty: Type<'_>) -> Kind {
    let declaration = ty.declaration();
    let signed =
        (CXType_Char_S..=CXType_Int128).contains(&declaration.enum_base().canonical().kind());
    let unsigned_mask = u64::MAX >> (64 - 8 * ty.size().clamp(1, 8));
    let enumerators = (declaration.children().into_iter())
        .filter(|child| child.kind() == CXCursor_EnumConstantDecl)
        .map(|child| {
            let value = child.enumerator_value();
            (child.name(), if signed { value } else { value & unsigned_mask as i64 })
        })
        .collect();
    Kind::Enum { signed, enumerators }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::unit;

    /// The snippet's types, and those of the parameters of its first function.
    fn params(code: &str) -> (Types, Vec<TypeId>) {
        let unit = unit(code);
        let ids = unit.functions[0].params.iter().map(|param| param.variable.ty).collect();
        (unit.source.types, ids)
    }

    #[test]
    fn scalars_have_the_sizes_of_x86_64() {
        let (types, ids) = params(
            "typedef unsigned short u16;
         void f(char a, signed char b, const u16 c, long d, _Bool e, long double g) {}",
        );
        let found: Vec<_> =
            ids.iter().map(|&id| (types[id].kind.clone(), types[id].size)).collect();
        let int = |signed| Kind::Int { signed };
        assert_eq!(
            found,
            [
                (Kind::Char, 1),
                (int(true), 1),
                (int(false), 2),
                (int(true), 8),
                (Kind::Bool, 1),
                (Kind::Float, 16)
            ]
        );
        assert_eq!(types[ids[2]].spelling, "u16");
    }

    #[test]
    fn array_and_function_parameters_are_pointers() {
        let (types, ids) = params("void f(const int m[2][3], int g(void)) {}");
        let Kind::Pointer { to: row, to_const: true } = types[ids[0]].kind else { panic!() };
        assert!(matches!(types[row].kind, Kind::Array { len: Some(3), .. }));
        assert!(matches!(types[types.element(ids[1]).unwrap()].kind, Kind::Function { .. }));
    }

    #[test]
    fn a_record_has_its_layout_and_may_point_to_itself() {
        let (types, ids) = params(
        "struct s { char c; int : 0; unsigned bits : 3; union { int i; float x; }; struct s *next; };
         void f(struct s value, struct hidden *p) {}",
    );
        let members = types.members(ids[0]);
        let layout: Vec<_> =
            members.iter().map(|m| (&*m.name, m.bit_offset, m.bit_width)).collect();
        assert_eq!(
            layout,
            [
                ("c", 0, None),
                ("bits", 32, Some(3)),
                ("i", 64, None),
                ("x", 64, None),
                ("next", 128, None)
            ]
        );
        assert_eq!(types.element(members[4].ty), Some(ids[0]));
        assert_eq!(types[types.element(ids[1]).unwrap()].kind, Kind::Opaque);
    }

    #[test]
    fn an_enumeration_is_signed_only_if_a_value_is_negative() {
        let (types, ids) =
            params("enum s { A = -1 }; enum u { B = 0xffffffff }; void f(enum s a, enum u b) {}");
        let of_one = |signed, name: &str, value| Kind::Enum {
            signed,
            enumerators: vec![(name.into(), value)],
        };
        assert_eq!(types[ids[0]].kind, of_one(true, "A", -1));
        assert_eq!(types[ids[1]].kind, of_one(false, "B", 0xffff_ffff));
    }
}
