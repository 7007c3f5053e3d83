//! Steers by the numbers that are written out in the text of an input.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::{BranchTaken, Knob, Steering};
use crate::input::domain::Number;
use crate::input::draw::Parsing;
use crate::input::numerals::{Numeral, NumeralKind, splice, texts};
use crate::input::walk::Live;
use crate::instrument::program::Operands;
use crate::model::comparison::Relation;
use crate::model::cost;
use crate::search::distance::{aim, mirrored};
use crate::search::executor::Executor;

const DECIMAL: NumeralKind = NumeralKind::Base(10);
const HEXADECIMAL: NumeralKind = NumeralKind::Base(16);
/// Each task also tries one other base, up to the greatest that `strtol` takes.
const OTHER_BASES: [u32; 3] = [16, 8, 2];
const GREATEST_BASE: u32 = 36;
/// The numerals that are rewritten: of the likeliest notation, of others, and parts of runs of digits.
const LIKELY_COPIES: usize = 8;
const OTHER_COPIES: usize = 8;
const PART_COPIES: usize = 4;
/// The most numerals that are moved: enough for the fields of a date and time.
const MOVED_NUMERALS: usize = 6;
/// The places at which a digit is put in: all of a string of the default length, and some more.
const INSERTIONS: usize = 40;

type NumberPair = (Number, Number);

impl<E: Executor> Steering<'_, '_, E> {
    /// `seen` are the operands of the base input. It may change the base, and returns the new operands.
    pub(super) fn steer_numerals(
        &mut self,
        mut seen: NumberPair,
    ) -> Result<Option<NumberPair>, BranchTaken> {
        let parsing = self.runner.problem.dictionary.parsing;
        if parsing == Parsing::None || self.goal.operands == Operands::Pointers {
            return Ok(Some(seen));
        }
        // The library reads text without digits as zero, and takes no step that would tell.
        if parsing == Parsing::ByLibrary
            && !self.depends_on_a_numeral(seen)?
            && let Some(changed) = self.insert_digit(seen)?
        {
            seen = changed;
        }
        self.copy_numeral(seen.0, seen.1, self.goal.relation)?;
        self.copy_numeral(seen.1, seen.0, mirrored(self.goal.relation))?;
        // How the code reads its text is not known. Half of the tasks go by the type that is
        // compared, a quarter take decimal integers, which even reals are often parsed from, and
        // an eighth each try the two notations that nothing hints at.
        let notation = match self.runner.random.random_range(0..8) {
            0 => HEXADECIMAL,
            1 => NumeralKind::Real,
            2..=5 => self.likely_notation(),
            _ => DECIMAL,
        };
        self.reads_unsigned = self.goal.relation == Relation::Equal && self.runner.random.random();
        let mut remaining = self.gap_of(seen);
        let all = Vec::from_iter(0..self.runs_of_digits(notation).len());
        let mut moved = self.some_of(&all, MOVED_NUMERALS);
        // The earlier fields tend to weigh more.
        moved.sort_unstable();
        for nth in moved {
            if let Some(&numeral) = self.runs_of_digits(notation).get(nth) {
                remaining = self.descend(Knob::Numeral(numeral), remaining)?;
            }
        }
        self.reads_unsigned = false;
        self.runner.restore();
        self.probe_wherever()
    }

    /// As [`Steering::probe`], but it follows the condition if it has moved in the path, as it does
    /// when a loop reads one more digit.
    pub(super) fn probe_wherever(&mut self) -> Result<Option<NumberPair>, BranchTaken> {
        let seen = self.probe()?;
        if self.prefix.is_some() {
            return Ok(seen);
        }
        let steps = self.runner.executor.steps();
        let places = (0..steps.len()).filter(|&at| self.siblings.contains(&steps[at].into()));
        match places.take(self.earlier_meetings + 1).last() {
            Some(place) if place != self.position => {
                self.position = place;
                self.probe()
            }
            _ => Ok(seen),
        }
    }

    /// Sets the current input to a copy of the base, with `text` in the place of a numeral.
    pub(super) fn rewrite(&mut self, numeral: Numeral, text: &[u8]) {
        self.runner.restore();
        self.runner.charge(cost::WRITE_NUMERAL);
        splice(self.runner.plan, &mut self.runner.input, numeral.live, numeral.span(), text);
    }

    fn likely_notation(&self) -> NumeralKind {
        if self.goal.operands == Operands::Real { NumeralKind::Real } else { DECIMAL }
    }

    /// The numerals in the texts of the base input.
    fn numerals(&mut self, notation: NumeralKind) -> Vec<Numeral> {
        let texts = texts(self.runner.plan, &self.runner.base);
        let all: Vec<_> = texts.iter().flat_map(|text| text.numerals(notation)).collect();
        let characters: usize = texts.iter().map(|text| text.bytes.len()).sum();
        self.runner.charge(cost::scan_numbers(characters + 2 * all.len()));
        all
    }

