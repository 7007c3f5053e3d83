//! Splits a compiler's arguments into flags, each in one spelling however it was written or wrapped.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::frontend::text::Text;

/// Flags whose value is the next word, or follows at once.
const JOINED: &str = "-isystem -iquote -idirafter -isysroot -imacros -include -I -D -U \
    -x -o -MF -MT -MQ -MJ -L -l";
/// Flags whose value is always the next word.
const SEPARATE: &str = "-include-pch -isystem-after -iprefix -iwithprefix -iwithprefixbefore \
    -iwithsysroot -imultilib -target -triple -arch -Xlinker -Xassembler -mllvm -z -u -e -T -B \
    -aux-info -dumpbase -dumpbase-ext -dumpdir --serialize-diagnostics -gcc-toolchain --config";
/// Flags whose value is the next word or follows `=`, each with the name that it has here.
const LONG: [(&str, &str); 18] = [
    ("--include", "-include"),
    ("--preinclude", "-include"),
    ("--imacros", "-imacros"),
    ("--include-directory", "-I"),
    ("--include_path", "-I"),
    ("--include-directory-after", "-idirafter"),
    ("--define-macro", "-D"),
    ("--define", "-D"),
    ("--undefine-macro", "-U"),
    ("--sysroot", "--sysroot"),
    ("--target", "-target"),
    ("--std", "-std="),
    ("-std", "-std="),
    ("--language", "-x"),
    ("--output", "-o"),
    ("--specs", "-specs="),
    ("-specs", "-specs="),
    ("--param", "--param"),
];
/// The flags that mean the same behind `-Xclang` as without it.
const SAME_IN_CLANG: &str = "-include-pch -include -imacros -isystem -iquote -idirafter -I -D -U";

#[derive(Clone, Debug, PartialEq)]
pub enum CommandWord {
    Flag(Flag),
    /// A file to compile or link.
    Input(String),
    /// An `@file` that cannot be read, or a flag that lacks its value, with the reason.
    Broken(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Flag {
    /// The whole word, unless the flag is one of those known to have a value.
    pub name: String,
    pub value: Option<String>,
}

impl Flag {
    pub fn words(&self) -> Vec<String> {
        match &self.value {
            Some(value)
                if self.name.ends_with('=') || ["-D", "-U", "-l"].contains(&&*self.name) =>
            {
                vec![format!("{}{value}", self.name)]
            }
            value => [&self.name].into_iter().chain(value).cloned().collect(),
        }
    }
}

impl fmt::Display for Flag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.words().join(" "))
    }
}

/// Whether a word is in a list that has spaces between its words.
pub fn among(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// `directory` is where the compiler runs.
pub fn parse(words: &[String], directory: &Path) -> Vec<CommandWord> {
    let (mut expanded, mut broken) = (Vec::new(), Vec::new());
    expand(words, directory, &mut Vec::new(), &mut expanded, &mut broken);
    let mut arguments = split(&expanded);
    arguments.extend(broken.into_iter().map(CommandWord::Broken));
    arguments
}

/// Puts the words of each `@file` in its place. `open` has the files that are being read.
fn expand(
    words: &[String],
    directory: &Path,
    open: &mut Vec<PathBuf>,
    expanded: &mut Vec<String>,
    broken: &mut Vec<String>,
) {
    for word in words {
        let Some(name) = word.strip_prefix('@') else {
            expanded.push(word.clone());
            continue;
        };
        let path = directory.join(name);
        let path = path.canonicalize().unwrap_or(path);
        if open.contains(&path) {
            broken.push(format!("{word} includes itself"));
            continue;
        }
        match Text::read(&path) {
            Ok(text) => {
                open.push(path);
                expand(&response_words(&text.normalised()), directory, open, expanded, broken);
                open.pop();
            }
            Err(error) => broken.push(format!("{word} cannot be read ({error})")),
        }
    }
}

/// As gcc reads an `@file`: unlike in a shell, `#` is no comment and `\` works inside any quotes.
fn response_words(text: &str) -> Vec<String> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.get_or_insert_default().extend(characters.next()),
            _ if quote == Some(character) => quote = None,
            '\'' | '"' if quote.is_none() => quote = Some(character),
            _ if quote.is_none() && character.is_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.into_iter().chain(word).collect()
}

