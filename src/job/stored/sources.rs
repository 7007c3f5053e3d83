//! What can be told of a stored source without parsing it.

use std::path::Path;

use crate::frontend::flags;
use crate::frontend::text::Text;
use crate::model::report::Report;
use crate::model::source::Source;

pub fn with_links<'a>(report: &'a Report, source: &'a Source) -> impl Iterator<Item = &'a Source> {
    std::iter::once(source).chain(source.links.iter().map(|&index| &report.sources[index]))
}

/// Whether two lists of sources have the same text, headers and flags, wherever they lie.
pub fn are_same<'a>(
    then: impl Iterator<Item = &'a Source>,
    now: impl Iterator<Item = &'a Source>,
) -> bool {
    let content = |source: &'a Source| (&source.digest, flags::portable(source));
    then.map(content).eq(now.map(content))
}

/// Empty if the file cannot be read.
pub fn text_at(path: &Path) -> String {
    Text::read(path).map(|text| text.normalised()).unwrap_or_default()
}

/// All that could be a name in C text.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
}
