//! Prints a syntax tree as text that parses back to it, with no needless parentheses.

use std::fmt::{Display, Formatter, Result};

use super::expr::{Binary, Builtin, CastType, Expr, Quantifier, Unary};
use super::grammar::{self, CHOICE, POSTFIX, PREFIX, Precedence};

/// An expression in its context.
struct Placed<'a> {
    expr: &'a Expr,
    /// The lowest level that needs no parentheses here.
    lowest: Precedence,
    /// No operator follows that the body of a quantifier would swallow.
    last: bool,
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter) -> Result {
        placed(self, CHOICE, true).fmt(f)
    }
}

fn placed(expr: &Expr, lowest: Precedence, last: bool) -> Placed<'_> {
    Placed { expr, lowest, last }
}

impl Placed<'_> {
    fn needs_parentheses(&self) -> bool {
        let level = match self.expr {
            Expr::Range(..) => return true,
            Expr::Quantified(..) => return !self.last,
            Expr::Choice(..) => CHOICE,
            Expr::Binary(operator, ..) => grammar::binary_syntax(*operator).1,
            // A number may have a sign, and would run into a following `.`.
            Expr::Unary(..) | Expr::Address(_) | Expr::Int(_) | Expr::Real(_) => PREFIX,
            Expr::Cast(..) | Expr::Call(Builtin::SizeOf, _) => PREFIX,
            _ => POSTFIX,
        };
        level < self.lowest
    }
}

impl Display for Placed<'_> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        if !self.needs_parentheses() {
            return bare(self.expr, self.last, f);
        }
        f.write_str("(")?;
        bare(self.expr, true, f)?;
        f.write_str(")")
    }
}

fn bare(expr: &Expr, last: bool, f: &mut Formatter) -> Result {
    let base = |expr| placed(expr, POSTFIX, false);
    match expr {
        Expr::Int(value) => write!(f, "{value}"),
        Expr::Real(value) => write!(f, "{value:?}"),
        Expr::Unknown => f.write_str("?"),
        Expr::Null => f.write_str("\\null"),
        Expr::Name(name) => f.write_str(name),
        Expr::Index(array, index) => {
            write!(f, "{}[", base(array))?;
            bare(index, true, f)?;
            f.write_str("]")
        }
        Expr::Member(record, field) => match pointer_to(record) {
            Some(pointer) => write!(f, "{}->{field}", base(pointer)),
            None => write!(f, "{}.{field}", base(record)),
        },
        Expr::Address(operand) | Expr::Unary(_, operand) => {
            write!(f, "{}{}", prefix(expr), placed(operand, PREFIX, last))
        }
        Expr::Cast(CastType::Scalar(to), operand) => write!(f, "({to}){}", base(operand)),
        Expr::Cast(CastType::Pointer(to), operand) => write!(f, "({to} *){}", base(operand)),
        Expr::Binary(operator, left, right) => {
            let (symbol, _) = grammar::binary_syntax(*operator);
            let levels = grammar::operand_levels(*operator);
            let (left, right) = (placed(left, levels.0, false), placed(right, levels.1, last));
            write!(f, "{left} {symbol} {right}")
        }
        Expr::Choice(test, then, otherwise) => {
            let test = placed(test, CHOICE + 1, false);
            write!(f, "{test} ? {then} : {}", placed(otherwise, CHOICE, last))
        }
        Expr::Range(low, high) => write!(f, "{low} .. {high}"),
        Expr::Call(builtin, arguments) => {
            let arguments: Vec<_> = arguments.iter().map(Expr::to_string).collect();
            write!(f, "{}({})", grammar::builtin_name(*builtin), arguments.join(", "))
        }
        Expr::Quantified(quantifier, names, body) => {
            let keyword = match quantifier {
                Quantifier::ForAll => "\\forall",
                Quantifier::Exists => "\\exists",
            };
            write!(f, "{keyword} integer {}; {body}", names.join(", "))
        }
    }
}

/// With a space where two signs would read as `--` or `&&`.
fn prefix(expr: &Expr) -> &'static str {
    match expr {
        Expr::Unary(Unary::Not, _) => "!",
        Expr::Unary(Unary::Complement, _) => "~",
        Expr::Unary(_, operand) if matches!(**operand, Expr::Unary(Unary::Negate, _)) => "- ",
        Expr::Unary(..) => "-",
        Expr::Address(operand) if matches!(**operand, Expr::Address(_)) => "& ",
        _ => "&",
    }
}

/// The `p` of `p[0]`, unless it is a sum: `(p + i)->f` reads back as `p[i].f`.
fn pointer_to(record: &Expr) -> Option<&Expr> {
    let Expr::Index(pointer, index) = record else {
        return None;
    };
    let is_sum = matches!(**pointer, Expr::Binary(Binary::Add | Binary::Subtract, ..));
    (**index == Expr::Int(0) && !is_sum).then_some(pointer)
}
