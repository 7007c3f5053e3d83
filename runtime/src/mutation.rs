//! Mutants: slips in the code under test, of which a run can make one.
//!
//! Code that is compiled with its mutants shows the runtime each result that a mutant would change, with
//! the two operands. Such a place is a *site*, and has the number of its first mutant.

use crate::outcome::{Fault, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    And,
    Or,
    Xor,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
    /// The left operand, as it is or negated.
    Left,
    Negate,
    Right,
    Always(bool),
}

/// The type of a site's operands, with its bits. A real number is passed as a double.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbers {
    Signed(u32),
    Unsigned(u32),
    Real(u32),
}

/// What a mutant computes in place of the result at its site.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mutation {
    pub site: u32,
    pub numbers: Numbers,
    pub operator: Operator,
    /// Added to the operands first.
    pub offsets: [i8; 2],
    /// The site is a comparison of the source, so that inputs can be aimed at its boundary.
    pub has_boundary: bool,
}

impl Numbers {
    /// An integer as its type has it, whatever the bits above.
    fn integer(self, bits: i128) -> i128 {
        match self {
            Numbers::Signed(width) => bits << (128 - width) >> (128 - width),
            Numbers::Unsigned(width) | Numbers::Real(width) => bits & ((1 << width) - 1),
        }
    }

    fn difference(self, left: u64, right: u64) -> f64 {
        match self {
            Numbers::Real(_) => f64::from_bits(left) - f64::from_bits(right),
            _ => (self.integer(left.into()) - self.integer(right.into())) as f64,
        }
    }
}

impl Operator {
    fn compares<T: PartialOrd>(self, left: T, right: T) -> Option<bool> {
        Some(match self {
            Operator::Less => left < right,
            Operator::LessEqual => left <= right,
            Operator::Greater => left > right,
            Operator::GreaterEqual => left >= right,
            Operator::Equal => left == right,
            Operator::NotEqual => left != right,
            Operator::Always(truth) => truth,
            _ => return None,
        })
    }
}

impl Mutation {
    /// The result, widened with zeros. Overflows and long shifts go as on x86-64, where a test would
    /// not notice them; `None` is a division by zero.
    fn apply(&self, left: u64, right: u64) -> Option<u64> {
        let width = match self.numbers {
            Numbers::Real(width) => return Some(self.apply_to_reals(width, [left, right])),
            Numbers::Signed(width) | Numbers::Unsigned(width) => width,
        };
        let [a, b] = [(left, self.offsets[0]), (right, self.offsets[1])]
            .map(|(bits, offset)| self.numbers.integer(i128::from(bits) + i128::from(offset)));
        let result = match self.operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a.wrapping_mul(b),
            Operator::Divide => a.checked_div(b)?,
            Operator::Remainder => a.checked_rem(b)?,
            Operator::ShiftLeft => a << (b as u32 % width),
            Operator::ShiftRight => a >> (b as u32 % width),
            Operator::And => a & b,
            Operator::Or => a | b,
            Operator::Xor => a ^ b,
            Operator::Left => a,
            Operator::Negate => -a,
            Operator::Right => b,
            relation => relation.compares(a, b)?.into(),
        };
        Some(Numbers::Unsigned(width).integer(result) as u64)
    }

    fn apply_to_reals(&self, width: u32, operands: [u64; 2]) -> u64 {
        let rounded = |x: f64| if width == 32 { f64::from(x as f32) } else { x };
        let [a, b] = [0, 1].map(|at| match (f64::from_bits(operands[at]), self.offsets[at]) {
            (x, 0) => x,
            (x, offset) => rounded(x + f64::from(offset)),
        });
        if let Some(truth) = self.operator.compares(a, b) {
            return truth.into();
        }
        let result = match self.operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a * b,
            Operator::Divide => a / b,
            Operator::Right => b,
            _ => a,
        };
        rounded(result).to_bits()
    }
}

/// A comparison whose left operand should lie `offset` above its right one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aim {
    pub site: u32,
    pub offset: i8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Selected {
    #[default]
    Original,
    Mutant(u32),
    /// The original runs, and shows which of the watched mutants would have computed something else.
    Watch(Option<Aim>),
}

#[derive(Default)]
pub struct Mutants {
    mutations: Vec<Mutation>,
    selector: Selected,
    /// The watched mutants of each site.
    watched: Vec<Vec<u32>>,
    /// Counts the selections, so that `last_reached` and `last_infected`, which hold such counts, need
    /// no clearing.
    selection: u64,
    last_reached: Vec<u64>,
    last_infected: Vec<u64>,
    /// The sites that were reached. This field and those below start afresh with each selection.
    pub reached: Vec<u32>,
    pub infected: Vec<u32>,
    /// The operands that came nearest to the aim, and how near.
    pub nearest: Option<((u64, u64), f64)>,
    pub visits: u64,
}

