//! What the name of a function says about its role.

use crate::contract::names::words;

/// `close` may end an object's life, or only a phase of it. So a weak word counts only for a type
/// that has no function with a strong one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    Weak,
    Strong,
}

const STRONG_STARTS: &str = "init initialise initialize create new setup construct ctor";
const WEAK_STARTS: &str = "open begin start mount make alloc reset clear";
const STRONG_ENDS: &str = "free destroy delete del deinit uninit dispose cleanup fini unref dtor";
const WEAK_ENDS: &str = "close end release finish term terminate unmount shutdown";
/// A word that runs into the one before it, as in `gzopen`, must be so long: `append` has no `end`.
const SHORTEST_SUFFIX: usize = 4;

/// The position of the last word that is in a list, and the letters of the name before it.
fn find(name: &str, list: &str) -> Option<(usize, String)> {
    let words = words(name);
    words.iter().enumerate().rev().find_map(|(at, word)| {
        let rest = list.split(' ').find_map(|known| {
            word.strip_suffix(known)
                .filter(|rest| rest.is_empty() || known.len() >= SHORTEST_SUFFIX)
        })?;
        Some((at, words[..at].concat() + rest))
    })
}

fn has(name: &str, list: &str) -> bool {
    find(name, list).is_some()
}

/// How strongly a name says that its function sets an object up.
pub fn starts(name: &str) -> Option<Strength> {
    if has(name, "deinit uninit reinit") {
        return None;
    }
    // As in `opendir` and `openat`.
    let opens = |word: &String| {
        word.strip_prefix("open").is_some_and(|rest| !["ed", "s", "ing"].contains(&rest))
    };
    let by_prefix = words(name).iter().any(opens).then_some(Strength::Weak);
    [(STRONG_STARTS, Strength::Strong), (WEAK_STARTS, Strength::Weak)]
        .into_iter()
        .find_map(|(list, strength)| has(name, list).then_some(strength))
        .or(by_prefix)
}

/// Whether a function makes one object among many, and so does not set static state up.
pub fn creates(name: &str) -> bool {
    has(name, "create new")
}

/// Whether a function may only bring an existing object back to its first state.
pub fn resets(name: &str) -> bool {
    has(name, "reset clear")
}

pub fn copies(name: &str) -> bool {
    has(name, "copy clone dup")
}

/// Whether a function takes one object out of another, so its later objects must be parts of its first.
pub fn removes(name: &str) -> bool {
    has(name, "remove detach unlink erase delete del")
}

/// A word for the end of an object's life.
#[derive(Clone, Debug, PartialEq)]
pub struct End {
    pub strength: Strength,
    /// The name before that word, which the functions of one family share: `deflate`.
    pub stem: String,
    /// The words after it: `min` in `heap_delete_min`.
    pub object: Vec<String>,
}

pub fn ends(name: &str) -> Option<End> {
    let lists = [(STRONG_ENDS, Strength::Strong), (WEAK_ENDS, Strength::Weak)];
    lists.into_iter().find_map(|(list, strength)| {
        let (at, stem) = find(name, list)?;
        Some(End { strength, stem, object: words(name).split_off(at + 1) })
    })
}

pub fn has_stem(name: &str, stem: &str) -> bool {
    words(name).concat().starts_with(stem)
}

/// How many words a function's name shares with a type's.
pub fn likeness(function: &str, ty: &str) -> usize {
    let of_function = words(function);
    ty.split(' ').flat_map(words).filter(|word| of_function.contains(word)).count()
}

/// A word for reading a format, with those for writing it.
const INVERSES: [(&str, &str); 8] = [
    ("inflate", "deflate"),
    ("uncompress decompress", "compress"),
    ("decode unescape", "encode escape"),
    ("decrypt", "encrypt"),
    ("unpack unmarshal", "pack marshal"),
    ("deserialize deserialise", "serialize serialise"),
    ("parse", "print format dump stringify serialize serialise"),
    ("load", "dump save"),
];

/// Whether a function writes what another reads.
pub fn writes_for(writer: &str, reader: &str) -> bool {
    let has_word = |name: &str, list: &str| {
        words(name).iter().any(|word| list.split(' ').any(|it| it == word))
    };
    INVERSES.iter().any(|(read, written)| has_word(reader, read) && has_word(writer, written))
}

/// Whether a buffer is one that the library fills.
pub fn is_output(name: &str) -> bool {
    has(name, "out output dst dest")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_found_in_every_style_of_name() {
        let strong = ["ring_init", "deflateInit2_", "XML_ParserCreate", "rbinit"];
        assert_eq!(strong.map(starts), [Some(Strength::Strong); 4]);
        assert_eq!(["gzopen", "fs_mount", "fs_opendir"].map(starts), [Some(Strength::Weak); 3]);
        assert_eq!(["uart_deinit", "is_finite", "renew"].map(starts), [None; 3]);
        assert_eq!(["list_append", "uart_send", "model"].map(ends), [None, None, None]);
    }

    #[test]
    fn an_end_has_the_stem_of_its_family_and_what_follows() {
        let of = |name| ends(name).map(|end| (end.stem, end.object.concat())).unwrap();
        assert_eq!(of("inflateBackEnd"), ("inflateback".into(), String::new()));
        assert_eq!(of("gzclose_r"), ("gz".into(), "r".into()));
        assert_eq!(of("heap_delete_min"), ("heap".into(), "min".into()));
    }
}
