//! Reads the types that a clause names: in casts, in `sizeof` and after a quantifier.

use super::expr::{Builtin, CastType, Expr};
use super::lexer::TokenKind;
use super::scalars::Scalar;
use super::token_stream::{Parsed, TokenStream};

pub const POINTER_SIZE: u32 = 8;
/// Far more than a contract needs. Each unsigned variable makes the tree one level deeper.
const MAX_BINDERS: usize = 32;

/// A variable of a quantifier.
pub struct Binder<'a> {
    pub name: &'a str,
    pub unsigned: bool,
}

/// Reads `(type)`, or nothing if something else comes next.
pub fn parenthesised_type(tokens: &mut TokenStream<'_>) -> Parsed<Option<CastType>> {
    if tokens.peek(0) != "(" {
        return Ok(None);
    }
    let words = tokens.words(1);
    let stars = tokens
        .ahead()
        .skip(1 + words.len())
        .take_while(|token| matches!(token.text, "*" | "const" | "volatile" | "restrict"))
        .count();
    let close = 1 + words.len() + stars;
    if words.is_empty() || tokens.peek(close) != ")" {
        return Ok(None);
    }
    let value_follows = tokens.ahead().nth(close + 1).is_some_and(|token| {
        token.kind != TokenKind::Symbol || matches!(token.text, "(" | "!" | "~")
    });
    let ty = match Scalar::named(&words) {
        _ if stars > 0 => {
            let inner = (1 + words.len()..close).filter(|&at| tokens.peek(at) == "*").skip(1);
            CastType::Pointer(words.join(" ") + &" *".repeat(inner.count()))
        }
        // C code is free to call a variable `real` or `integer`.
        Some(Scalar::Integer | Scalar::Real) if !value_follows => return Ok(None),
        Some(scalar) => CastType::Scalar(scalar),
        None if value_follows || words.len() > 1 => {
            return Err(format!("the type `{}` is not known", words.join(" ")));
        }
        None => return Ok(None),
    };
    tokens.skip(close + 1);
    Ok(Some(ty))
}

/// Reads the `(type)` after a `sizeof`, or nothing if that may be a variable.
pub fn size_of(tokens: &mut TokenStream<'_>) -> Parsed<Option<Expr>> {
    if let [tag @ ("struct" | "union" | "enum"), name] = tokens.words(1)[..]
        && (tokens.peek(0), tokens.peek(3)) == ("(", ")")
    {
        tokens.skip(4);
        return Ok(Some(Expr::Call(Builtin::SizeOf, vec![Expr::Name(format!("{tag} {name}"))])));
    }
    let size = match parenthesised_type(tokens)? {
        Some(CastType::Scalar(scalar)) => scalar.size().ok_or(format!("`{scalar}` has no size"))?,
        Some(CastType::Pointer(_)) => POINTER_SIZE,
        None => return Ok(None),
    };
    Ok(Some(Expr::Int(size.into())))
}

/// Reads a quantifier's variables, up to the `;`. A typedef passes for an integer.
pub fn binders<'a>(tokens: &mut TokenStream<'a>) -> Parsed<Vec<Binder<'a>>> {
    let mut binders = Vec::new();
    let mut scalar = None;
    while binders.len() < MAX_BINDERS {
        let words = tokens.words(0);
        let type_words = &words[..words.len().saturating_sub(1)];
        if !type_words.is_empty() {
            scalar = Scalar::named(type_words);
        }
        if scalar.is_some_and(Scalar::is_floating)
            || matches!(type_words, ["struct" | "union", ..])
            || tokens.peek(words.len()) == "*"
        {
            return Err("only integers can be quantified over".into());
        }
        tokens.skip(type_words.len());
        let unsigned = scalar.is_some_and(Scalar::is_unsigned);
        binders.push(Binder { name: tokens.identifier()?, unsigned });
        if !tokens.eat(",") {
            return tokens.expect(";").map(|()| binders);
        }
    }
    Err(format!("a quantifier takes at most {MAX_BINDERS} variables"))
}
