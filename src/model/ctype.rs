//! C types, as far as inputs and tests need them.

use serde::{Deserialize, Serialize};

/// The members that a record may have, with those of the records in it. For the offset of each one,
/// libclang goes through them all.
pub const MOST_MEMBERS: u64 = 20_000;
/// How deep records and arrays may lie within each other, and how many `*` a type may have: as many
/// levels as C promises for records.
pub const MOST_LEVELS: u64 = 63;
/// A `va_list` decays to a pointer to a struct that C can name only in this way.
pub const VA_LIST_ELEMENT: &str = "__typeof__(**(__builtin_va_list *)0)";

/// A position in a source's [`Types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TypeId(pub u32);

/// The types of one source file. They refer to each other by id, so they may be recursive.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Types(pub Vec<CType>);

impl std::ops::Index<TypeId> for Types {
    type Output = CType;

    fn index(&self, id: TypeId) -> &CType {
        &self.0[id.0 as usize]
    }
}

impl Types {
    /// Adds a type that no source spells.
    pub fn add(&mut self, spelling: &str, size: usize, kind: Kind) -> TypeId {
        let (spelling, size) = (spelling.to_owned(), size as u64);
        self.0.push(CType { spelling, size, cast: false, bits: None, kind });
        TypeId(self.0.len() as u32 - 1)
    }

    /// The type that `id` points to, or holds if it is an array.
    pub fn element(&self, id: TypeId) -> Option<TypeId> {
        match self[id].kind {
            Kind::Pointer { to, .. } => Some(to),
            Kind::Array { of, .. } => Some(of),
            _ => None,
        }
    }

    /// Whether two ids are one record, though they may differ in their names and in casts of members.
    pub fn is_same_record(&self, a: TypeId, b: TypeId) -> bool {
        let (Kind::Record { fields: ours, .. }, Kind::Record { fields: theirs, .. }) =
            (&self[a].kind, &self[b].kind)
        else {
            return false;
        };
        let same = |(a, b): (&Field, &Field)| {
            a.name == b.name && (a.ty == b.ty || self[a.ty].cast || self[b.ty].cast)
        };
        ours.len() == theirs.len() && ours.iter().zip(theirs).all(same)
    }

    /// Whether it is `atomic_flag`: one byte, in a member that each compiler names differently.
    pub fn is_atomic_flag(&self, id: TypeId) -> bool {
        matches!(&self[id].kind, Kind::Record { fields, .. }
            if self[id].size == 1 && matches!(&fields[..], [only] if only.name == "_Value"))
    }

    /// The type of one of the [`Self::members`], found without copying them.
    pub fn member_type(&self, id: TypeId, name: &str) -> Option<TypeId> {
        let Kind::Record { fields, .. } = &self[id].kind else { return None };
        fields.iter().find_map(|field| match field.name.is_empty() {
            true => self.member_type(field.ty, name),
            false => (field.name == name).then_some(field.ty),
        })
    }

    /// The members of a record, with those of its anonymous members in their place. Offsets count
    /// from the start of the record.
    pub fn members(&self, id: TypeId) -> Vec<Field> {
        let Kind::Record { fields, .. } = &self[id].kind else {
            return Vec::new();
        };
        let mut members = Vec::new();
        for field in fields {
            if field.name.is_empty() {
                members.extend(self.members(field.ty).into_iter().map(|inner| Field {
                    bit_offset: field.bit_offset + inner.bit_offset,
                    ..inner
                }));
            } else {
                members.push(field.clone());
            }
        }
        members
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CType {
    /// A type name that is valid after the source is included, without top-level qualifiers.
    pub spelling: String,
    /// In bytes; 0 where it is not known at compile time.
    pub size: u64,
    /// A pointer that stands in for one of another declared type, and so needs a cast both ways.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cast: bool,
    /// The width of a `_BitInt`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bits: Option<u8>,
    #[serde(flatten)]
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Kind {
    Void,
    Bool,
    /// Plain `char`, which is signed on the supported platform.
    Char,
    Int {
        signed: bool,
    },
    Enum {
        signed: bool,
        enumerators: Vec<(String, i64)>,
    },
    /// `float`, `double` or `long double`, told apart by size.
    Float,
    Complex {
        of: TypeId,
    },
    Pointer {
        to: TypeId,
        to_const: bool,
    },
    /// `len` is missing where the length is variable or not declared.
    Array {
        of: TypeId,
        len: Option<u64>,
    },
    Record {
        union: bool,
        fields: Vec<Field>,
    },
    /// `params` hold the full spellings, qualifiers of pointees included.
    Function {
        returns: TypeId,
        params: Vec<TypeId>,
        variadic: bool,
    },
    /// `FILE`.
    Stream,
    /// A record that is declared and not defined.
    Opaque,
    /// A type past [`MOST_MEMBERS`] or [`MOST_LEVELS`], whose parts are not read.
    Oversized,
    Unsupported,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Empty for an anonymous struct or union. Unnamed bit-fields are left out.
    pub name: String,
    #[serde(rename = "type")]
    pub ty: TypeId,
    pub bit_offset: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bit_width: Option<u32>,
}

impl CType {
    /// Declares `name` with this type. `name` may carry array bounds, as in `a[3]`.
    pub fn declare(&self, name: &str) -> String {
        let spelling = &self.spelling;
        if spelling.contains(['(', '[']) {
            format!("__typeof__({spelling}) {name}")
        } else if spelling.ends_with('*') {
            format!("{spelling}{name}")
        } else {
            format!("{spelling} {name}")
        }
    }

    /// An expression of this type, from the lvalue that holds it.
    pub fn read_from(&self, lvalue: &str) -> String {
        if self.cast { format!("(({}){lvalue})", self.spelling) } else { lvalue.to_owned() }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.kind, Kind::Bool | Kind::Char | Kind::Int { .. } | Kind::Enum { .. })
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.kind == Kind::Float
    }

    pub fn is_pointer(&self) -> bool {
        matches!(self.kind, Kind::Pointer { .. })
    }

    pub fn is_signed(&self) -> bool {
        matches!(
            self.kind,
            Kind::Char | Kind::Int { signed: true } | Kind::Enum { signed: true, .. }
        )
    }
}

/// A named thing with a type: a parameter or a global.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub name: String,
    #[serde(rename = "type")]
    pub ty: TypeId,
    /// For a parameter written as an array of fixed length, that length; `ty` is then a pointer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub declared_len: Option<u64>,
}
