//! The tokens of a clause, read one by one with any look-ahead.

use super::lexer::{Token, TokenKind};

/// The error is the reason to reject the clause.
pub type Parsed<T> = Result<T, String>;

#[derive(Default)]
pub struct TokenStream<'a> {
    /// The next token is last.
    unread: Vec<Token<'a>>,
}

impl<'a> TokenStream<'a> {
    pub fn new(mut tokens: Vec<Token<'a>>) -> Self {
        tokens.reverse();
        TokenStream { unread: tokens }
    }

    pub fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    pub fn ahead(&self) -> impl Iterator<Item = &Token<'a>> {
        self.unread.iter().rev()
    }

    /// The text of a token ahead; empty past the end.
    pub fn peek(&self, distance: usize) -> &'a str {
        self.ahead().nth(distance).map_or("", |token| token.text)
    }

    pub fn skip(&mut self, count: usize) {
        self.unread.truncate(self.unread.len().saturating_sub(count));
    }

    /// Reads the next token if it is `text`, and says whether it was.
    pub fn eat(&mut self, text: &str) -> bool {
        self.unread.pop_if(|token| token.text == text).is_some()
    }

    pub fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) {
            return Ok(());
        }
        Err(self.unexpected(&format!("`{text}`")))
    }

    pub fn identifier(&mut self) -> Parsed<&'a str> {
        let token = self.unread.pop_if(|token| token.is_identifier());
        Ok(token.ok_or_else(|| self.unexpected("a name"))?.text)
    }

    /// Why the next token will not do.
    pub fn unexpected(&self, wanted: &str) -> String {
        let Some(token) = self.unread.last() else {
            return format!("expected {wanted} at the end");
        };
        let found = token.written;
        match token.text {
            "=" => "`=` is not a comparison; write `==`".into(),
            "{" => "sets are not supported".into(),
            "\\in" | "∈" | "-->" | "<-->" => format!("`{found}` is not supported"),
            _ if found.starts_with('"') => "strings are not supported".into(),
            _ if token.kind == TokenKind::Other && found.chars().count() > 1 => {
                format!("the constant `{found}` is malformed or out of range")
            }
            _ => format!("expected {wanted}, found `{found}`"),
        }
    }

    /// The identifiers in a row that begin `distance` tokens ahead.
    pub fn words(&self, distance: usize) -> Vec<&'a str> {
        let words = self.ahead().skip(distance).take_while(|token| token.is_identifier());
        words.map(|token| token.text).collect()
    }
}
