//! What the name of a parameter, a member or an enumerator says about its role.

/// The words of `src_len`, `srcLen` or `len2`, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = '_';
    for c in name.chars() {
        let starts = previous == '_'
            || (c.is_ascii_uppercase() && !previous.is_ascii_uppercase())
            || c.is_ascii_digit() != previous.is_ascii_digit();
        match words.last_mut() {
            _ if c == '_' => {}
            Some(word) if !starts => word.push(c.to_ascii_lowercase()),
            _ => words.push(c.to_ascii_lowercase().to_string()),
        }
        previous = c;
    }
    words
}

/// The whole numbers that a text spells in decimal.
pub fn numerals(text: &[u8]) -> impl Iterator<Item = i128> {
    let digits = text.split(|byte| !byte.is_ascii_digit());
    digits.filter_map(|digits| str::from_utf8(digits).ok()?.parse().ok())
}

const CAPACITIES: [&str; 6] = ["cap", "capacity", "alloc", "allocated", "max", "room"];
const COUNTS: [&str; 17] = [
    "n", "m", "l", "nb", "nr", "sz", "cnt", "num", "argc", "nmemb", "nitems", "nelems", "nelem",
    "avail", "bytes", "nbytes", "used",
];
const COUNT_ENDINGS: [&str; 5] = ["len", "length", "size", "count", "siz"];

pub fn is_length(name: &str) -> bool {
    let mut words = words(name);
    // The `m` of `m_buffer` marks a member, and the `l` of `lParam` a type.
    if matches!(&words[..], [first, next, ..] if ["m", "l"].contains(&first.as_str()) && next.parse::<u32>().is_err())
    {
        words.remove(0);
    }
    words.iter().any(|word| {
        COUNTS.contains(&word.as_str()) || COUNT_ENDINGS.iter().any(|e| word.ends_with(e))
    }) || (is_capacity(name) && !words.contains(&"max".to_owned()))
}

/// Whether a length's name says that it measures the memory, where `n` may count blocks or pairs.
pub fn is_size(name: &str) -> bool {
    let is_word = |word: &String| {
        ["sz", "bytes", "nbytes", "avail"].contains(&word.as_str())
            || COUNT_ENDINGS.iter().any(|ending| *ending != "count" && word.ends_with(ending))
    };
    words(name).iter().any(is_word) || (is_capacity(name) && is_length(name))
}

/// Whether a name can only be that of a number of items, whatever their size.
pub fn counts_items(name: &str) -> bool {
    const ITEMS: [&str; 8] =
        ["nmemb", "nitems", "nelem", "nelems", "nobj", "items", "elements", "members"];
    words(name).last().is_some_and(|word| ITEMS.contains(&word.as_str()))
}

/// Whether a length's name says what it measures, as `title_len` does and `len` does not.
pub fn is_qualified(name: &str) -> bool {
    words(name).iter().any(|word| word.len() > 1 && !is_length(word))
}

/// Whether a letter is one of those that textbooks give the ends and the middle of a range.
pub fn bounds_a_range(name: &str, all: &[&str]) -> bool {
    let has = |name| all.contains(&name);
    let from_l = has("l") && (has("r") || has("u") || (has("h") && !has("w")));
    (from_l && ["l", "m", "r", "u", "h"].contains(&name))
        || (has("p") && has("r") && ["p", "q"].contains(&name))
}

/// Whether the last enumerator only counts the others, as `COLOR_COUNT` does.
pub fn is_sentinel(name: &str) -> bool {
    const COUNTERS: [&str; 6] = ["count", "num", "max", "n", "nb", "total"];
    let words = words(name);
    words.len() > 1
        && [&words[0], &words[words.len() - 1]].iter().any(|word| COUNTERS.contains(&word.as_str()))
}

pub fn is_dimension(name: &str) -> bool {
    const DIMENSIONS: [&str; 11] =
        ["rows", "cols", "columns", "width", "height", "w", "h", "dim", "k", "p", "q"];
    words(name).iter().any(|word| DIMENSIONS.contains(&word.as_str()))
}

