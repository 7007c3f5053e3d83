//! Steers by the program's string constants, where code compares text with one byte by byte.
//!
//! Such a loop serves all keywords, so a longer match is soon nothing new. The wanted branch tests only
//! its result, and the steps just before show which byte was missed.

use std::ops::Range;

use kpath_runtime::trace::Watch;

use super::{BranchTaken, Steering};
use crate::input::numerals::{splice, texts};
use crate::instrument::program::Operands;
use crate::model::comparison::Relation;
use crate::model::cost;
use crate::search::executor::Executor;

/// The steps that may lie between the last byte's comparison and the test of the result.
const STEPS_BACK: usize = 4;
/// The most words that are tried. Mostly one fits, but if the first byte was missed, all that begin alike do.
const WORDS: usize = 8;

impl<E: Executor> Steering<'_, '_, E> {
    /// The last run must have been of the base input.
    pub(super) fn steer_words(&mut self) -> Result<(), BranchTaken> {
        let (problem, plan, position) = (self.runner.problem, self.runner.plan, self.position);
        if problem.dictionary.words.is_empty() || self.prefix.is_some() {
            return Ok(());
        }
        let (texts, mut places) = (texts(plan, &self.runner.base), Vec::new());
        let last_steps = position.saturating_sub(STEPS_BACK)..position + 1;
        let branches = self.runner.executor.steps()[last_steps.clone()].to_vec();
        for (at, branch) in last_steps.zip(branches).filter(|_| !texts.is_empty()) {
            let Some((left, right)) = self.compared_bytes(at, branch) else { continue };
            for (text, word) in texts
                .iter()
                .flat_map(|it| problem.dictionary.words.iter().map(move |word| (it, word)))
            {
                let spans =
                    [(left, right), (right, left)].map(|it| beginnings(&text.bytes, word, it));
                places.extend(spans.into_iter().flatten().map(|it| (text, it.start, it.end, word)));
            }
            let bytes: usize = texts.iter().map(|text| text.bytes.len()).sum();
            self.runner.charge(cost::scan_numbers(bytes + problem.dictionary.words.len()));
        }
        for (text, start, end, word) in self.some_of(&places, WORDS) {
            // The word takes the place of the whole token, or comes before what was missed.
            let rest = text.bytes[end..].iter().take_while(|byte| byte.is_ascii_alphanumeric());
            for end in [end + rest.count(), end - 1] {
                self.runner.restore();
                splice(plan, &mut self.runner.input, text.live, start..end, word);
                self.probe_wherever()?;
                self.position = position;
            }
        }
        Ok(())
    }

    /// The operands of one of the base's steps, if it tests two bytes for equality.
    fn compared_bytes(&mut self, at: usize, branch: u16) -> Option<(u8, u8)> {
        let goal = self.runner.problem.branches[usize::from(branch)].goal;
        let tests_equality = matches!(goal.relation, Relation::Equal | Relation::NotEqual);
        let has_integers = matches!(goal.operands, Operands::Signed | Operands::Unsigned);
        (tests_equality && has_integers && goal.case.is_none()).then_some(())?;
        self.runner.restore();
        self.runner.charge(cost::WATCH_STEP);
        self.runner.mend_and_run(Watch::At(at))?;
        let (left, right) = self.runner.executor.watched().operands?;
        let byte =
            |raw: u64| u8::try_from(raw).ok().or(i8::try_from(raw as i32).ok().map(|it| it as u8));
        byte(left).zip(byte(right)).filter(|&(left, right)| left != 0 && right != 0)
    }
}

/// The spans of `text` that match the start of `word`, except for their last byte: that is `seen`, where the
/// word has `wanted`.
fn beginnings(text: &[u8], word: &[u8], (seen, wanted): (u8, u8)) -> Vec<Range<usize>> {
    let mut spans = Vec::new();
    for matched in (0..word.len()).filter(|&at| word[at] == wanted && word.len() > 1) {
        let fits = |&at: &usize| {
            text[at].eq_ignore_ascii_case(&seen)
                && text[at - matched..at].eq_ignore_ascii_case(&word[..matched])
        };
        spans.extend((matched..text.len()).filter(fits).map(|at| at - matched..at + 1));
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_begins_where_the_text_has_all_of_it_before_the_missed_byte() {
        assert_eq!(beginnings(b"<!doX DOx", b"DOCTYPE", (b'X', b'C')), [2..5, 6..9]);
        assert_eq!(beginnings(b"<!doX X>", b"DOCTYPE", (b'X', b'D')), [4..5, 6..7]);
        assert_eq!(beginnings(b"<!doX X>", b"DOCTYPE", (b'X', b'T')), []);
    }
}
