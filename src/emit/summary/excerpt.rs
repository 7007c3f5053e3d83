//! The C that the summary shows of a finding: the line where it happens, and the calls that lead there.

use crate::emit::c;
use crate::emit::wording::shortened;
use crate::model::report::{Finding, FunctionReport, Report};

/// An input or a line of source may wrap once or twice, but no more.
pub const LONGEST_INPUT: usize = 200;
/// Its reproducer has all.
const MOST_LINES_OF_C: usize = 16;

pub fn source_line(report: &Report, finding: &Finding) -> Option<String> {
    let text = &report.listing(&finding.file)?.text;
    let line = text.lines().nth(finding.line.checked_sub(1)? as usize)?;
    Some(format!("| {}", shortened(line.trim(), LONGEST_INPUT)))
}

/// The calls of a finding, as lines of C. Of many, the middle is left out.
pub fn sketch(report: &Report, function: &FunctionReport, finding: &Finding) -> Vec<String> {
    let code = c::sketch(report, function, &finding.sequence);
    let mut lines: Vec<String> =
        code.lines().map(|line| line.strip_prefix("    ").unwrap_or(line).to_owned()).collect();
    if lines.len() > MOST_LINES_OF_C {
        let end = lines.len() - MOST_LINES_OF_C / 2;
        lines.splice(MOST_LINES_OF_C / 2 - 1..end, ["/* ... */".to_owned()]);
    }
    lines
}
