//! The tokens of one clause to its syntax tree, by precedence climbing.

mod bindings;
mod types;

use super::expr::{Binary, Expr, Macros, Quantifier, Unary};
use super::grammar::{self, CHOICE, COMPARISON, EXCLUSIVE_OR, Level};
use super::lexer::{Kind, Token};
use super::macros::expand;
use super::tree::{self, TOO_DEEP, binary, bounded};

pub use bindings::Definition;

/// Bounds the recursion; a pair of parentheses counts twice.
const MAX_NESTING: usize = 300;
/// Nodes and tokens that chains, `\let` and predicates may copy in one clause.
const MAX_COPIED: usize = 20_000;

/// The error is the reason to reject the clause.
type Parsed<T = Expr> = Result<T, String>;

struct Parser<'a> {
    /// What is left to read, the next token last.
    tokens: Vec<Token<'a>>,
    macros: &'a Macros,
    definitions: &'a [Definition<'a>],
    /// What each bound name stands for, the innermost last.
    scope: Vec<(&'a str, Expr)>,
    /// The definitions that are being expanded, by name and arity.
    expanding: Vec<(&'a str, usize)>,
    /// Between `?` and `:`, where `name :` is no label.
    awaits_colon: bool,
    nesting: usize,
    copied: usize,
}

pub fn parse(tokens: &[Token], macros: &Macros, definitions: &[Definition]) -> Parsed {
    let mut parser = Parser {
        tokens: Vec::new(),
        macros,
        definitions,
        scope: Vec::new(),
        expanding: Vec::new(),
        awaits_colon: false,
        nesting: 0,
        copied: 0,
    };
    parser.whole(expand(tokens, macros)?)
}

impl<'a> Parser<'a> {
    fn ahead(&self) -> impl Iterator<Item = &Token<'a>> {
        self.tokens.iter().rev()
    }

    /// The text of a token ahead; empty past the end.
    fn peek(&self, distance: usize) -> &'a str {
        self.ahead().nth(distance).map_or("", |token| token.text)
    }

    fn skip(&mut self, count: usize) {
        self.tokens.truncate(self.tokens.len().saturating_sub(count));
    }

    fn eat(&mut self, text: &str) -> bool {
        self.tokens.pop_if(|token| token.text == text).is_some()
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) {
            return Ok(());
        }
        Err(self.unexpected(&format!("`{text}`")))
    }

    fn identifier(&mut self) -> Parsed<&'a str> {
        let token = self.tokens.pop_if(|token| token.is_identifier());
        Ok(token.ok_or_else(|| self.unexpected("a name"))?.text)
    }

    fn unexpected(&self, wanted: &str) -> String {
        let Some(token) = self.tokens.last() else {
            return format!("expected {wanted} at the end");
        };
        let found = token.written;
        match token.text {
            "=" => "`=` is not a comparison; write `==`".into(),
            "{" => "sets are not supported".into(),
            "\\in" | "∈" | "-->" | "<-->" => format!("`{found}` is not supported"),
            _ if found.starts_with('"') => "strings are not supported".into(),
            _ if token.kind == Kind::Other && found.chars().count() > 1 => {
                format!("the constant `{found}` is malformed or out of range")
            }
            _ => format!("expected {wanted}, found `{found}`"),
        }
    }

    fn spend(&mut self, copies: usize) -> Parsed<()> {
        self.copied += copies;
        if self.copied > MAX_COPIED {
            return Err("the clause is too large once it is written out".into());
        }
        Ok(())
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        if self.nesting == MAX_NESTING {
            return Err(TOO_DEEP.into());
        }
        self.nesting += 1;
        let expr = parse(self)?;
        self.nesting -= 1;
        bounded(expr)
    }

    /// Reads all of `tokens` as one expression, then goes back to what was being read.
    fn whole(&mut self, mut tokens: Vec<Token<'a>>) -> Parsed {
        tokens.reverse();
        let outer = std::mem::replace(&mut self.tokens, tokens);
        let expr = self.enclosed(false)?;
        if !self.tokens.is_empty() {
            return Err(self.unexpected("an operator"));
        }
        self.tokens = outer;
        Ok(expr)
    }

    fn enclosed(&mut self, awaits_colon: bool) -> Parsed {
        let outer = std::mem::replace(&mut self.awaits_colon, awaits_colon);
        let expr = self.expression(CHOICE);
        self.awaits_colon = outer;
        expr
    }

    /// An expression whose operators all have at least the level `lowest`.
    fn expression(&mut self, lowest: Level) -> Parsed {
        self.nested(|parser| {
            let mut left = parser.operand()?;
            while parser.next_level().is_some_and(|level| level >= lowest) {
                left = bounded(parser.infix(left)?)?;
            }
            Ok(left)
        })
    }

    fn next_level(&self) -> Option<Level> {
        match self.peek(0) {
            "?" => Some(CHOICE),
            "^^" => Some(EXCLUSIVE_OR),
            symbol => Some(grammar::binary_syntax(grammar::binary_named(symbol)?).1),
        }
    }

    fn infix(&mut self, left: Expr) -> Parsed {
        if self.next_level() == Some(COMPARISON) {
            return self.chain(left);
        }
        let symbol = self.peek(0);
        self.skip(1);
        if let Some(operator) = grammar::binary_named(symbol) {
            let right = self.expression(grammar::operand_levels(operator).1)?;
            Ok(binary(operator, left, right))
        } else if symbol == "^^" {
            let same = binary(Binary::Equivalent, left, self.expression(EXCLUSIVE_OR + 1)?);
            Ok(Expr::Unary(Unary::Not, same.into()))
        } else {
            let then = self.enclosed(true)?;
            self.expect(":")?;
            let otherwise = self.expression(CHOICE)?;
            Ok(Expr::Choice(left.into(), then.into(), otherwise.into()))
        }
    }

    fn comparison(&mut self) -> Option<Binary> {
        let operator = grammar::binary_named(self.peek(0))?;
        (self.next_level() == Some(COMPARISON)).then(|| {
            self.skip(1);
            operator
        })
    }

    /// As in ACSL, a chain runs one way and holds no `!=`.
    fn chain(&mut self, mut left: Expr) -> Parsed {
        let (mut rises, mut falls, mut differs) = (false, false, false);
        let mut links = None;
        while let Some(operator) = self.comparison() {
            rises |= matches!(operator, Binary::Less | Binary::LessEqual);
            falls |= matches!(operator, Binary::Greater | Binary::GreaterEqual);
            differs |= operator == Binary::NotEqual;
            if links.is_some() && (rises && falls || differs) {
                return Err("these comparisons do not chain; use `&&` or parentheses".into());
            }
            let right = self.expression(COMPARISON + 1)?;
            if links.is_some() {
                self.spend(tree::size(&left))?;
            }
            let link = binary(operator, left, right.clone());
            links = Some(match links {
                Some(earlier) => bounded(binary(Binary::And, earlier, link))?,
                None => link,
            });
            left = right;
        }
        Ok(links.unwrap_or(left))
    }

    fn operand(&mut self) -> Parsed {
        self.nested(|parser| {
            if !parser.awaits_colon && parser.peek(1) == ":" && parser.ahead().take(1).any(is_label)
            {
                parser.skip(2);
                return parser.expression(CHOICE);
            }
            let build: fn(Expr) -> Expr = match parser.peek(0) {
                "+" => |operand| operand,
                "-" => tree::negate,
                "!" => |operand| Expr::Unary(Unary::Not, operand.into()),
                "~" => |operand| Expr::Unary(Unary::Complement, operand.into()),
                "*" => tree::dereference,
                "&" => |operand| Expr::Address(operand.into()),
                "\\forall" => return parser.quantified(Quantifier::ForAll),
                "\\exists" => return parser.quantified(Quantifier::Exists),
                "\\let" => return parser.let_binding(),
                "sizeof" => return parser.size_of(),
                _ => return parser.cast_or_postfix(),
            };
            parser.skip(1);
            parser.operand().map(build)
        })
    }

    fn postfix(&mut self) -> Parsed {
        let mut expr = self.primary()?;
        loop {
            expr = bounded(if self.eat("[") {
                Expr::Index(expr.into(), self.bracketed("]")?.into())
            } else if self.eat(".") {
                Expr::Member(expr.into(), self.identifier()?.into())
            } else if self.eat("->") {
                Expr::Member(tree::dereference(expr).into(), self.identifier()?.into())
            } else {
                return Ok(expr);
            })?;
        }
    }

    /// An expression or a range, and the bracket that closes it.
    fn bracketed(&mut self, close: &str) -> Parsed {
        const OPEN_RANGE: &str = "a range needs both of its bounds";
        if self.peek(0) == ".." {
            return Err(OPEN_RANGE.into());
        }
        let mut expr = self.enclosed(false)?;
        if self.eat("..") {
            if self.peek(0) == close {
                return Err(OPEN_RANGE.into());
            }
            expr = Expr::Range(expr.into(), self.enclosed(false)?.into());
        }
        self.expect(close)?;
        Ok(expr)
    }

    fn primary(&mut self) -> Parsed {
        if self.eat("(") {
            return self.bracketed(")");
        }
        let expr = match self.tokens.last().map(|token| (token.kind, token.text)) {
            Some((Kind::Int(value), _)) => Expr::Int(value),
            Some((Kind::Real(value), _)) => Expr::Real(value),
            Some((_, "\\true")) => Expr::Int(1),
            Some((_, "\\false")) => Expr::Int(0),
            Some((_, "\\null" | "NULL")) => Expr::Null,
            Some((Kind::Word, name)) => {
                self.skip(1);
                return self.name_or_call(name);
            }
            _ => return Err(self.unexpected("a value")),
        };
        self.skip(1);
        Ok(expr)
    }
}

/// Whether the token can name a predicate, as in `size_ok: 0 <= n`.
pub fn is_label(token: &Token) -> bool {
    token.is_identifier() || token.text.starts_with('"')
}