impl Mutants {
    pub fn new(mutations: &[Mutation]) -> Mutants {
        Mutants {
            mutations: mutations.to_vec(),
            watched: vec![Vec::new(); mutations.len()],
            last_reached: vec![0; mutations.len()],
            last_infected: vec![0; mutations.len()],
            ..Mutants::default()
        }
    }

    pub fn set_watched(&mut self, mutant: u32, is_watched: bool) {
        let at_site = &mut self.watched[self.mutations[mutant as usize].site as usize];
        at_site.retain(|&other| other != mutant);
        at_site.extend(is_watched.then_some(mutant));
    }

    /// A selection holds for all runs until the next one is made.
    pub fn select(&mut self, selector: Selected) {
        (self.selector, self.nearest, self.visits) = (selector, None, 0);
        self.selection += 1;
        self.reached.clear();
        self.infected.clear();
    }

    pub(crate) fn is_one_selected(&self) -> bool {
        matches!(self.selector, Selected::Mutant(_))
    }

    /// What the code goes on with at a site.
    #[inline]
    pub(crate) fn result(
        &mut self,
        site: u32,
        original: u64,
        left: u64,
        right: u64,
    ) -> Result<u64> {
        self.visits += 1;
        match self.selector {
            Selected::Mutant(mutant) if self.mutations[mutant as usize].site == site => {
                self.mutations[mutant as usize].apply(left, right).ok_or(Fault::Check.into())
            }
            Selected::Watch(aim) if !self.watched[site as usize].is_empty() => {
                self.watch(site, aim, original, (left, right));
                Ok(original)
            }
            _ => Ok(original),
        }
    }

    fn watch(&mut self, site: u32, aim: Option<Aim>, original: u64, (left, right): (u64, u64)) {
        if std::mem::replace(&mut self.last_reached[site as usize], self.selection)
            != self.selection
        {
            self.reached.push(site);
        }
        for &mutant in &self.watched[site as usize] {
            let last = &mut self.last_infected[mutant as usize];
            if *last != self.selection
                && self.mutations[mutant as usize].apply(left, right) != Some(original)
            {
                *last = self.selection;
                self.infected.push(mutant);
            }
        }
        if let Some(aim) = aim.filter(|aim| aim.site == site) {
            let numbers = self.mutations[site as usize].numbers;
            let distance = (numbers.difference(left, right) - f64::from(aim.offset)).abs();
            if self.nearest.is_none_or(|(_, least)| distance < least) {
                self.nearest = Some(((left, right), distance));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mutation(numbers: Numbers, operator: Operator, offsets: [i8; 2]) -> Mutation {
        Mutation { site: 0, numbers, operator, offsets, has_boundary: true }
    }

    #[test]
    fn arithmetic_is_that_of_the_type() {
        let apply = |numbers, operator, a: i64, b: i64| {
            mutation(numbers, operator, [0, 0]).apply(a as u64, b as u64)
        };
        let (int, unsigned) = (Numbers::Signed(32), Numbers::Unsigned(32));
        assert_eq!(apply(int, Operator::Divide, -7, 2), Some((-7i32 / 2) as u32 as u64));
        assert_eq!(apply(unsigned, Operator::Divide, -7, 2), Some((-7i32 as u32 / 2).into()));
        assert_eq!(apply(int, Operator::ShiftRight, -8, 1), Some(-4i32 as u32 as u64));
        assert_eq!(apply(unsigned, Operator::Subtract, 0, 1), Some(u32::MAX.into()));
        assert_eq!([int, unsigned].map(|it| apply(it, Operator::Less, -1, 0)), [Some(1), Some(0)]);
        assert_eq!(apply(int, Operator::Remainder, 1, 0), None);
        let third = mutation(Numbers::Real(32), Operator::Divide, [0, 1]);
        assert_eq!(
            third.apply(1f64.to_bits(), 2f64.to_bits()),
            Some(f64::from(1f32 / 3.0).to_bits())
        );
    }

    #[test]
    fn a_watched_run_shows_the_mutants_that_would_differ_and_changes_nothing() {
        // The site is `x < 10`.
        let int = Numbers::Signed(32);
        let mut mutants = Mutants::new(&[
            mutation(int, Operator::LessEqual, [0, 0]),
            mutation(int, Operator::NotEqual, [0, 0]),
            mutation(int, Operator::Less, [0, -1]),
        ]);
        (0..3).for_each(|mutant| mutants.set_watched(mutant, true));
        for (x, infected) in [(5, &[][..]), (9, &[2]), (10, &[0]), (11, &[1])] {
            mutants.select(Selected::Watch(Some(Aim { site: 0, offset: 1 })));
            assert_eq!(mutants.result(0, (x < 10).into(), x, 10), Ok((x < 10).into()));
            assert_eq!(mutants.infected, infected);
            assert_eq!(mutants.nearest, Some(((x, 10), 11.0 - x as f64)));
        }
        mutants.select(Selected::Mutant(0));
        assert_eq!([mutants.result(0, 0, 10, 10), mutants.result(1, 0, 10, 10)], [Ok(1), Ok(0)]);
    }
}
