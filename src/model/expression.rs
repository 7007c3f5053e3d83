//! The C expressions by which a report names outputs and addresses: `a[2]`, `p->x`, `buf + 3`. Other
//! modules take one apart only through this.

use std::collections::HashMap;
use std::fmt;

use super::ctype::{TypeId, Types};

/// A pointer that is so many elements past another.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    /// An expression over the parameters and globals.
    pub base: String,
    pub offset: i64,
}

impl Address {
    pub fn of(base: &str) -> Address {
        Address { base: base.to_owned(), offset: 0 }
    }

    /// The inverse of its `Display`, for stored and typed values.
    pub fn parse(text: &str) -> Address {
        let sum = text.rsplit_once('+').and_then(|(base, offset)| {
            Some(Address { base: base.trim_end().to_owned(), offset: offset.trim().parse().ok()? })
        });
        sum.unwrap_or_else(|| Address::of(text))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.offset {
            0 => f.write_str(&self.base),
            offset => write!(f, "{} + {offset}", self.base),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Selector {
    /// The variable itself, or a member.
    Name(String),
    Index(usize),
}

/// Following a pointer is taking element 0.
pub type Place = Vec<Selector>;

/// Far more members, subscripts and `*` than any real place has. It keeps the recursion over a place
/// from overflowing the stack.
const MOST_ACCESSES: usize = 200;

pub fn parse(text: &str) -> Option<Place> {
    let compact: String = text.split_whitespace().collect();
    let nesting = compact.matches(['*', '(', '[', '.', '>']).count();
    let (place, rest) = unary(Some(compact.as_str()).filter(|_| nesting < MOST_ACCESSES)?)?;
    rest.is_empty().then_some(place)
}

/// Parses the place at the start of the text. Also returns the rest of the text.
fn unary(text: &str) -> Option<(Place, &str)> {
    if let Some(pointer) = text.strip_prefix('*') {
        let (mut place, rest) = unary(pointer)?;
        place.push(Selector::Index(0));
        return Some((place, rest));
    }
    let (mut place, mut rest) = match text.strip_prefix('(') {
        Some(inner) => {
            unary(inner).and_then(|(place, rest)| Some((place, rest.strip_prefix(')')?)))?
        }
        None => name(text).map(|(name, rest)| (vec![name], rest))?,
    };
    loop {
        let (access, after) = if let Some(inside) = rest.strip_prefix('[') {
            let (index, after) = inside.split_once(']')?;
            (Selector::Index(index.parse().ok()?), after)
        } else if let Some(member) = rest.strip_prefix("->") {
            place.push(Selector::Index(0));
            name(member)?
        } else if let Some(member) = rest.strip_prefix('.') {
            name(member)?
        } else {
            return Some((place, rest));
        };
        place.push(access);
        rest = after;
    }
}

fn name(text: &str) -> Option<(Selector, &str)> {
    let end = text.find(|c| !is_word(c)).unwrap_or(text.len());
    (end > 0).then(|| (Selector::Name(text[..end].to_owned()), &text[end..]))
}

/// `variable` gives the type of the name that the place starts from.
pub fn type_of(
    place: &[Selector],
    types: &Types,
    variable: impl Fn(&str) -> Option<TypeId>,
) -> Option<TypeId> {
    let [Selector::Name(name), accesses @ ..] = place else { return None };
    accesses.iter().try_fold(variable(name)?, |id, access| match access {
        Selector::Name(member) => types.member_type(id, member),
        Selector::Index(_) => types.element(id),
    })
}

/// ACSL's keywords begin with a backslash.
fn is_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$' | '\\')
}

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    /// A name that a local variable could hide.
    Variable,
    Called,
    /// A member, a tag, a number, or the text between two words.
    Other,
}

fn pieces(code: &str) -> Vec<(&str, Piece)> {
    let mut pieces = Vec::new();
    let mut at = 0;
    while let Some(first) = code[at..].chars().next() {
        let (before, rest) = (code[..at].trim_end(), &code[at..]);
        let len = rest.find(|c| is_word(c) != is_word(first)).unwrap_or(rest.len());
        let last_word = before.rsplit(|c| !is_word(c)).next().unwrap_or_default();
        let is_qualified = (before.ends_with('.') && !before.ends_with(".."))
            || before.ends_with("->")
            || matches!(last_word, "struct" | "union" | "enum");
        let piece = match rest[len..].starts_with('(') {
            _ if is_qualified || !is_word(first) || first.is_ascii_digit() => Piece::Other,
            true => Piece::Called,
            false => Piece::Variable,
        };
        pieces.push((&rest[..len], piece));
        at += len;
    }
    pieces
}

/// The variables, functions and typedefs that `code` names.
pub fn mentioned(code: &str) -> impl Iterator<Item = &str> {
    pieces(code).into_iter().filter_map(|(text, piece)| (piece != Piece::Other).then_some(text))
}

/// A C expression or a clause with other names for some variables. Members and functions keep theirs.
pub fn renamed(code: &str, names: &HashMap<String, String>) -> String {
    substituted(code, |name| names.get(name).cloned().map(Local::new))
}

/// What a test has in place of a parameter: a variable, or its address.
#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    pub by_address: bool,
}

