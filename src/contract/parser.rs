//! The tokens of one clause to its syntax tree, by precedence climbing.

use super::expr::{Binary, Builtin, CastType, Expr, Macros, Quantifier, Unary};
use super::grammar::{self, CHOICE, COMPARISON, EXCLUSIVE_OR, Precedence};
use super::lexer::{Token, TokenKind, one_line};
use super::macros::expand;
use super::postcondition::RESULT;
use super::token_stream::{Parsed, TokenStream};
use super::tree::{self, TOO_DEEP, binary, bounded};
use super::type_names::{self, Binder};

/// Keeps the parser's recursion within a thread's stack. A pair of parentheses counts twice.
const MAX_NESTING: usize = 300;
/// Nodes and tokens that chains, `\let` and predicates may copy in one clause. Each can double a
/// tree, so a short clause could otherwise fill the memory.
const MAX_COPIED: usize = 20_000;

/// `predicate name(params) = body;`, or a `logic` function of the same form.
pub struct LogicDefinition<'a> {
    pub name: &'a str,
    pub labels: Vec<&'a str>,
    pub params: Vec<&'a str>,
    pub body: &'a [Token<'a>],
}

/// The memory that a part of a postcondition reads: [`Builtin::Old`] or [`Builtin::Here`]. A
/// precondition sees only one.
pub type Moment = Option<Builtin>;

pub fn in_state(state: Moment, expr: Expr) -> Expr {
    match (state, expr) {
        (None, expr) | (_, expr @ (Expr::Int(_) | Expr::Real(_) | Expr::Null)) => expr,
        (Some(state), expr) => Expr::Call(state, vec![expr]),
    }
}

