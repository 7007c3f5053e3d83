//! Where a clause names a type: casts and `sizeof`.

use super::{Parsed, Parser};
use crate::contract::expr::Expr;
use crate::contract::lexer::Kind;
use crate::contract::scalars::Scalar;
use crate::contract::tree;

const POINTER_SIZE: u32 = 8;

enum Type {
    Scalar(Scalar),
    Pointer,
}

impl<'a> Parser<'a> {
    pub(super) fn cast_or_postfix(&mut self) -> Parsed {
        let Some(target) = self.parenthesised_type()? else {
            return self.postfix();
        };
        Ok(match (target, self.operand()?) {
            (Type::Scalar(scalar), operand) => tree::cast(scalar, operand),
            (Type::Pointer, Expr::Int(0)) => Expr::Null,
            (Type::Pointer, operand) => operand,
        })
    }

    pub(super) fn size_of(&mut self) -> Parsed {
        self.skip(1);
        let size = match self.parenthesised_type()? {
            Some(Type::Scalar(scalar)) => scalar.size(),
            Some(Type::Pointer) => Some(POINTER_SIZE),
            None => None,
        };
        size.map(|size| Expr::Int(size.into()))
            .ok_or_else(|| "`sizeof` is supported only of standard types and pointer types".into())
    }

    /// The run of identifiers that begins `distance` tokens ahead.
    pub(super) fn words(&self, distance: usize) -> Vec<&'a str> {
        let run = self.ahead().skip(distance).take_while(|token| token.is_identifier());
        run.map(|token| token.text).collect()
    }

    /// Reads `(type)`, or nothing if something else comes next.
    fn parenthesised_type(&mut self) -> Parsed<Option<Type>> {
        if self.peek(0) != "(" {
            return Ok(None);
        }
        let words = self.words(1);
        let stars = self
            .ahead()
            .skip(1 + words.len())
            .take_while(|token| matches!(token.text, "*" | "const" | "volatile" | "restrict"))
            .count();
        let close = 1 + words.len() + stars;
        if words.is_empty() || self.peek(close) != ")" {
            return Ok(None);
        }
        let value_follows = self.ahead().nth(close + 1).is_some_and(|token| {
            token.kind != Kind::Symbol || matches!(token.text, "(" | "!" | "~")
        });
        let target = match Scalar::named(&words) {
            _ if stars > 0 => Type::Pointer,
            // C code is free to call a variable `real` or `integer`.
            Some(Scalar::Integer | Scalar::Real) if !value_follows => return Ok(None),
            Some(scalar) => Type::Scalar(scalar),
            None if value_follows || words.len() > 1 => {
                return Err(format!("the type `{}` is not known", words.join(" ")));
            }
            None => return Ok(None),
        };
        self.skip(close + 1);
        Ok(Some(target))
    }
}