    /// One numeral for each run of digits in the base input, with its sign.
    fn runs_of_digits(&mut self, notation: NumeralKind) -> Vec<Numeral> {
        let mut all = self.numerals(notation);
        all.retain(|numeral| !numeral.is_part);
        all.dedup_by_key(|numeral| (numeral.live, numeral.span().end));
        all
    }

    fn depends_on_a_numeral(&mut self, seen: NumberPair) -> Result<bool, BranchTaken> {
        let all = self.runs_of_digits(DECIMAL);
        for numeral in self.some_of(&all, MOVED_NUMERALS) {
            self.rewrite(numeral, &numeral.spell(numeral.value.plus(1), true));
            if self.probe_wherever()?.is_some_and(|now| now != seen) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Looks for a place where a digit changes the operands, and leaves it there.
    fn insert_digit(&mut self, seen: NumberPair) -> Result<Option<NumberPair>, BranchTaken> {
        let texts = texts(self.runner.plan, &self.runner.base);
        let places: Vec<(Live, usize)> = (texts.iter())
            .flat_map(|text| (0..=text.bytes.len()).map(|at| (text.live, at)))
            .collect();
        for (live, at) in self.some_of(&places, INSERTIONS) {
            self.runner.restore();
            splice(self.runner.plan, &mut self.runner.input, live, at..at, b"1");
            if let Some(now) = self.probe_wherever()?.filter(|&now| now != seen) {
                self.runner.rebase();
                return Ok(Some(now));
            }
        }
        Ok(None)
    }

    /// Where the text has the number `seen`, writes one that stands in the relation to `other`.
    fn copy_numeral(
        &mut self,
        seen: Number,
        other: Number,
        relation: Relation,
    ) -> Result<(), BranchTaken> {
        let mask = u64::MAX >> (64 - self.goal.bits.clamp(1, 64));
        let reads_as_seen = |numeral: &Numeral| match (numeral.value, seen) {
            (Number::Whole(value), Number::Whole(seen)) => (value ^ seen) as u64 & mask == 0,
            (value, seen) => value.real() as f32 == seen.real() as f32,
        };
        let mut matching = |notation| {
            let all = self.numerals(notation).into_iter().filter(reads_as_seen);
            all.partition::<Vec<_>, _>(|numeral| numeral.is_part)
        };
        let (mut parts, likely) =
            matching(if matches!(seen, Number::Real(_)) { NumeralKind::Real } else { DECIMAL });
        let (mut others, some_base) =
            (Vec::new(), self.runner.random.random_range(2..=GREATEST_BASE));
        for base in OTHER_BASES.into_iter().chain([some_base]) {
            let notation = NumeralKind::Base(base);
            for numeral in self.numerals(notation).into_iter().filter(reads_as_seen) {
                match numeral.is_part {
                    true => parts.extend((notation == HEXADECIMAL).then_some(numeral)),
                    false => others.push(numeral),
                }
            }
        }
        let kinds = [(likely, LIKELY_COPIES), (others, OTHER_COPIES), (parts, PART_COPIES)];
        let chosen: Vec<Numeral> = (kinds.iter())
            .flat_map(|(all, count)| all.sample(&mut self.runner.random, *count).copied())
            .collect();
        for numeral in chosen {
            for text in spellings(numeral, &wanted(relation, other, mask)) {
                self.rewrite(numeral, &text);
                self.probe_wherever()?;
            }
        }
        Ok(())
    }
}

/// Numbers that stand in the relation to `other`, plainest first. `mask` has the bits that count.
fn wanted(relation: Relation, other: Number, mask: u64) -> Vec<Number> {
    let nearest = aim(relation, other);
    match (other, nearest) {
        // The comparison does not tell whether its operands are signed.
        (_, Number::Whole(n @ ..0)) => vec![nearest, Number::Whole((n as u64 & mask).into())],
        (Number::Real(x), Number::Real(next)) if next < x => {
            vec![Number::Real(x.ceil() - 1.0), nearest]
        }
        (Number::Real(x), Number::Real(next)) if next > x => {
            vec![Number::Real(x.floor() + 1.0), nearest]
        }
        // A `float` has fewer digits than the `double` that it is shown as.
        (Number::Real(x), _) if f64::from(x as f32) == x => {
            vec![Number::Real((x as f32).to_string().parse().unwrap_or(x)), nearest]
        }
        _ => vec![nearest],
    }
}

/// The ways to write each number in the place of a numeral: plainly, as wide as the numeral, and in capitals.
fn spellings(numeral: Numeral, numbers: &[Number]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    for &number in numbers {
        let wide = numeral.spell(number, true);
        for text in [numeral.spell(number, false), wide.clone(), wide.to_ascii_uppercase()] {
            if !all.contains(&text) {
                all.push(text);
            }
        }
    }
    all
}