/// Whether it is one less than a length, as the mask of a ring or a hash table is.
pub fn is_mask(name: &str) -> bool {
    words(name).last().is_some_and(|word| word == "mask")
}

pub fn is_capacity(name: &str) -> bool {
    words(name).iter().any(|word| CAPACITIES.contains(&word.as_str()))
}

/// Whether a name is `max` beside the pointer's, or beside the start of that: `max_items`, `comm_max`.
pub fn is_maximum_of(name: &str, pointer: &str) -> bool {
    let (marks, rest): (Vec<_>, Vec<_>) = words(name).into_iter().partition(|word| word == "max");
    !marks.is_empty() && !rest.is_empty() && words(pointer).concat().starts_with(&rest.concat())
}

pub fn is_index(name: &str) -> bool {
    const INDEXES: [&str; 20] = [
        "lo", "hi", "low", "high", "left", "right", "first", "last", "start", "begin", "mid", "r",
        "idx", "index", "pos", "i", "j", "offset", "top", "from",
    ];
    words(name).iter().any(|word| INDEXES.contains(&word.as_str()))
}

/// Whether a pointer's name says that it marks the end of another's elements.
pub fn is_end(name: &str) -> bool {
    words(name).last().is_some_and(|word| ["end", "limit", "eof", "stop"].contains(&word.as_str()))
}

/// Whether a member's name says that it points back along a list or up a tree.
pub fn is_back_link(name: &str) -> bool {
    words(name)
        .iter()
        .any(|word| ["prev", "previous", "parent", "back", "up"].contains(&word.as_str()))
}

/// Whether `length` is named after `pointer`: `dst_len`, `srclen` and `na`, or `l1` beside `t1`.
pub fn belongs_to(length: &str, pointer: &str) -> bool {
    let (length_words, pointer_words) = (words(length), words(pointer));
    let (length, pointer) = (length_words.concat(), pointer_words.concat());
    let rest = length.strip_prefix(&pointer).or_else(|| length.strip_suffix(&pointer));
    let shares_last_word = length_words.len() > 1
        && pointer_words.len() > 1
        && length_words.last() == pointer_words.last()
        && pointer_words.last().is_some_and(|word| !is_length(word));
    rest.is_some_and(is_length)
        || (shares_last_word && is_length(&length_words.join("_")))
        || (length == "argc" && pointer == "argv")
}

/// Whether a function, or a pointer to one, hands out memory.
pub fn allocates(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    (name.contains("alloc") && !name.contains("dealloc")) || name.ends_with("dup")
}

/// Whether a number means something only to the library that gave it out.
pub fn is_token(name: &str) -> bool {
    const TOKENS: [&str; 8] =
        ["handle", "hnd", "mark", "marker", "cookie", "ticket", "checkpoint", "savepoint"];
    words(name).last().is_some_and(|word| TOKENS.contains(&word.as_str()))
}

pub fn frees(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.contains("free") || name.contains("dealloc")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_that_marks_members_makes_no_length() {
        assert_eq!(["m", "m1", "m_size", "m_pSrc"].map(is_length), [true, true, true, false]);
    }

    #[test]
    fn two_lengths_do_not_belong_to_each_other() {
        assert!(!belongs_to("sourceLen", "destLen") && belongs_to("sourceLen", "source"));
    }

    #[test]
    fn lengths_are_matched_with_the_pointers_they_are_named_after() {
        for (length, pointer) in
            [("dstLen", "dst"), ("l1", "t1"), ("na", "a"), ("avail_in", "next_in")]
        {
            assert!(belongs_to(length, pointer), "{length} is the length of {pointer}");
        }
        for (length, pointer) in
            [("l2", "t1"), ("total_in", "next_in"), ("len", "n"), ("byte", "to")]
        {
            assert!(!belongs_to(length, pointer), "{length} is not the length of {pointer}");
        }
    }
}
