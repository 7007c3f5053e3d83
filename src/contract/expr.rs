//! The syntax tree of a clause.

use std::collections::HashMap;

use super::scalars::Scalar;

/// A term or a predicate. Macros are expanded, and a chain `a < b < c` is `a < b && b < c`.
#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    /// Also character constants, `\true` and `\false`.
    Int(i128),
    Real(f64),
    /// `\null` or `NULL`.
    Null,
    /// An index or a value in a function's body that nothing is known about. No clause has it.
    Unknown,
    Name(String),
    /// `a[i]`; also `*a` as `a[0]`, and `*(a + i)`.
    Index(Box<Expr>, Box<Expr>),
    /// `s.f`; also `p->f` as `p[0].f`.
    Member(Box<Expr>, String),
    /// `&x`.
    Address(Box<Expr>),
    Unary(Unary, Box<Expr>),
    Cast(CastType, Box<Expr>),
    Binary(Binary, Box<Expr>, Box<Expr>),
    /// `c ? a : b`.
    Choice(Box<Expr>, Box<Expr>, Box<Expr>),
    /// `lo .. hi`, inclusive, as in `a + (0 .. n-1)` or `a[0 .. n-1]`.
    Range(Box<Expr>, Box<Expr>),
    Call(Builtin, Vec<Expr>),
    Quantified(Quantifier, Vec<String>, Box<Expr>),
}

/// The type of a cast.
#[derive(Clone, Debug, PartialEq)]
pub enum CastType {
    Scalar(Scalar),
    /// With the type that it points to, as that is written.
    Pointer(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Negate,
    Not,
    Complement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
    And,
    Or,
    Implies,
    Equivalent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    /// `\valid(locations)`.
    Valid,
    /// `\valid_read(locations)`.
    ValidRead,
    /// `valid_string(s)` or `valid_read_string(s)`.
    ValidString,
    /// `\separated(locations, …)`.
    Separated,
    /// `\initialized(locations)`.
    Initialized,
    /// `sorted(a)`: no element is greater than the next.
    Sorted,
    /// `len(a)`: the number of elements; also `strlen(s)`.
    Len,
    /// `\abs(x)`.
    Abs,
    /// `\min(x, y)`.
    Min,
    /// `\max(x, y)`.
    Max,
    /// `\is_finite(x)`.
    IsFinite,
    /// `\is_NaN(x)`.
    IsNan,
    /// `sizeof(x)`, of a place or of a `Name` that spells a type of the source.
    SizeOf,
    /// In a postcondition, its argument as it was before the call, or as it is after it.
    Old,
    Here,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    ForAll,
    Exists,
}

/// One `requires` or `ensures`.
#[derive(Clone, Debug, PartialEq)]
pub struct Clause {
    /// As it was written, on one line, without its keyword, its label and its semicolon.
    pub text: String,
    pub expr: Expr,
}

/// A clause that is not understood.
#[derive(Clone, Debug, PartialEq)]
pub struct Rejected {
    pub text: String,
    pub reason: String,
}

/// A macro, an enumerator or the typedef of a number that a clause may use.
#[derive(Clone, Debug, PartialEq)]
pub struct Macro {
    /// Missing for an object-like macro.
    pub params: Option<Vec<String>>,
    pub body: String,
}

/// The names that a source defines for its clauses.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Macros {
    pub by_name: HashMap<String, Macro>,
    /// The name and the whole text of each `predicate` and `logic` function.
    pub definitions: Vec<(String, String)>,
}

impl Macros {
    pub fn retain(&mut self, keeps: impl Fn(&String, &str) -> bool) {
        self.by_name.retain(|name, known| keeps(name, &known.body));
        self.definitions.retain(|(name, text)| keeps(name, text));
    }
}
