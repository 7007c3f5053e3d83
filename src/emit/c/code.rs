//! Lays out C text: line breaks, comments and string literals.

/// A common width and indentation for C, so that the tests look at home in most projects.
const WIDTH: usize = 100;
pub const INDENT: usize = 4;
/// The length at which a string literal is continued on the next line. It leaves room within `WIDTH`
/// for the indentation, the quotes and a last escape.
const LONGEST_STRING_PIECE: usize = 76;

/// An expression or statement that is broken into lines where it is too long: `open`, then the
/// `items` with `separator` between them, then `close`. Lines break only around items.
#[derive(Clone, Debug)]
pub struct Code {
    open: String,
    items: Vec<Code>,
    separator: &'static str,
    close: String,
}

impl Code {
    /// Text that is never broken.
    pub fn atom(text: impl Into<String>) -> Code {
        Code::list(text, Vec::new(), "")
    }

    pub fn list(open: impl Into<String>, items: Vec<Code>, close: &str) -> Code {
        Code { open: open.into(), items, separator: ",", close: close.to_owned() }
    }

    pub fn call(name: &str, arguments: Vec<Code>) -> Code {
        Code::list(format!("{name}("), arguments, ")")
    }

    /// A string literal with exactly these bytes.
    pub fn string(bytes: &[u8]) -> Code {
        let mut pieces = vec![String::new()];
        for (index, &byte) in bytes.iter().enumerate() {
            let digit_follows = bytes.get(index + 1).is_some_and(u8::is_ascii_digit);
            let escaped = match byte {
                b'"' | b'\\' => format!("\\{}", char::from(byte)),
                b'\n' => "\\n".to_owned(),
                b'\r' => "\\r".to_owned(),
                b'\t' => "\\t".to_owned(),
                // Two question marks in a row could start a trigraph.
                b'?' if index > 0 && bytes[index - 1] == b'?' => "\\?".to_owned(),
                b' '..=b'~' => char::from(byte).to_string(),
                0 if !digit_follows => "\\0".to_owned(),
                _ => format!("\\{byte:03o}"),
            };
            match pieces.last_mut() {
                Some(piece) if piece.len() < LONGEST_STRING_PIECE => piece.push_str(&escaped),
                _ => pieces.push(escaped),
            }
        }
        let mut items: Vec<_> =
            pieces.iter().map(|text| Code::atom(format!("\"{text}\""))).collect();
        match items.len() {
            1 => items.remove(0),
            _ => Code { separator: "", ..Code::list("", items, "") },
        }
    }

    pub fn between(mut self, before: &str, after: &str) -> Code {
        self.open.insert_str(0, before);
        self.close.push_str(after);
        self
    }

    /// In braces, which a compound literal needs even around a string.
    pub fn braced(self) -> Code {
        if self.open.starts_with('{') { self } else { self.between("{", "}") }
    }

    /// As a statement in a function's body.
    pub fn statement(self) -> String {
        self.between("", ";").lines(INDENT)
    }

    /// Whole lines, each with its line end.
    pub fn lines(&self, indent: usize) -> String {
        let margin = " ".repeat(indent);
        if self.items.is_empty() || indent + self.len() <= WIDTH {
            return margin + &self.flat() + "\n";
        }
        let inner = indent + INDENT;
        let mut text = String::new();
        if !self.open.is_empty() {
            text = format!("{margin}{}\n", self.open.trim_end());
        }
        // Plain values share lines. Nested lists and `.member = ` designators get a line each.
        let packs_items =
            self.items.iter().all(|item| item.items.is_empty() && !item.open.starts_with('.'));
        let closes_on_new_line = self.close.starts_with('}');
        let mut column = WIDTH;
        for (index, item) in self.items.iter().enumerate() {
            let last = index + 1 == self.items.len();
            let after = if last && !closes_on_new_line { &self.close } else { self.separator };
            let item = item.clone().between("", after);
            if packs_items && column + 1 + item.len() <= WIDTH {
                text.pop();
                text += &format!(" {}\n", item.flat());
                column += 1 + item.len();
            } else {
                text += &item.lines(if self.open.is_empty() { indent } else { inner });
                column = inner + item.len();
            }
        }
        if closes_on_new_line {
            text += &format!("{margin}{}\n", self.close);
        }
        text
    }

    fn len(&self) -> usize {
        let gaps = self.items.len().saturating_sub(1) * (self.separator.len() + 1);
        self.open.len() + self.items.iter().map(Code::len).sum::<usize>() + gaps + self.close.len()
    }

    fn flat(&self) -> String {
        let mut text = String::with_capacity(self.len());
        self.write_flat(&mut text);
        text
    }

    fn write_flat(&self, text: &mut String) {
        text.push_str(&self.open);
        for (index, item) in self.items.iter().enumerate() {
            text.extend([self.separator, " "].into_iter().filter(|_| index > 0));
            item.write_flat(text);
        }
        text.push_str(&self.close);
    }
}

/// A comment at the left margin, in which each paragraph starts a line.
pub fn comment(paragraphs: &[impl AsRef<str>]) -> String {
    let mut lines: Vec<String> = Vec::new();
    for paragraph in paragraphs {
        let mut line = String::new();
        for word in harmless(paragraph.as_ref()).split_whitespace() {
            if !line.is_empty() && line.len() + word.len() >= WIDTH - "/* */".len() {
                lines.push(std::mem::take(&mut line));
            }
            line.push(' ');
            line.push_str(word);
        }
        lines.push(line);
    }
    format!("/*{} */\n", lines.join("\n *"))
}

/// Text that neither ends a comment nor draws a warning inside one.
fn harmless(text: &str) -> String {
    let mut safe = String::new();
    for c in text.chars() {
        if matches!(
            (safe.chars().next_back(), c),
            (Some('*'), '/') | (Some('/'), '*') | (Some('?'), '?')
        ) {
            safe.push(' ');
        }
        let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        safe.push(if c.is_control() || reorders { ' ' } else { c });
    }
    safe
}