fn split(words: &[String]) -> Vec<CommandWord> {
    let mut arguments = Vec::new();
    let mut rest = words.iter().map(String::as_str);
    while let Some(word) = rest.next() {
        if let Some(list) = word.strip_prefix("-Wp,") {
            // Only here do these two name the file of dependencies, as `-MF` does.
            let plain = |word| if among("-MD -MMD", word) { "-MF" } else { word }.to_owned();
            arguments.extend(split(&list.split(',').map(plain).collect::<Vec<_>>()));
        } else if word != "-Xclang" && word != "-Xpreprocessor" {
            arguments.push(argument(word, || rest.next()));
        } else if let Some(inner) = rest.next() {
            let is_plain = word == "-Xpreprocessor"
                || name_and_value(inner).is_some_and(|(name, _)| among(SAME_IN_CLANG, name));
            arguments.push(match is_plain {
                true => argument(inner, || rest.find(|next| *next != word)),
                false => CommandWord::Flag(Flag { name: word.into(), value: Some(inner.into()) }),
            });
        } else {
            arguments.push(CommandWord::Broken(format!("{word} needs a value")));
        }
    }
    arguments
}

fn argument<'w>(word: &'w str, next: impl FnOnce() -> Option<&'w str>) -> CommandWord {
    match name_and_value(word) {
        Some((name, value)) => match value.or_else(next) {
            Some(value) => CommandWord::Flag(Flag { name: name.into(), value: Some(value.into()) }),
            None => CommandWord::Broken(format!("{word} needs a value")),
        },
        None if word.starts_with('-') => CommandWord::Flag(Flag { name: word.into(), value: None }),
        None => CommandWord::Input(word.into()),
    }
}

/// For a flag that has a value: its name, and the value if that is in the same word.
fn name_and_value(word: &str) -> Option<(&'static str, Option<&str>)> {
    let (head, tail) = word.split_once('=').map_or((word, None), |(head, tail)| (head, Some(tail)));
    let long = LONG.iter().find(|(long, _)| *long == head).map(|&(_, name)| (name, tail));
    let separate = || SEPARATE.split(' ').find(|name| *name == word).map(|name| (name, None));
    let joined = |name| {
        let value = word.strip_prefix(name)?;
        Some((name, Some(value).filter(|value| !value.is_empty())))
    };
    long.or_else(separate).or_else(|| JOINED.split(' ').find_map(joined))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::folder;

    fn parsed(line: &str, directory: &Path) -> Vec<String> {
        let words: Vec<_> = line.split(' ').map(str::to_owned).collect();
        let show = |argument| match argument {
            CommandWord::Flag(flag) => flag.to_string(),
            CommandWord::Input(file) => format!("input {file}"),
            CommandWord::Broken(reason) => reason,
        };
        parse(&words, directory).into_iter().map(show).collect()
    }

    #[test]
    fn each_spelling_and_wrapping_gives_the_same_flag() {
        for line in [
            "-include a.h -DX=1",
            "-includea.h -D X=1",
            "--include=a.h --define-macro X=1",
            "-Wp,-include,a.h,-DX=1",
            "-Xclang -include -Xclang a.h -Xclang -DX=1",
            "-Xpreprocessor -include -Xpreprocessor a.h -Xpreprocessor -DX=1",
        ] {
            assert_eq!(parsed(line, Path::new("/")), ["-include a.h", "-DX=1"], "{line}");
        }
    }

    #[test]
    fn a_value_is_not_taken_for_a_flag_or_an_input() {
        assert_eq!(
            parsed("-Wp,-MMD,a.d,-UX -MT -DY -include-pch p --std c99 a.c -I", Path::new("/")),
            [
                "-MF a.d",
                "-UX",
                "-MT -DY",
                "-include-pch p",
                "-std=c99",
                "input a.c",
                "-I needs a value"
            ]
        );
    }

    #[test]
    fn response_files_nest_and_have_quotes_but_no_comments() {
        let folder = folder(&[("a", "'-DA=1 + 2'\r\n@b -DC=\\\"c\\\""), ("b", "-D #B @a")]);
        assert_eq!(
            parsed("@a -DD", folder.path()),
            ["-DA=1 + 2", "-D#B", "-DC=\"c\"", "-DD", "@a includes itself"]
        );
    }
}
