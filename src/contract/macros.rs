//! Macro expansion on tokens, with C's rule that a macro is not expanded inside itself.

use super::expr::{Macro, Macros};
use super::lexer::{Token, TokenKind, tokens};
use super::scalars::{is_suffix_macro, standard_constant};

/// Tokens that one clause may handle, those of its expansions included. Macros can double at each
/// level, so a short clause could otherwise fill the memory.
const MAX_TOKENS: usize = 50_000;
/// Macro calls inside the arguments of macro calls, which are expanded by recursion.
const MAX_NESTING: usize = 64;

#[derive(Clone, Copy)]
enum Item<'a> {
    Expandable(Token<'a>),
    /// A token that must never be expanded.
    Final(Token<'a>),
    /// The end of the innermost expansion.
    EndOfExpansion,
}

struct Expander<'a> {
    macros: &'a Macros,
    /// The macros that are being expanded, the innermost last.
    active: Vec<&'a str>,
    /// Tokens so far, counted against [`MAX_TOKENS`].
    spent: usize,
}

pub fn expand<'a>(input: &[Token<'a>], macros: &'a Macros) -> Result<Vec<Token<'a>>, String> {
    let mut expander = Expander { macros, active: Vec::new(), spent: 0 };
    let items = expander.expand(input.iter().copied().map(Item::Expandable).collect(), 0)?;
    Ok(items.into_iter().filter_map(Item::token).collect())
}

impl<'a> Item<'a> {
    fn token(self) -> Option<Token<'a>> {
        match self {
            Self::Expandable(token) | Self::Final(token) => Some(token),
            Self::EndOfExpansion => None,
        }
    }

    fn text(self) -> Option<&'a str> {
        self.token().map(|token| token.text)
    }
}

impl<'a> Expander<'a> {
    fn spend(&mut self, tokens: usize) -> Result<(), String> {
        self.spent += tokens;
        if self.spent > MAX_TOKENS {
            return Err("the clause is too long, or its macros expand too far".into());
        }
        Ok(())
    }

    fn expand(
        &mut self,
        mut pending: Vec<Item<'a>>,
        depth: usize,
    ) -> Result<Vec<Item<'a>>, String> {
        if depth > MAX_NESTING {
            return Err("macro calls are nested too deeply".into());
        }
        self.spend(pending.len())?;
        pending.reverse();
        let mut output: Vec<Item> = Vec::new();
        while let Some(item) = self.next(&mut pending) {
            let Item::Expandable(token @ Token { kind: TokenKind::Word, text: name, .. }) = item
            else {
                output.push(item);
                continue;
            };
            let called = pending.iter().rev().find_map(|item| item.text()) == Some("(");
            let is_member = matches!(output.last().and_then(|item| item.text()), Some("." | "->"));
            let definition = self.macros.by_name.get(name).filter(|definition| {
                // A member may share its name with an enumerator.
                let is_alias =
                    || tokens(&definition.body).first().is_some_and(Token::is_identifier);
                name != "NULL"
                    && (called || definition.params.is_none())
                    && (!is_member || is_alias())
            });
            if let Some(kind) = standard_constant(name) {
                output.push(Item::Final(Token { kind, ..token }));
            } else if called && is_suffix_macro(name) {
                // Its argument remains, in parentheses.
            } else if self.active.contains(&name) {
                output.push(Item::Final(token));
            } else if let Some(definition) = definition {
                let body = self.replacement(name, definition, &mut pending, depth)?;
                self.active.push(name);
                pending.push(Item::EndOfExpansion);
                pending.extend(body.into_iter().rev());
            } else {
                output.push(item);
            }
        }
        Ok(output)
    }

    fn next(&mut self, pending: &mut Vec<Item<'a>>) -> Option<Item<'a>> {
        loop {
            match pending.pop()? {
                Item::EndOfExpansion => self.active.pop(),
                item => return Some(item),
            };
        }
    }

    /// The body of a macro, with the arguments that it takes from `pending`.
    fn replacement(
        &mut self,
        name: &str,
        definition: &'a Macro,
        pending: &mut Vec<Item<'a>>,
        depth: usize,
    ) -> Result<Vec<Item<'a>>, String> {
        let mut arguments = Vec::new();
        if let Some(params) = &definition.params {
            let mut given = self
                .arguments(pending)
                .ok_or_else(|| format!("the call of the macro `{name}` lacks its `)`"))?;
            if params.is_empty() && matches!(&given[..], [only] if only.is_empty()) {
                given.clear();
            }
            if given.len() != params.len() {
                let (wanted, given) = (params.len(), given.len());
                return Err(format!("the macro `{name}` takes {wanted} argument(s), not {given}"));
            }
            for (param, argument) in params.iter().zip(given) {
                arguments.push((param, self.expand(argument, depth + 1)?));
            }
        }
        let mut body = Vec::new();
        for token in tokens(&definition.body) {
            if token.text == "#" {
                return Err(format!("`#` and `##`, in the macro `{name}`, are not supported"));
            }
            let itself = [Item::Expandable(token)];
            let argument = arguments.iter().find(|(param, _)| *param == token.text);
            let items = argument.map_or(&itself[..], |(_, items)| items);
            self.spend(items.len().max(1))?;
            body.extend_from_slice(items);
        }
        Ok(body)
    }

    fn arguments(&mut self, pending: &mut Vec<Item<'a>>) -> Option<Vec<Vec<Item<'a>>>> {
        self.next(pending)?;
        let mut arguments = vec![Vec::new()];
        let mut depth = 0;
        loop {
            let item = self.next(pending)?;
            match item.text()? {
                ")" if depth == 0 => return Some(arguments),
                "," if depth == 0 => {
                    arguments.push(Vec::new());
                    continue;
                }
                "(" => depth += 1,
                ")" => depth -= 1,
                _ => {}
            }
            arguments.last_mut()?.push(item);
        }
    }
}