impl Local {
    pub fn new(name: String) -> Local {
        Local { name, by_address: false }
    }

    /// The member of the record that it points to.
    pub fn member(&self, member: &str) -> String {
        format!("{}{}{member}", self.name, if self.by_address { "." } else { "->" })
    }
}

impl fmt::Display for Local {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.by_address { "&" } else { "" }, self.name)
    }
}

/// `code` with locals in place of some variables. `(&s)->n` becomes `s.n`, and `(*&s)` becomes `(s)`.
pub fn substituted(code: &str, local_of: impl Fn(&str) -> Option<Local>) -> String {
    let (mut result, mut pieces) = (String::new(), pieces(code).into_iter().peekable());
    while let Some((text, piece)) = pieces.next() {
        match (piece == Piece::Variable).then(|| local_of(text)).flatten() {
            None => result += text,
            Some(local) if pieces.next_if(|(next, _)| *next == "->").is_some() => {
                result += &local.member("")
            }
            Some(Local { name, by_address: true }) if result.ends_with("(*") => {
                result.pop();
                result += &name;
            }
            Some(local) => result += &local.to_string(),
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_no_lvalue_is_no_place() {
        for text in ["", "a[", "a[-1]", "a+1", "(a", "a.", &"*".repeat(100_000)] {
            assert_eq!(parse(text), None, "{text:.10}");
        }
    }

    #[test]
    fn an_address_is_read_as_it_is_written() {
        for (text, base, offset) in [
            ("a", "a", 0),
            ("(const char *)s->buf + 12", "(const char *)s->buf", 12),
            ("(p + 1)", "(p + 1)", 0),
        ] {
            let address = Address::parse(text);
            assert_eq!(
                (&*address.base, address.offset, &*address.to_string()),
                (base, offset, text)
            );
        }
    }

    #[test]
    fn only_variables_are_renamed() {
        let names = HashMap::from(["n", "old"].map(|it| (it.to_owned(), "m".to_owned())));
        assert_eq!(
            renamed(r"\old(get(n)) + ((struct n *)n)->n + n.n + a[0..n]", &names),
            r"\old(get(m)) + ((struct n *)m)->n + m.n + a[0..m]"
        );
    }

    #[test]
    fn a_function_with_the_name_of_a_parameter_is_not_renamed() {
        let names = HashMap::from([("size".to_owned(), "room".to_owned())]);
        assert_eq!(renamed("size()", &names), "size()");
        assert_eq!(renamed("size(size) + size", &names), "size(room) + room");
    }

    #[test]
    fn following_the_address_of_a_local_gives_the_local() {
        let local_of = |_: &str| Some(Local { name: "s".into(), by_address: true });
        assert_eq!(substituted("p->n + (*p)[1] + f(p)", local_of), "s.n + (s)[1] + f(&s)");
    }
}
