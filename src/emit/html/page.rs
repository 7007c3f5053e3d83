//! The frame of every page, and the small pieces that pages share.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::emit::wording::strength_figures;
use crate::emit::wording::{number, visible};
use crate::model::report::{Coverage, FunctionReport};

/// The page can load nothing and send nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub fn document(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (title) " · kpath" }
                style { (PreEscaped(include_str!("report.css"))) }
                script { (PreEscaped(include_str!("report.js"))) }
            }
            body {
                main { (body) }
                footer { "Written by kpath " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    visible(&page.into_string())
}

/// A large figure above its name.
pub fn figure(value: &str, name: impl maud::Render) -> Markup {
    html! { div.figure { b { (value) } span { (name) } } }
}

pub fn fraction(coverage: Coverage) -> String {
    format!("{}/{}", number(coverage.covered as u64), number(coverage.total as u64))
}

/// The figures for mutants and for MC/DC, where there is anything to count.
pub fn strength<'a>(functions: impl IntoIterator<Item = &'a FunctionReport>) -> Markup {
    let (score, mcdc) = strength_figures(functions);
    html! {
        @if score.total > 0 { (figure(&fraction(score), "mutants killed")) }
        @if mcdc.total > 0 { (figure(&fraction(mcdc), "MC/DC")) }
    }
}

/// Rounded down, so that 100 means all.
pub fn percent(coverage: Coverage) -> usize {
    (coverage.covered * 100).checked_div(coverage.total).unwrap_or(100)
}

pub fn notes(notes: &[String]) -> Markup {
    html! { @for note in notes { p.note { (note) } } }
}

/// Says that a list of `total` things shows only the first `shown`.
pub fn remainder(total: usize, shown: usize) -> Markup {
    html! {
        @if total > shown {
            p.faint { "The JSON report has " (number((total - shown) as u64)) " more." }
        }
    }
}
