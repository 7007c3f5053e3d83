//! Gives an `ensures` clause its types. The result is a term over memory, which the search evaluates,
//! and the same in C for a reproducer. As in ACSL, integers do not overflow.

mod bounds;

use super::expr::{Binary, Builtin, CastType, Clause, Expr, Quantifier, Unary};
use super::grammar::{binary_syntax, builtin_name};
use super::scalars::Scalar;
use super::subject::Subject;
use super::tree::{binary, split_offset};
use crate::model::ctype::{Field, Kind, TypeId};
use crate::model::value::RETURN;

pub const RESULT: &str = "\\result";

#[derive(Clone, Debug)]
pub struct Postcondition {
    pub text: String,
    pub term: Term,
    /// Over the parameters and `return`.
    pub in_c: String,
    /// It reads memory as that was before the call.
    pub has_old: bool,
}

/// A number. A pointer is its address, and a truth is 0 or 1.
#[derive(Clone, Debug)]
pub enum Term {
    Int(i128),
    Real(f64),
    /// The variable of a quantifier, counted from the outermost.
    Bound(usize),
    /// The addresses of a parameter, of the result, and of one of the subject's globals.
    Param(usize),
    Result,
    Global(usize),
    /// `field` is there for a member, which may be a bit-field.
    Load {
        address: Box<Term>,
        ty: TypeId,
        field: Option<Field>,
        is_old: bool,
    },
    Unary(Unary, Box<Term>),
    Cast(Scalar, Box<Term>),
    Binary(Binary, Box<[Term; 2]>),
    Choice(Box<[Term; 3]>),
    /// The least and the greatest value of its variable, and its body.
    Quantified(Quantifier, Box<[Term; 3]>),
    /// Whether so many bytes from an address lie in one object.
    Valid {
        range: Box<[Term; 2]>,
        is_old: bool,
    },
    Length {
        string: Box<Term>,
        is_old: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Integer,
    Real,
    /// With what it points to, unless that is only bytes.
    Pointer(Option<TypeId>),
}

#[derive(Clone)]
struct Typed {
    term: Term,
    c: String,
    sort: Sort,
}

struct TypedPlace {
    address: Term,
    c: String,
    ty: TypeId,
    field: Option<Field>,
    /// It is a parameter or the result, which the call does not change.
    is_fixed: bool,
}

struct Compiler<'a> {
    subject: Subject<'a>,
    returns: TypeId,
    bound: Vec<String>,
    is_old: bool,
    has_old: bool,
}

type Compiled<T> = Result<T, String>;

/// An error says why the clause cannot be checked.
pub fn compile(clause: &Clause, subject: Subject<'_>, returns: TypeId) -> Compiled<Postcondition> {
    let mut compiler =
        Compiler { subject, returns, bound: Vec::new(), is_old: false, has_old: false };
    let Typed { term, c, .. } = compiler.value(&clause.expr)?;
    let in_c = without_brackets(&c).to_owned();
    Ok(Postcondition { text: clause.text.clone(), term, in_c, has_old: compiler.has_old })
}

/// Without a pair that goes round all of it.
fn without_brackets(c: &str) -> &str {
    let is_whole = |inner: &&str| {
        let change = |byte| i32::from(byte == b'(') - i32::from(byte == b')');
        inner.bytes().try_fold(0, |open, it| Some(open + change(it)).filter(|&n| n >= 0)).is_some()
    };
    c.strip_prefix('(').and_then(|it| it.strip_suffix(')')).filter(is_whole).unwrap_or(c)
}

fn integer(term: Term, c: String) -> Typed {
    Typed { term, c, sort: Sort::Integer }
}

fn operation(operator: Binary, left: Term, right: Term) -> Term {
    Term::Binary(operator, [left, right].into())
}