struct Parser<'a> {
    state: Moment,
    /// Those of the definition that is being expanded.
    labels: Vec<(&'a str, Moment)>,
    tokens: TokenStream<'a>,
    macros: &'a Macros,
    definitions: &'a [LogicDefinition<'a>],
    /// What each bound name stands for, the innermost last.
    scope: Vec<(&'a str, Expr)>,
    /// The definitions that are being expanded, by name and arity.
    expanding: Vec<(&'a str, usize)>,
    /// Between `?` and `:`, where `name :` is no label.
    awaits_colon: bool,
    nesting: usize,
    copied: usize,
}

pub fn parse(
    tokens: &[Token],
    macros: &Macros,
    definitions: &[LogicDefinition],
    state: Moment,
) -> Parsed<Expr> {
    let mut parser = Parser {
        state,
        labels: Vec::new(),
        tokens: TokenStream::default(),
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
    /// Counts copied nodes or tokens against [`MAX_COPIED`].
    fn spend(&mut self, copies: usize) -> Parsed<()> {
        self.copied += copies;
        if self.copied > MAX_COPIED {
            return Err("the clause is too large once it is written out".into());
        }
        Ok(())
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<Expr>) -> Parsed<Expr> {
        if self.nesting == MAX_NESTING {
            return Err(TOO_DEEP.into());
        }
        self.nesting += 1;
        let expr = parse(self)?;
        self.nesting -= 1;
        bounded(expr)
    }

    /// Reads all of `tokens` as one expression, then goes back to what was being read.
    fn whole(&mut self, tokens: Vec<Token<'a>>) -> Parsed<Expr> {
        let outer = std::mem::replace(&mut self.tokens, TokenStream::new(tokens));
        let expr = self.enclosed(false)?;
        if !self.tokens.is_empty() {
            return Err(self.tokens.unexpected("an operator"));
        }
        self.tokens = outer;
        Ok(expr)
    }

    /// An expression with any operators, as between brackets.
    fn enclosed(&mut self, awaits_colon: bool) -> Parsed<Expr> {
        let outer = std::mem::replace(&mut self.awaits_colon, awaits_colon);
        let expr = self.expression(CHOICE);
        self.awaits_colon = outer;
        expr
    }

    /// An expression whose operators all have at least the level `lowest`.
    fn expression(&mut self, lowest: Precedence) -> Parsed<Expr> {
        self.nested(|parser| {
            let mut left = parser.operand()?;
            while parser.next_level().is_some_and(|level| level >= lowest) {
                left = bounded(parser.infix(left)?)?;
            }
            Ok(left)
        })
    }

    fn next_level(&self) -> Option<Precedence> {
        match self.tokens.peek(0) {
            "?" => Some(CHOICE),
            "^^" => Some(EXCLUSIVE_OR),
            symbol => Some(grammar::binary_syntax(grammar::binary_named(symbol)?).1),
        }
    }

    fn infix(&mut self, left: Expr) -> Parsed<Expr> {
        if self.next_level() == Some(COMPARISON) {
            return self.chain(left);
        }
        let symbol = self.tokens.peek(0);
        self.tokens.skip(1);
        if let Some(operator) = grammar::binary_named(symbol) {
            let right = self.expression(grammar::operand_levels(operator).1)?;
            Ok(binary(operator, left, right))
        } else if symbol == "^^" {
            let same = binary(Binary::Equivalent, left, self.expression(EXCLUSIVE_OR + 1)?);
            Ok(Expr::Unary(Unary::Not, same.into()))
        } else {
            let then = self.enclosed(true)?;
            self.tokens.expect(":")?;
            let otherwise = self.expression(CHOICE)?;
            Ok(Expr::Choice(left.into(), then.into(), otherwise.into()))
        }
    }

    fn comparison(&mut self) -> Option<Binary> {
        let operator = grammar::binary_named(self.tokens.peek(0))?;
        (self.next_level() == Some(COMPARISON)).then(|| {
            self.tokens.skip(1);
            operator
        })
    }

    /// As in ACSL, a chain runs one way and holds no `!=`.
    fn chain(&mut self, mut left: Expr) -> Parsed<Expr> {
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

    fn operand(&mut self) -> Parsed<Expr> {
        self.nested(|parser| {
            if !parser.awaits_colon
                && parser.tokens.peek(1) == ":"
                && parser.tokens.ahead().take(1).any(is_label)
            {
                parser.tokens.skip(2);
                return parser.expression(CHOICE);
            }
            let build: fn(Expr) -> Expr = match parser.tokens.peek(0) {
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
            parser.tokens.skip(1);
            parser.operand().map(build)
        })
    }

    fn cast_or_postfix(&mut self) -> Parsed<Expr> {
        let Some(ty) = type_names::parenthesised_type(&mut self.tokens)? else {
            return self.postfix();
        };
        Ok(match (ty, self.operand()?) {
            (CastType::Scalar(scalar), operand) => tree::cast(scalar, operand),
            (CastType::Pointer(_), Expr::Int(0) | Expr::Null) => Expr::Null,
            (pointer, operand) => Expr::Cast(pointer, operand.into()),
        })
    }

    fn size_of(&mut self) -> Parsed<Expr> {
        self.tokens.skip(1);
        match type_names::size_of(&mut self.tokens)? {
            Some(size) => Ok(size),
            None => Ok(Expr::Call(Builtin::SizeOf, vec![self.operand()?])),
        }
    }

    fn postfix(&mut self) -> Parsed<Expr> {
        let mut expr = self.primary()?;
        loop {
            expr = bounded(if self.tokens.eat("[") {
                Expr::Index(expr.into(), self.bracketed("]")?.into())
            } else if self.tokens.eat(".") {
                Expr::Member(expr.into(), self.tokens.identifier()?.into())
            } else if self.tokens.eat("->") {
                Expr::Member(tree::dereference(expr).into(), self.tokens.identifier()?.into())
            } else {
                return Ok(expr);
            })?;
        }
    }

    /// An expression or a range, and the bracket that closes it.
    fn bracketed(&mut self, close: &str) -> Parsed<Expr> {
        const OPEN_RANGE: &str = "a range needs both of its bounds";
        if self.tokens.peek(0) == ".." {
            return Err(OPEN_RANGE.into());
        }
        let mut expr = self.enclosed(false)?;
        if self.tokens.eat("..") {
            if self.tokens.peek(0) == close {
                return Err(OPEN_RANGE.into());
            }
            expr = Expr::Range(expr.into(), self.enclosed(false)?.into());
        }
        self.tokens.expect(close)?;
        Ok(expr)
    }

    fn primary(&mut self) -> Parsed<Expr> {
        if self.tokens.eat("(") {
            return self.bracketed(")");
        }
        let next = self.tokens.ahead().next().map(|token| (token.kind, token.text));
        let expr = match next {
            Some((TokenKind::Int(value), _)) => Expr::Int(value),
            Some((TokenKind::Real(value), _)) => Expr::Real(value),
            Some((_, "\\true")) => Expr::Int(1),
            Some((_, "\\false")) => Expr::Int(0),
            Some((_, "\\null" | "NULL")) => Expr::Null,
            Some((TokenKind::Word, name)) => {
                self.tokens.skip(1);
                return self.name_or_call(name);
            }
            _ => return Err(self.tokens.unexpected("a value")),
        };
        self.tokens.skip(1);
        Ok(expr)
    }
}

/// Names and what binds them: quantifiers, `\let`, builtins and defined predicates.
impl<'a> Parser<'a> {
    fn quantified(&mut self, quantifier: Quantifier) -> Parsed<Expr> {
        self.tokens.skip(1);
        let outer = self.scope.len();
        let mut binders = Vec::new();
        for Binder { name, unsigned } in type_names::binders(&mut self.tokens)? {
            let fresh = self.fresh(name);
            self.scope.push((name, Expr::Name(fresh.clone())));
            binders.push((fresh, unsigned));
        }
        let mut body = self.expression(CHOICE)?;
        self.scope.truncate(outer);
        for (name, _) in binders.iter().rev().filter(|(_, unsigned)| *unsigned) {
            body = tree::with_lower_bound(quantifier, name, body);
        }
        let names = binders.into_iter().map(|(name, _)| name).collect();
        Ok(Expr::Quantified(quantifier, names, body.into()))
    }

    /// A spelling for the bound variable `name` that no `\let` value or argument in scope mentions,
    /// so that substituting one does not capture its variables.
    fn fresh(&self, name: &str) -> String {
        let substitutes = |spelling: &str| {
            let mut others = self.scope.iter().filter(|(bound, _)| *bound != name);
            others.any(|(_, value)| tree::mentions(value, spelling))
        };
        let mut spelling = name.to_owned();
        while substitutes(&spelling)
            || spelling != name && self.tokens.ahead().any(|token| token.text == spelling)
        {
            spelling.push('_');
        }
        spelling
    }

    fn let_binding(&mut self) -> Parsed<Expr> {
        self.tokens.skip(1);
        let name = self.tokens.identifier()?;
        self.tokens.expect("=")?;
        let value = self.enclosed(false)?;
        self.tokens.expect(";")?;
        self.scope.push((name, in_state(self.state, value)));
        let body = self.expression(CHOICE);
        self.scope.pop();
        body
    }

    fn name_or_call(&mut self, name: &'a str) -> Parsed<Expr> {
        match name {
            RESULT if self.state.is_some() => return Ok(Expr::Name(name.into())),
            "\\old" | "\\at" if self.state.is_some() => return self.at(name == "\\at"),
            _ => {}
        }
        let builtin = grammar::builtin_named(name);
        let is_keyword = name.starts_with('\\');
        if is_keyword && builtin.is_none() {
            return Err(format!("`{name}` is not supported"));
        }
        let labels = self.memory_labels()?;
        if !is_keyword && self.tokens.peek(0) != "(" {
            return self.variable(name);
        }
        if builtin.is_none() && self.definitions.iter().all(|known| known.name != name) {
            return Err(format!("the function or predicate `{name}` is not known"));
        }
        let mut arguments = self.arguments()?;
        let (count, state) = (arguments.len(), labels.first().copied().flatten());
        let definition = self.definition(name, count);
        if definition.is_some() || state.is_some() {
            arguments = arguments.into_iter().map(|it| in_state(self.state, it)).collect();
        }
        if let Some(definition) = definition {
            return self.apply(definition, &labels, arguments);
        }
        let builtin =
            builtin.ok_or_else(|| format!("`{name}` does not take {count} argument(s)"))?;
        match grammar::wrong_arity(builtin, count) {
            Some(wanted) => Err(format!("`{name}` takes {wanted}, not {count}")),
            None => Ok(in_state(state, Expr::Call(builtin, arguments))),
        }
    }

    /// To a precondition, a label says nothing.
    fn label(&self, name: &str) -> Parsed<Moment> {
        match (self.labels.iter().find(|(label, _)| *label == name), name) {
            _ if self.state.is_none() => Ok(None),
            (Some(&(_, state)), _) => Ok(state),
            (_, "Pre" | "Old") => Ok(Some(Builtin::Old)),
            (_, "Post" | "Here") => Ok(Some(Builtin::Here)),
            _ => Err(format!("the label `{name}` is not supported")),
        }
    }

    /// Those of `{Pre, Here}`, if that comes next.
    fn memory_labels(&mut self) -> Parsed<Vec<Moment>> {
        let mut labels = Vec::new();
        if self.tokens.eat("{") {
            while labels.is_empty() || self.tokens.eat(",") {
                let name = self.tokens.identifier()?;
                labels.push(self.label(name)?);
            }
            self.tokens.expect("}")?;
        }
        Ok(labels)
    }

    fn within(
        &mut self,
        state: Moment,
        parse: impl FnOnce(&mut Self) -> Parsed<Expr>,
    ) -> Parsed<Expr> {
        let outer = std::mem::replace(&mut self.state, state);
        let expr = parse(self)?;
        self.state = outer;
        Ok(if state == outer { expr } else { in_state(state, expr) })
    }

    /// What follows `\old`, or `\at` with its label at the end.
    fn at(&mut self, has_label: bool) -> Parsed<Expr> {
        self.tokens.expect("(")?;
        let mut depth = 1;
        let inside = self.tokens.ahead().take_while(|token| {
            depth += i32::from(token.text == "(") - i32::from(token.text == ")");
            depth > 0
        });
        let label = inside.last().filter(|_| has_label).map_or("Old", |token| token.text);
        let expr = self.within(self.label(label)?, |it| it.enclosed(false))?;
        if has_label {
            self.tokens.expect(",")?;
            self.tokens.identifier()?;
        }
        self.tokens.expect(")")?;
        Ok(expr)
    }

    fn arguments(&mut self) -> Parsed<Vec<Expr>> {
        self.tokens.expect("(")?;
        let mut arguments = Vec::new();
        while !self.tokens.eat(")") {
            if !arguments.is_empty() && !self.tokens.eat(",") {
                return Err(self.tokens.unexpected("`,` or `)`"));
            }
            arguments.push(self.enclosed(false)?);
        }
        Ok(arguments)
    }

    fn variable(&mut self, name: &'a str) -> Parsed<Expr> {
        if let Some((_, value)) = self.scope.iter().rfind(|(bound, _)| *bound == name) {
            let value = value.clone();
            self.spend(tree::size(&value))?;
            return Ok(value);
        }
        match self.definition(name, 0) {
            Some(definition) => self.apply(definition, &[], Vec::new()),
            None => Ok(Expr::Name(name.into())),
        }
    }

    fn definition(&self, name: &str, arity: usize) -> Option<&'a LogicDefinition<'a>> {
        self.definitions.iter().find(|known| known.name == name && known.params.len() == arity)
    }

    /// The definition's body, with the arguments in place of its parameters.
    fn apply(
        &mut self,
        definition: &'a LogicDefinition<'a>,
        labels: &[Moment],
        arguments: Vec<Expr>,
    ) -> Parsed<Expr> {
        let key = (definition.name, arguments.len());
        if self.expanding.contains(&key) {
            return Err(format!("`{}` is recursive, which is not supported", key.0));
        }
        let is_rival = |other: &LogicDefinition<'_>| {
            (other.name, other.params.len()) == key
                && (other.params != definition.params
                    || one_line(other.body) != one_line(definition.body))
        };
        if self.definitions.iter().any(is_rival) {
            return Err(format!("`{}` has several definitions; give each its own name", key.0));
        }
        let body = expand(definition.body, self.macros)?;
        self.spend(body.len())?;
        let scope = definition.params.iter().copied().zip(arguments).collect();
        let outer = std::mem::replace(&mut self.scope, scope);
        self.expanding.push(key);
        let given = labels.iter().copied().chain(std::iter::repeat(self.state));
        let labels_outside = std::mem::replace(
            &mut self.labels,
            definition.labels.iter().copied().zip(given).collect(),
        );
        let expr =
            self.within(labels.first().copied().unwrap_or(self.state), |it| it.whole(body))?;
        self.expanding.pop();
        (self.scope, self.labels) = (outer, labels_outside);
        Ok(expr)
    }
}

/// Whether the token can name a predicate, as in `size_ok: 0 <= n`.
pub fn is_label(token: &Token) -> bool {
    token.is_identifier() || token.text.starts_with('"')
}
