//! Finds the macro with which a library in one header is told to define its functions.

use indexmap::IndexSet;

use crate::frontend::text::without_comments;

/// By convention only the file that includes the header defines such a name.
const LONG_SUFFIX: &str = "_IMPLEMENTATION";
/// This one also ends include guards, and names that a header sets to choose between variants.
const SHORT_SUFFIX: &str = "_IMPL";

/// The names with such a suffix that switch code on by being defined, unless the header defines them.
pub fn macros(text: &str) -> Vec<String> {
    // A header's comments show how to use it, with directives that are none of its own.
    let text = without_comments(&text.replace("\\\n", ""));
    let (mut tested, mut defined) = (IndexSet::new(), IndexSet::new());
    // For each open conditional, whether it is like an include guard.
    let mut open = Vec::new();
    for line in text.lines().filter_map(|line| line.trim_start().strip_prefix('#')) {
        match tokens(line)[..] {
            ["ifndef", ..] => open.push(true),
            ["ifdef", name, ..] => {
                open.push(false);
                tested.insert(name);
            }
            [directive @ ("if" | "elif"), ref condition @ ..] => {
                open.extend((directive == "if").then_some(condition.first() == Some(&"!")));
                tested.extend(wanted_defined(condition));
            }
            ["endif", ..] => drop(open.pop()),
            // Headers define the long form for editors, and in examples under `#if 0`.
            ["define", name, ..] if !name.ends_with(LONG_SUFFIX) || !open.contains(&false) => {
                defined.insert(name);
            }
            _ => {}
        }
    }
    let switches = |name: &&&str| name.ends_with(LONG_SUFFIX) || name.ends_with(SHORT_SUFFIX);
    tested.difference(&defined).filter(switches).map(|&name| name.to_owned()).collect()
}

/// The operands of `defined` that no `!` negates.
fn wanted_defined<'a>(condition: &[&'a str]) -> Vec<&'a str> {
    let (mut names, mut outer) = (Vec::new(), Vec::new());
    // Whether the innermost parentheses are negated, and whether the next operand is.
    let (mut group, mut next) = (false, false);
    for (at, &token) in condition.iter().enumerate() {
        match token {
            "!" => next = !next,
            "defined" => {}
            "(" => outer.push(std::mem::replace(&mut group, next)),
            ")" => group = outer.pop().unwrap_or_default(),
            _ => {
                let is_operand = matches!(condition[..at], [.., "defined"] | [.., "defined", "("]);
                names.extend((is_operand && !next).then_some(token));
                next = group;
            }
        }
    }
    names
}

/// Words, and single other characters.
fn tokens(line: &str) -> Vec<&str> {
    let (mut tokens, mut rest) = (Vec::new(), line.trim_start());
    while let Some(first) = rest.chars().next() {
        let word = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
        let (token, after) = rest.split_at(word.max(first.len_utf8()));
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_must_be_defined_is_a_switch() {
        for (condition, expected) in [
            ("defined A_IMPL && !defined(B_IMPL) || defined(C_IMPL)", &["A_IMPL", "C_IMPL"][..]),
            ("!(defined(A_IMPL) || defined B_IMPL) && defined(C_IMPL)", &["C_IMPL"]),
            ("!(X && !defined(A_IMPL)) /* defined(B_IMPL) */", &["A_IMPL"]),
            ("A_IMPL == 2", &[]),
        ] {
            assert_eq!(macros(&format!("#if {condition}\n#endif")), expected, "{condition}");
        }
    }

    #[test]
    fn a_name_that_the_header_sets_is_left_to_it() {
        for (before, name, is_switch) in [
            ("#ifdef __SSE2__\n#define A_IMPL\n#endif", "A_IMPL", false),
            ("#ifndef A_H\n#define A_IMPLEMENTATION\n#endif", "A_IMPLEMENTATION", false),
            ("/* Write\n#define A_IMPL\nin one file. */", "A_IMPL", true),
            ("#if 0\n#define A_IMPLEMENTATION\n#endif", "A_IMPLEMENTATION", true),
            ("char *glob = \"/*\"; // /*", "A_IMPL", true),
        ] {
            let found = macros(&format!("{before}\n#ifdef {name}\n#endif"));
            assert_eq!(found.len(), usize::from(is_switch), "{before}");
        }
    }
}
