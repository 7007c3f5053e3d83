//! Fits lines to the terminal, and colours them where there is one.

use std::io::IsTerminal;

use anstyle::Style;

use super::wording::{printable, shortened};

/// Where output goes to a file or a pipe: what most logs of builds show without wrapping.
const DEFAULT_WIDTH: usize = 100;
/// A table needs this much, whatever the terminal has.
const LEAST_WIDTH: usize = 60;

#[derive(Clone, Copy)]
pub struct Terminal {
    pub width: usize,
    pub has_colour: bool,
}

impl Terminal {
    /// That of standard output. `COLUMNS` and `NO_COLOR` have their usual meanings.
    pub fn detect() -> Terminal {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let measured =
            || terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0.into());
        let width = variable("COLUMNS").and_then(|text| text.parse().ok()).or_else(measured);
        Terminal {
            width: width.unwrap_or(DEFAULT_WIDTH).max(LEAST_WIDTH),
            has_colour: std::io::stdout().is_terminal()
                && variable("NO_COLOR").is_none()
                && variable("TERM").is_none_or(|name| name != "dumb"),
        }
    }

    /// One whole line, cut if it is too long.
    pub fn line(&self, text: &str, style: Style) -> String {
        let text = printable(text.trim_end()).replace('\n', " ");
        let text =
            if text.chars().count() > self.width { shortened(&text, self.width - 1) } else { text };
        if self.has_colour { format!("{style}{text}{style:#}\n") } else { text + "\n" }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_to_the_width_and_has_no_escapes_but_those_of_its_style() {
        let (plain, bold) = (Terminal { width: 5, has_colour: false }, Style::new().bold());
        assert_eq!(
            ["héllo", "héllo!", "a\x1bb"].map(|it| plain.line(it, bold)),
            ["héllo\n", "héll…\n", "a b\n"]
        );
        assert_eq!(Terminal { has_colour: true, ..plain }.line("a", bold), "\x1b[1ma\x1b[0m\n");
    }
}
