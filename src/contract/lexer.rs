//! Text to tokens. Lexing never fails, so that an odd clause cannot hide the ones after it.

use indexmap::IndexSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TokenKind {
    Int(i128),
    Real(f64),
    /// An identifier, or a keyword of ACSL with its backslash.
    Word,
    Symbol,
    /// A string, a malformed constant or a stray character.
    Other,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    /// The ASCII spelling.
    pub text: &'a str,
    pub written: &'a str,
    /// White space or a comment stands before it.
    pub spaced: bool,
}

impl Token<'_> {
    pub fn is_identifier(&self) -> bool {
        self.kind == TokenKind::Word && !self.text.starts_with('\\')
    }
}

/// Longer symbols stand before their prefixes.
const SYMBOLS: [&str; 15] = [
    "<==>", "<-->", "==>", "-->", "<=", ">=", "==", "!=", "<<", ">>", "&&", "||", "^^", "->", "..",
];

/// A quote that is not closed within this many characters is a stray one. Looking no further keeps
/// a line of many quotes from taking quadratic time.
const MAX_QUOTED: usize = 256;

pub fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    loop {
        let rest = skip_blanks(text);
        let Some(first) = rest.chars().next() else {
            return tokens;
        };
        let (kind, length) = scan(first, rest);
        let written = &rest[..length];
        let (kind, ascii) = ascii_spelling(first).unwrap_or((kind, written));
        tokens.push(Token { kind, text: ascii, written, spaced: rest.len() < text.len() });
        text = &rest[length..];
    }
}

/// The tokens as they were written, on one line and without comments.
pub fn one_line(tokens: &[Token]) -> String {
    let mut line = String::new();
    for token in tokens {
        if token.spaced && !line.is_empty() {
            line.push(' ');
        }
        line.push_str(token.written);
    }
    line
}

/// The C identifiers in any text, comments included, each once and in order of appearance.
pub fn identifiers(text: &str) -> Vec<String> {
    let names: IndexSet<&str> = text
        .split(|c| !is_word_char(c) && c != '\\')
        .filter_map(|word| word.split('\\').next())
        .filter(|word| word.starts_with(is_word_start))
        .collect();
    names.into_iter().map(String::from).collect()
}

fn is_word_char(c: char) -> bool {
    (c.is_alphanumeric() || c == '_' || c == '$') && ascii_spelling(c).is_none()
}

fn is_word_start(c: char) -> bool {
    is_word_char(c) && !c.is_numeric()
}

fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '@');
        let end = match text.as_bytes() {
            [b'/', b'/', ..] | [b'\\', b'\r' | b'\n', ..] => "\n",
            [b'/', b'*', ..] => {
                text = &text[2..];
                "*/"
            }
            _ => return text,
        };
        text = text.split_once(end).map_or("", |(_, after)| after);
    }
}

fn ascii_spelling(c: char) -> Option<(TokenKind, &'static str)> {
    Some(match c {
        '≤' => (TokenKind::Symbol, "<="),
        '≥' => (TokenKind::Symbol, ">="),
        '≡' => (TokenKind::Symbol, "=="),
        '≢' | '≠' => (TokenKind::Symbol, "!="),
        '∧' => (TokenKind::Symbol, "&&"),
        '∨' => (TokenKind::Symbol, "||"),
        '⊻' => (TokenKind::Symbol, "^^"),
        '⇒' | '⟹' => (TokenKind::Symbol, "==>"),
        '⇔' | '⟺' => (TokenKind::Symbol, "<==>"),
        '¬' => (TokenKind::Symbol, "!"),
        '−' => (TokenKind::Symbol, "-"),
        '∀' => (TokenKind::Word, "\\forall"),
        '∃' => (TokenKind::Word, "\\exists"),
        'ℤ' => (TokenKind::Word, "integer"),
        'ℝ' => (TokenKind::Word, "real"),
        _ => return None,
    })
}

