//! The declarations that a contract speaks about.

use super::expr::{CastType, Expr};
use super::tree::children;
use crate::model::ctype::{Kind, TypeId, Types, Variable};

#[derive(Clone, Debug)]
pub struct Param {
    pub variable: Variable,
    /// For one written as an array, its bounds, outermost first.
    pub dimensions: Vec<Brackets>,
    /// It stands for an argument that matches `...`.
    pub variadic: bool,
}

/// What stands between the brackets of an array parameter: `a[]`, `a[3]` or `a[n]`.
#[derive(Clone, Debug, PartialEq)]
pub enum Brackets {
    Open,
    Fixed(u64),
    Variable(Expr),
}

/// What the names in a function's contract can refer to.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub types: &'a Types,
    pub params: &'a [Param],
    /// The globals that are inputs.
    pub globals: &'a [Variable],
}

impl Subject<'_> {
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.params.iter().map(|param| &param.variable).chain(self.globals)
    }

    /// The type of a name, or of an element or a member reached from one.
    pub fn type_of(&self, place: &Expr) -> Option<TypeId> {
        match place {
            Expr::Name(name) => self.variables().find(|v| v.name == *name).map(|v| v.ty),
            Expr::Cast(CastType::Pointer(_), pointer) => self.type_of(pointer),
            Expr::Index(base, _) => self.types.element(self.type_of(base)?),
            Expr::Member(base, name) => self.types.member_type(self.type_of(base)?, name),
            _ => None,
        }
    }

    /// A place as a C expression, with the casts that its members need.
    pub fn in_c(&self, place: &Expr) -> String {
        let lvalue = match place {
            Expr::Member(record, name) => match &**record {
                Expr::Index(pointer, index) if **index == Expr::Int(0) => {
                    format!("{}->{name}", self.in_c(pointer))
                }
                record => format!("{}.{name}", self.in_c(record)),
            },
            Expr::Index(array, index) => return format!("{}[{index}]", self.in_c(array)),
            other => return other.to_string(),
        };
        self.type_of(place).map_or(lvalue.clone(), |ty| self.types[ty].read_from(&lvalue))
    }

    pub fn kind_of(&self, place: &Expr) -> Option<&Kind> {
        self.type_of(place).map(|ty| &self.types[ty].kind)
    }

    /// Whether a place is a pointer or an array.
    pub fn is_sequence(&self, place: &Expr) -> bool {
        matches!(self.kind_of(place), Some(Kind::Pointer { .. } | Kind::Array { .. }))
    }

    /// Whether an expression has no floating part.
    pub fn is_whole(&self, expr: &Expr) -> bool {
        !is_real(expr)
            && self.kind_of(expr) != Some(&Kind::Float)
            && children(expr).all(|child| self.is_whole(child))
    }
}

/// Whether it is a real constant, or a cast to a floating type.
pub fn is_real(expr: &Expr) -> bool {
    matches!(expr, Expr::Real(_))
        || matches!(expr, Expr::Cast(CastType::Scalar(to), _) if to.is_floating())
}
