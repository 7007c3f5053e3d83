//! The source of a routine, with each condition lettered and coloured.

use maud::{Markup, html};

use super::syntax::{Tint, tints};
use crate::emit::lettering::{LetteredCondition, LetteredRoutine};
use crate::emit::wording::visible;
use crate::model::mutant::Mutant;
use crate::model::report::Finding;
use crate::model::routine::Routine;

/// On one line. Only a macro has more.
const MOST_SURVIVORS: usize = 12;

/// Whether the finding's fault lies in the routine.
pub fn holds(routine: &Routine, finding: &Finding) -> bool {
    routine.file == finding.file && (routine.line..=routine.end_line).contains(&finding.line)
}

/// The text of a routine, and what each byte of it is part of.
struct MarkedText<'a> {
    lettered: &'a LetteredRoutine<'a>,
    text: String,
    tints: Vec<Tint>,
    /// The innermost condition around each byte.
    innermost: Vec<Option<usize>>,
    /// For each condition, the byte at which it starts and its index. Sorted.
    starts: Vec<(usize, usize)>,
}

/// `file` has the lines of the routine's file. The `survivors` are in the order of their lines.
pub fn listing(lettered: &LetteredRoutine<'_>, file: &[&str], survivors: &[Mutant]) -> Markup {
    let first = (lettered.routine.line as usize).max(1);
    let last = (lettered.routine.end_line as usize).min(file.len());
    let lines = file.get(first - 1..last).unwrap_or_default();
    let next_offset =
        |offset: &mut usize, line: &&str| Some(std::mem::replace(offset, *offset + line.len() + 1));
    let offsets: Vec<usize> = lines.iter().scan(0, next_offset).collect();
    let byte_at = |line: u32, column: u32| {
        let index = (line as usize).checked_sub(first)?;
        let text = lines.get(index)?;
        let column = (column as usize).saturating_sub(1).min(text.len());
        Some(offsets[index] + (0..=column).rfind(|&at| text.is_char_boundary(at))?)
    };
    let text = lines.join("\n");
    let mut ranges = Vec::new();
    for (index, condition) in lettered.routine.conditions.iter().enumerate() {
        if let Some(start) = byte_at(condition.line, condition.column) {
            let end = byte_at(condition.end_line, condition.end_column).unwrap_or(start);
            ranges.push((start..end.max(start), index));
        }
    }
    let mut starts: Vec<_> = ranges.iter().map(|(range, index)| (range.start, *index)).collect();
    starts.sort_unstable();
    ranges.sort_by_key(|(range, _)| std::cmp::Reverse(range.len()));
    let mut innermost = vec![None; text.len()];
    ranges.into_iter().for_each(|(range, index)| innermost[range].fill(Some(index)));
    let marked = MarkedText { lettered, tints: tints(&text), text, innermost, starts };
    html! {
        div.source data-routine=(lettered.id) {
            @for (number, (line, &start)) in (first..).zip(lines.iter().zip(&offsets)) {
                div data-line=(number) {
                    (marked.line(start, start + line.len()))
                    (survivors_on(number as u32, survivors))
                }
            }
        }
    }
}

fn survivors_on(line: u32, all: &[Mutant]) -> Markup {
    let here =
        &all[all.partition_point(|it| it.line < line)..all.partition_point(|it| it.line <= line)];
    html! {
        @if !here.is_empty() { span.survivors {
            @for mutant in here.iter().take(MOST_SURVIVORS) {
                span.survivor title={ "At column " (mutant.column) ". No test was seen to fail; it may make no difference." } {
                    (visible(&mutant.change.replace('`', "")))
                }
            }
            @if here.len() > MOST_SURVIVORS { span.faint { "and " (here.len() - MOST_SURVIVORS) " more" } }
        } }
    }
}

impl MarkedText<'_> {
    /// The conditions that start at a byte. Those of one macro all start at the same.
    fn starting(&self, at: usize) -> impl Iterator<Item = usize> {
        let from = self.starts.partition_point(|&(start, _)| start < at);
        self.starts[from..]
            .iter()
            .take_while(move |&&(start, _)| start == at)
            .map(|&(_, index)| index)
    }

    fn line(&self, start: usize, end: usize) -> Markup {
        // A condition that goes on from the line above does not colour the indentation.
        let code = end - self.text[start..end].trim_start().len();
        let is_cut = |at: usize| {
            self.innermost[at] != self.innermost[at - 1] || self.starting(at).next().is_some()
        };
        html! {
            (self.text[start..code])
            @for (from, to) in pieces(code, end, is_cut) {
                @for index in self.starting(from) {
                    @let LetteredCondition { letter, coverage } = &self.lettered.conditions[index];
                    b.letter data-condition=(index) data-state=(coverage.state()) { (letter) }
                }
                @if let Some(index) = self.innermost[from] {
                    @let state = self.lettered.conditions[index].coverage.state();
                    mark data-condition=(index) data-state=(state) { (self.text[from..to]) }
                } @else { (self.tinted(from, to)) }
            }
        }
    }

    fn tinted(&self, start: usize, end: usize) -> Markup {
        html! {
            @for (from, to) in pieces(start, end, |at| self.tints[at] != self.tints[at - 1]) {
                @let text = &self.text[from..to];
                @match self.tints[from] {
                    Tint::Plain => (text),
                    Tint::Keyword => span.keyword { (text) },
                    Tint::Literal => span.literal { (text) },
                    Tint::Comment => span.comment { (text) },
                }
            }
        }
    }
}

/// `start..end`, in pieces that each begin at a cut.
fn pieces(start: usize, end: usize, is_cut: impl Fn(usize) -> bool) -> Vec<(usize, usize)> {
    let cuts: Vec<usize> = (start..end).filter(|&at| at == start || is_cut(at)).collect();
    cuts.iter().copied().zip(cuts.iter().copied().skip(1).chain([end])).collect()
}