/// The kind and the length in bytes of the token at the start of `text`.
fn scan(first: char, text: &str) -> (TokenKind, usize) {
    let width = first.len_utf8();
    let after = &text[width..];
    if first.is_ascii_digit() || first == '.' && after.starts_with(|c: char| c.is_ascii_digit()) {
        let length = number_length(text);
        let kind = number(&text[..length].to_ascii_lowercase());
        (kind.unwrap_or(TokenKind::Other), length)
    } else if is_word_start(first) || first == '\\' && after.starts_with(is_word_start) {
        let tail = after.find(|c| !is_word_char(c)).unwrap_or(after.len());
        (TokenKind::Word, width + tail)
    } else if first == '\'' || first == '"' {
        let Some(inside) = quoted(after, first) else {
            return (TokenKind::Other, 1);
        };
        let value = character(inside).filter(|_| first == '\'');
        (value.map_or(TokenKind::Other, TokenKind::Int), inside.len() + 2)
    } else if let Some(symbol) = SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)) {
        (TokenKind::Symbol, symbol.len())
    } else if first.is_ascii_punctuation() {
        (TokenKind::Symbol, 1)
    } else {
        (TokenKind::Other, width)
    }
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let is_hex = matches!(bytes, [b'0', b'x' | b'X', ..]);
    let exponent = if is_hex { b'p' } else { b'e' };
    let continues = |at: usize| match bytes[at] {
        b'.' => bytes.get(at + 1) != Some(&b'.'),
        b'+' | b'-' => bytes[at - 1].to_ascii_lowercase() == exponent,
        byte => byte.is_ascii_alphanumeric() || byte == b'_',
    };
    (1..bytes.len()).find(|&at| !continues(at)).unwrap_or(bytes.len())
}

/// The value of a constant in lower case.
fn number(text: &str) -> Option<TokenKind> {
    let hex = text.strip_prefix("0x");
    if text.contains(['.', if hex.is_some() { 'p' } else { 'e' }]) {
        let digits = hex.unwrap_or(text);
        let digits = digits.strip_suffix(['f', 'l']).unwrap_or(digits);
        let mut value = match hex {
            Some(_) => hex_float(digits)?,
            None => digits.parse().ok()?,
        };
        if text.ends_with('f') {
            value = f64::from(value as f32);
        }
        return value.is_finite().then_some(TokenKind::Real(value));
    }
    let (radix, digits) = match (hex, text.strip_prefix("0b")) {
        (Some(digits), _) => (16, digits),
        (_, Some(digits)) => (2, digits),
        _ if text.starts_with('0') => (8, text),
        _ => (10, text),
    };
    let value = i128::from_str_radix(digits.trim_end_matches(['u', 'l']), radix);
    value.ok().map(TokenKind::Int)
}

fn hex_float(text: &str) -> Option<f64> {
    let (digits, exponent) = text.split_once('p')?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mantissa = u128::from_str_radix(&format!("{whole}{fraction}"), 16).ok()?;
    let places = i32::try_from(fraction.len()).ok()?.checked_mul(4)?;
    let exponent = exponent.parse::<i32>().ok()?.checked_sub(places)?;
    // In two steps, because the power alone may be out of range where the value is not.
    let half = exponent / 2;
    Some(mantissa as f64 * 2f64.powi(half) * 2f64.powi(exponent - half))
}

/// What stands before the closing quote, if that is on the same line.
fn quoted(text: &str, quote: char) -> Option<&str> {
    let mut escaped = false;
    for (at, c) in text.char_indices().take(MAX_QUOTED) {
        if c == '\n' || c == '\r' {
            break;
        }
        if c == quote && !escaped {
            return Some(&text[..at]);
        }
        escaped = c == '\\' && !escaped;
    }
    None
}

/// The value of a character constant, with a signed `char`.
fn character(text: &str) -> Option<i128> {
    let byte = match text.as_bytes() {
        [byte] | [b'\\', byte @ (b'\\' | b'\'' | b'"' | b'?')] => *byte,
        br"\a" => 7,
        br"\b" => 8,
        br"\t" => 9,
        br"\n" => 10,
        br"\v" => 11,
        br"\f" => 12,
        br"\r" => 13,
        br"\e" => 27,
        [b'\\', b'x', b'0'..=b'f', ..] => u8::from_str_radix(&text[2..], 16).ok()?,
        [b'\\', b'0'..=b'7', ..] => u8::from_str_radix(&text[1..], 8).ok()?,
        _ => return None,
    };
    Some(byte.cast_signed().into())
}
