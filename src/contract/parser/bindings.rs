//! Names and what binds them: quantifiers, `\let`, builtins and defined predicates.

use super::{Parsed, Parser};
use crate::contract::expr::{Expr, Quantifier};
use crate::contract::grammar::{self, CHOICE};
use crate::contract::lexer::Token;
use crate::contract::macros::expand;
use crate::contract::scalars::Scalar;
use crate::contract::tree;

const MAX_BINDERS: usize = 32;

/// `predicate name(params) = body;`, or a `logic` function of the same form.
pub struct Definition<'a> {
    pub name: &'a str,
    pub params: Vec<&'a str>,
    pub body: &'a [Token<'a>],
}

impl<'a> Parser<'a> {
    pub(super) fn quantified(&mut self, quantifier: Quantifier) -> Parsed {
        self.skip(1);
        let outer = self.scope.len();
        let mut binders = Vec::new();
        for (name, unsigned) in self.binders()? {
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

    /// Each variable up to the `;`, and whether it is unsigned. A typedef passes for an integer.
    fn binders(&mut self) -> Parsed<Vec<(&'a str, bool)>> {
        let mut binders = Vec::new();
        let mut scalar = None;
        while binders.len() < MAX_BINDERS {
            let words = self.words(0);
            let type_words = &words[..words.len().saturating_sub(1)];
            if !type_words.is_empty() {
                scalar = Scalar::named(type_words);
            }
            if scalar.is_some_and(Scalar::is_floating)
                || matches!(type_words, ["struct" | "union", ..])
                || self.peek(words.len()) == "*"
            {
                return Err("only integers can be quantified over".into());
            }
            self.skip(type_words.len());
            binders.push((self.identifier()?, scalar.is_some_and(Scalar::is_unsigned)));
            if !self.eat(",") {
                return self.expect(";").map(|()| binders);
            }
        }
        Err(format!("a quantifier takes at most {MAX_BINDERS} variables"))
    }

    /// A spelling of `name` that captures no variable of a substituted value.
    fn fresh(&self, name: &str) -> String {
        let substitutes = |spelling: &str| {
            let mut others = self.scope.iter().filter(|(bound, _)| *bound != name);
            others.any(|(_, value)| tree::mentions(value, spelling))
        };
        let mut spelling = name.to_owned();
        while substitutes(&spelling)
            || spelling != name && self.ahead().any(|token| token.text == spelling)
        {
            spelling.push('_');
        }
        spelling
    }

    pub(super) fn let_binding(&mut self) -> Parsed {
        self.skip(1);
        let name = self.identifier()?;
        self.expect("=")?;
        let value = self.enclosed(false)?;
        self.expect(";")?;
        self.scope.push((name, value));
        let body = self.expression(CHOICE);
        self.scope.pop();
        body
    }

    pub(super) fn name_or_call(&mut self, name: &'a str) -> Parsed {
        let builtin = grammar::builtin_named(name);
        let is_keyword = name.starts_with('\\');
        if is_keyword && builtin.is_none() {
            return Err(format!("`{name}` is not supported"));
        }
        self.memory_labels()?;
        if !is_keyword && self.peek(0) != "(" {
            return self.variable(name);
        }
        if builtin.is_none() && self.definitions.iter().all(|known| known.name != name) {
            return Err(format!("the function or predicate `{name}` is not known"));
        }
        let arguments = self.arguments()?;
        let count = arguments.len();
        if let Some(definition) = self.definition(name, count) {
            return self.apply(definition, arguments);
        }
        let builtin =
            builtin.ok_or_else(|| format!("`{name}` does not take {count} argument(s)"))?;
        match grammar::wrong_arity(builtin, count) {
            Some(wanted) => Err(format!("`{name}` takes {wanted}, not {count}")),
            None => Ok(Expr::Call(builtin, arguments)),
        }
    }

    /// A precondition sees one state of memory, so `{L}` says nothing.
    fn memory_labels(&mut self) -> Parsed<()> {
        if !self.eat("{") {
            return Ok(());
        }
        self.identifier()?;
        while self.eat(",") {
            self.identifier()?;
        }
        self.expect("}")
    }

    fn arguments(&mut self) -> Parsed<Vec<Expr>> {
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.unexpected("`,` or `)`"));
            }
            arguments.push(self.enclosed(false)?);
        }
        Ok(arguments)
    }

    fn variable(&mut self, name: &'a str) -> Parsed {
        if let Some((_, value)) = self.scope.iter().rfind(|(bound, _)| *bound == name) {
            let value = value.clone();
            self.spend(tree::size(&value))?;
            return Ok(value);
        }
        match self.definition(name, 0) {
            Some(definition) => self.apply(definition, Vec::new()),
            None => Ok(Expr::Name(name.into())),
        }
    }

    fn definition(&self, name: &str, arity: usize) -> Option<&'a Definition<'a>> {
        let mut all = self.definitions.iter();
        all.find(|known| known.name == name && known.params.len() == arity)
    }

    fn apply(&mut self, definition: &'a Definition<'a>, arguments: Vec<Expr>) -> Parsed {
        let key = (definition.name, arguments.len());
        if self.expanding.contains(&key) {
            return Err(format!("`{}` is recursive, which is not supported", key.0));
        }
        let body = expand(definition.body, self.macros)?;
        self.spend(body.len())?;
        let scope = definition.params.iter().copied().zip(arguments).collect();
        let outer = std::mem::replace(&mut self.scope, scope);
        self.expanding.push(key);
        let expr = self.whole(body)?;
        self.expanding.pop();
        self.scope = outer;
        Ok(expr)
    }
}
