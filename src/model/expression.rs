//! The C expressions by which a report names outputs and addresses: `a[2]`, `p->x`, `buf + 3`. This is
//! the only place that takes one apart.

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
pub enum Access {
    /// The variable itself, or a member.
    Name(String),
    Index(usize),
}

/// Following a pointer is taking element 0.
pub type Place = Vec<Access>;

/// Far more than any real name has. It keeps the recursion over a place from overflowing the stack.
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
        place.push(Access::Index(0));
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
            (Access::Index(index.parse().ok()?), after)
        } else if let Some(member) = rest.strip_prefix("->") {
            place.push(Access::Index(0));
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

fn name(text: &str) -> Option<(Access, &str)> {
    let end = text.find(|c| !is_word(c)).unwrap_or(text.len());
    (end > 0).then(|| (Access::Name(text[..end].to_owned()), &text[end..]))
}

/// `variable` gives the type of the name that the place starts from.
pub fn type_of(
    place: &[Access],
    types: &Types,
    variable: impl Fn(&str) -> Option<TypeId>,
) -> Option<TypeId> {
    let [Access::Name(name), accesses @ ..] = place else { return None };
    accesses.iter().try_fold(variable(name)?, |id, access| match access {
        Access::Name(member) => types.member_type(id, member),
        Access::Index(_) => types.element(id),
    })
}

/// ACSL's keywords begin with a backslash.
fn is_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$' | '\\')
}

/// `code` split into words and the text between them. The flag is set for a word that a local variable
/// could hide, which a member or a tag is not.
pub fn pieces(code: &str) -> Vec<(&str, bool)> {
    let mut pieces = Vec::new();
    let mut at = 0;
    while let Some(first) = code[at..].chars().next() {
        let (before, rest) = (code[..at].trim_end(), &code[at..]);
        let len = rest.find(|c| is_word(c) != is_word(first)).unwrap_or(rest.len());
        let last_word = before.rsplit(|c| !is_word(c)).next().unwrap_or_default();
        let qualified = (before.ends_with('.') && !before.ends_with(".."))
            || before.ends_with("->")
            || matches!(last_word, "struct" | "union" | "enum");
        pieces.push((&rest[..len], is_word(first) && !qualified));
        at += len;
    }
    pieces
}

/// The variables, functions and typedefs that `code` names.
pub fn mentioned(code: &str) -> impl Iterator<Item = &str> {
    pieces(code).into_iter().filter_map(|(piece, is_name)| is_name.then_some(piece))
}

/// A C expression or a clause with other names for some variables. Members keep theirs.
pub fn renamed(code: &str, names: &HashMap<String, String>) -> String {
    let rename =
        |(piece, is_name)| names.get(piece).filter(|_| is_name).map_or(piece, String::as_str);
    pieces(code).into_iter().map(rename).collect()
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
}