impl Compiler<'_> {
    fn stride(&self, to: Option<TypeId>) -> Term {
        Term::Int(to.map_or(1, |to| self.subject.types[to].size.max(1)).into())
    }

    fn in_state<T>(&mut self, builtin: Builtin, compile: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.is_old, builtin == Builtin::Old);
        let compiled = compile(self);
        self.is_old = outer;
        compiled
    }

    fn place(&mut self, expr: &Expr) -> Compiled<TypedPlace> {
        let Subject { types, params, globals } = self.subject;
        let whole = |address, c: &str, ty, is_fixed| TypedPlace {
            address,
            c: c.to_owned(),
            ty,
            field: None,
            is_fixed,
        };
        Ok(match expr {
            Expr::Name(name) if name == RESULT => whole(Term::Result, RETURN, self.returns, true),
            Expr::Name(name) => {
                let param = params.iter().position(|it| it.variable.name == *name);
                match (param, globals.iter().position(|it| it.name == *name)) {
                    (Some(at), _) => whole(Term::Param(at), name, params[at].variable.ty, true),
                    (_, Some(at)) => whole(Term::Global(at), name, globals[at].ty, false),
                    _ => {
                        return Err(format!(
                            "`{name}` is neither a parameter nor a global that the function uses"
                        ));
                    }
                }
            }
            Expr::Index(base, index) => {
                let (base, index) = (self.value(base)?, self.value(index)?);
                let (Sort::Pointer(Some(to)), Sort::Integer) = (base.sort, index.sort) else {
                    return Err(format!("`{expr}` is no element of a known type"));
                };
                let offset = operation(Binary::Multiply, index.term, self.stride(Some(to)));
                whole(
                    operation(Binary::Add, base.term, offset),
                    &format!("{}[{}]", base.c, index.c),
                    to,
                    false,
                )
            }
            Expr::Member(record, name) => {
                let record = self.place(record)?;
                let field = types.members(record.ty).into_iter().find(|field| field.name == *name);
                let field = field.ok_or_else(|| {
                    format!("`{}` has no member `{name}`", types[record.ty].spelling)
                })?;
                let address = operation(
                    Binary::Add,
                    record.address,
                    Term::Int((field.bit_offset / 8).into()),
                );
                // C cannot take the address of a bit-field, so the old value is that of its record.
                let c = match field.bit_width.is_some() && self.is_old && !record.is_fixed {
                    true => format!("KPATH_OLD({}).{name}", record.c),
                    false => format!("{}.{name}", record.c),
                };
                TypedPlace {
                    address,
                    c,
                    ty: field.ty,
                    field: Some(field),
                    is_fixed: record.is_fixed,
                }
            }
            Expr::Call(state @ (Builtin::Old | Builtin::Here), inner)
                if (*state == Builtin::Old) == self.is_old =>
            {
                self.place(&inner[0])?
            }
            _ => return Err(format!("`{expr}` is not a place in memory")),
        })
    }

    fn load(
        &mut self,
        TypedPlace { address, mut c, ty: id, field, is_fixed }: TypedPlace,
    ) -> Compiled<Typed> {
        let ty = &self.subject.types[id];
        let pointer =
            |to: TypeId| Sort::Pointer(Some(to).filter(|&to| self.subject.types[to].size > 0));
        let sort = match ty.kind {
            Kind::Array { of, .. } => return Ok(Typed { term: address, c, sort: pointer(of) }),
            Kind::Pointer { to, .. } => pointer(to),
            Kind::Float if ty.size <= 8 => Sort::Real,
            _ if ty.is_integer() && ty.size <= 8 => Sort::Integer,
            _ => return Err(format!("a value of the type `{}` cannot be compared", ty.spelling)),
        };
        let is_old = self.is_old && !is_fixed;
        self.has_old |= is_old;
        if is_old && field.as_ref().is_none_or(|field| field.bit_width.is_none()) {
            c = format!("KPATH_OLD({c})");
        }
        let c = match sort {
            Sort::Integer if !ty.is_signed() => format!("(kpath_int){c}"),
            Sort::Real => format!("(double){c}"),
            _ => ty.read_from(&c),
        };
        Ok(Typed { term: Term::Load { address: address.into(), ty: id, field, is_old }, c, sort })
    }

    fn value(&mut self, expr: &Expr) -> Compiled<Typed> {
        Ok(match expr {
            Expr::Int(n) => integer(
                Term::Int(*n),
                match (i64::try_from(n.unsigned_abs()), u64::try_from(n.unsigned_abs())) {
                    (Ok(_), _) => format!("{n}"),
                    (_, Ok(size)) => {
                        format!("({}(kpath_int){size}u)", if *n < 0 { "-" } else { "" })
                    }
                    _ => return Err(format!("{n} has more than 64 bits")),
                },
            ),
            Expr::Real(x) => Typed { term: Term::Real(*x), c: format!("{x:?}"), sort: Sort::Real },
            Expr::Unknown => return Err("its value is not known".to_owned()),
            Expr::Null => Typed { term: Term::Int(0), c: "NULL".into(), sort: Sort::Pointer(None) },
            Expr::Name(name) if self.bound.contains(name) => {
                let at = self.bound.iter().rposition(|it| it == name).unwrap_or_default();
                integer(Term::Bound(at), format!("kpath_i{at}"))
            }
            Expr::Name(_) | Expr::Index(..) | Expr::Member(..) => {
                self.place(expr).and_then(|it| self.load(it))?
            }
            Expr::Address(inner) => {
                let TypedPlace { address, c, ty, .. } = self.place(inner)?;
                Typed { term: address, c: format!("(&{c})"), sort: Sort::Pointer(Some(ty)) }
            }
            Expr::Unary(operator, operand) => {
                let Typed { term, c, sort } = self.value(operand)?;
                let (c, sort) = match (operator, sort) {
                    (Unary::Not, _) => (format!("!{c}"), Sort::Integer),
                    (Unary::Negate, Sort::Real) => (format!("-({c})"), sort),
                    (Unary::Negate, Sort::Integer) => (format!("-(kpath_int){c}"), sort),
                    (Unary::Complement, Sort::Integer) => (format!("~{c}"), sort),
                    _ => return Err(format!("`{expr}` has no meaning")),
                };
                Typed { term: Term::Unary(*operator, term.into()), c, sort }
            }
            Expr::Cast(to, operand) => self.cast(to, operand)?,
            Expr::Binary(operator, left, right) => {
                let (left, right) = (self.value(left)?, self.value(right)?);
                self.binary(*operator, left, right)
                    .ok_or_else(|| format!("`{expr}` has no meaning"))?
            }
            Expr::Choice(test, yes, no) => {
                let (test, yes, no) = (self.value(test)?, self.value(yes)?, self.value(no)?);
                let sort = if no.sort == Sort::Real || yes.sort == Sort::Pointer(None) {
                    no.sort
                } else {
                    yes.sort
                };
                let c = format!("({} ? {} : {})", test.c, yes.c, no.c);
                Typed { term: Term::Choice([test.term, yes.term, no.term].into()), c, sort }
            }
            Expr::Range(..) => {
                return Err("a range can stand only in `\\valid`; use `\\forall`".into());
            }
            Expr::Call(builtin, arguments) => self.call(*builtin, arguments)?,
            Expr::Quantified(quantifier, names, body) => {
                self.quantified(*quantifier, names, body)?
            }
        })
    }

    fn cast(&mut self, to: &CastType, operand: &Expr) -> Compiled<Typed> {
        let Typed { term, c, sort } = self.value(operand)?;
        Ok(match (to, sort) {
            (CastType::Scalar(to), Sort::Integer | Sort::Real) => {
                let (name, sort) = match *to {
                    Scalar::Int { bits, signed } => (
                        format!("kpath_int)(__{}INT{bits}_TYPE__", if signed { "" } else { "U" }),
                        Sort::Integer,
                    ),
                    Scalar::Bool => ("_Bool".into(), Sort::Integer),
                    Scalar::Integer => ("kpath_int".into(), Sort::Integer),
                    Scalar::Float { bytes: 4 } => ("double)(float".into(), Sort::Real),
                    Scalar::Float { .. } | Scalar::Real => ("double".into(), Sort::Real),
                };
                Typed { term: Term::Cast(*to, term.into()), c: format!("({name}){c}"), sort }
            }
            (CastType::Pointer(to), Sort::Pointer(_))
                if to.ends_with("char") || to.ends_with("void") =>
            {
                Typed { term, c: format!("((const char *){c})"), sort: Sort::Pointer(None) }
            }
            _ => return Err("a pointer can be cast only to `char *` or `void *`".into()),
        })
    }

    fn binary(&self, operator: Binary, left: Typed, right: Typed) -> Option<Typed> {
        use Binary::*;
        use Sort::{Integer, Pointer, Real};
        let (symbol, a, b) = (binary_syntax(operator).0, &left.c, &right.c);
        let (mut terms, mut divisor) = ([left.term.clone(), right.term.clone()], None);
        let plain = format!("({a} {symbol} {b})");
        let (c, sort) = match (operator, left.sort, right.sort) {
            (And | Or, ..) => (plain, Integer),
            (Implies, ..) => (format!("(!{a} || {b})"), Integer),
            (Equivalent, ..) => (format!("(!{a} == !{b})"), Integer),
            (Less | LessEqual | Greater | GreaterEqual | Equal | NotEqual, Pointer(_), _)
            | (Less | LessEqual | Greater | GreaterEqual | Equal | NotEqual, _, Pointer(_)) => {
                (format!("((kpath_pointer){a} {symbol} (kpath_pointer){b})"), Integer)
            }
            (Less | LessEqual | Greater | GreaterEqual | Equal | NotEqual, ..) => (plain, Integer),
            (Add, Integer, Pointer(_)) => return self.binary(Add, right, left),
            (Add | Subtract, Pointer(to), Integer) => {
                terms[1] = operation(Multiply, right.term, self.stride(to));
                (plain, left.sort)
            }
            (Subtract, Pointer(to), Pointer(_)) => {
                divisor = Some(self.stride(to));
                (plain, Integer)
            }
            (_, Integer, Integer) => (format!("((kpath_int){a} {symbol} {b})"), Integer),
            (Add | Subtract | Multiply | Divide, Real | Integer, Real | Integer) => (plain, Real),
            _ => return None,
        };
        let term = Term::Binary(operator, terms.into());
        Some(Typed {
            term: divisor.into_iter().fold(term, |term, by| operation(Divide, term, by)),
            c,
            sort,
        })
    }

    fn call(&mut self, builtin: Builtin, arguments: &[Expr]) -> Compiled<Typed> {
        let first = || arguments[0].clone();
        let choice =
            |test, yes: Expr, no: Expr| Expr::Choice(Box::new(test), yes.into(), no.into());
        let rewritten = match builtin {
            Builtin::Old | Builtin::Here => {
                return self.in_state(builtin, |it| it.value(&arguments[0]));
            }
            Builtin::Valid | Builtin::ValidRead => return self.valid(&arguments[0]),
            Builtin::Len => return self.length(&arguments[0]),
            Builtin::ValidString => {
                let length = Expr::Call(Builtin::Len, vec![first()]);
                let is_there = Expr::Call(Builtin::Valid, vec![first()]);
                binary(Binary::And, is_there, binary(Binary::GreaterEqual, length, Expr::Int(0)))
            }
            Builtin::Abs => {
                let negated = Expr::Unary(Unary::Negate, first().into());
                choice(binary(Binary::Less, first(), Expr::Int(0)), negated, first())
            }
            Builtin::Min | Builtin::Max => {
                let relation = if builtin == Builtin::Min { Binary::Less } else { Binary::Greater };
                choice(
                    binary(relation, first(), arguments[1].clone()),
                    first(),
                    arguments[1].clone(),
                )
            }
            Builtin::IsNan => binary(Binary::NotEqual, first(), first()),
            Builtin::IsFinite => {
                binary(Binary::Equal, binary(Binary::Subtract, first(), first()), Expr::Int(0))
            }
            Builtin::SizeOf => {
                let ty = self.place(&arguments[0])?.ty;
                Expr::Int(self.subject.types[ty].size.into())
            }
            Builtin::Separated | Builtin::Initialized | Builtin::Sorted => {
                return Err(format!(
                    "`{}` is not supported in a postcondition",
                    builtin_name(builtin)
                ));
            }
        };
        self.value(&rewritten)
    }

    fn valid(&mut self, locations: &Expr) -> Compiled<Typed> {
        let (first, count) = match split_offset(locations.clone()) {
            (base, Some(Expr::Range(lo, hi))) => {
                let count =
                    binary(Binary::Add, binary(Binary::Subtract, *hi, *lo.clone()), Expr::Int(1));
                (binary(Binary::Add, base, *lo), count)
            }
            _ => (locations.clone(), Expr::Int(1)),
        };
        let (first, count) = (self.value(&first)?, self.value(&count)?);
        let Sort::Pointer(to) = first.sort else {
            return Err(format!("`{locations}` is not a pointer"));
        };
        let size = to.map_or(1, |to| self.subject.types[to].size);
        // A native build cannot tell what was valid before, only that it was not null.
        let c = match self.is_old {
            true => format!("({} <= 0 || {})", count.c, first.c),
            false => format!("kpath_valid({}, {} * {size})", first.c, count.c),
        };
        self.has_old |= self.is_old;
        let range = [first.term, operation(Binary::Multiply, count.term, self.stride(to))].into();
        Ok(integer(Term::Valid { range, is_old: self.is_old }, c))
    }

    fn length(&mut self, string: &Expr) -> Compiled<Typed> {
        let Typed { term, c, sort } = self.value(string)?;
        if !matches!(sort, Sort::Pointer(Some(to)) if self.subject.types[to].size == 1) {
            return Err(format!("`{string}` is not a string"));
        }
        self.has_old |= self.is_old;
        let c = format!("kpath_length({c}, {})", u8::from(self.is_old));
        Ok(integer(Term::Length { string: term.into(), is_old: self.is_old }, c))
    }

    fn quantified(
        &mut self,
        quantifier: Quantifier,
        names: &[String],
        body: &Expr,
    ) -> Compiled<Typed> {
        let Some((name, later)) = names.split_first() else { return self.value(body) };
        let unbounded =
            || format!("`{name}` needs a lower and an upper bound, as in `0 <= {name} < n`");
        let [lo, hi] = bounds::of(name, later, quantifier, body).ok_or_else(unbounded)?;
        let (lo, hi, variable) =
            (self.value(&lo)?, self.value(&hi)?, format!("kpath_i{}", self.bound.len()));
        if (lo.sort, hi.sort) != (Sort::Integer, Sort::Integer) {
            return Err(format!("`{name}` does not range over integers"));
        }
        self.bound.push(name.clone());
        let body = self.quantified(quantifier, later, body)?;
        self.bound.pop();
        let name = if quantifier == Quantifier::ForAll { "KPATH_FOR_ALL" } else { "KPATH_EXISTS" };
        let c = format!("{name}({variable}, {}, {}, {})", lo.c, hi.c, body.c);
        Ok(integer(Term::Quantified(quantifier, [lo.term, hi.term, body.term].into()), c))
    }
}
