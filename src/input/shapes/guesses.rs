//! Adds clauses where the contract is silent, and notes them for the report.

use super::{Builder, Lvalue};
use crate::contract::expr::{Binary, Builtin, Clause, Expr};
use crate::contract::facts::{Extent, Facts};
use crate::contract::guess::{Guess, Guesser, Neighbour, Setting};
use crate::contract::relation::{Side, bounds_on};
use crate::contract::revisions::Revisable;
use crate::contract::subject::{Brackets, Subject};
use crate::contract::tree::binary;
use crate::contract::{names, place};
use crate::model::ctype::{Types, Variable};
use crate::model::settings::DEFAULT_MAX_LEN;

/// Guesses about what lies behind more pointers than this would crowd out those about the
/// parameters.
const DEEPEST_SHOWN_GUESS: u64 = 2;

/// Whether a clause says only that a pointer is valid, or else null.
fn is_about_memory(clause: &Expr) -> bool {
    match clause {
        Expr::Call(builtin, _) => matches!(builtin, Builtin::Valid | Builtin::ValidRead),
        Expr::Binary(Binary::Or, null, valid) => {
            matches!(&**null, Expr::Binary(Binary::Equal, _, to) if **to == Expr::Null)
                && is_about_memory(valid)
        }
        _ => false,
    }
}

impl Builder<'_> {
    /// A count before `...` must not promise more arguments than there are.
    pub fn bound_variadic_count(&mut self, params: &[Neighbour]) {
        let subject = self.spec.subject;
        let named = subject.params.iter().filter(|param| !param.variadic).count();
        let extra = (params.len() - named) as i128;
        for param in params[..named].iter().filter(|_| extra > 0) {
            let counts = subject.types[param.ty].is_integer()
                && (named == 1 || names::is_length(&param.name));
            if counts && !self.is_constrained(&param.name) {
                let at_least = binary(Binary::LessEqual, Expr::Int(0), param.place.clone());
                let at_most = binary(Binary::LessEqual, param.place.clone(), Expr::Int(extra));
                self.guess(binary(Binary::And, at_least, at_most));
            }
        }
    }

    /// Takes what a declaration implies as a clause. Returns its text, if it is understood.
    pub(super) fn assume(&mut self, expr: Expr) -> Option<String> {
        let clause = Clause { text: expr.to_string(), expr };
        self.facts.add(&clause, self.spec.subject).ok()?;
        self.intervals.learn(&self.facts.checks, self.spec.subject);
        Some(clause.text)
    }

    /// Takes a guess as a clause. Those that only repeat one for the next node or element are not
    /// shown.
    pub(super) fn guess(&mut self, expr: Expr) {
        let repeats = self
            .ancestors
            .split_last()
            .is_some_and(|(last, outer)| outer.iter().any(|a| a.ty == last.ty));
        let shown = self.depth <= DEEPEST_SHOWN_GUESS && self.copies == 1 && !repeats;
        self.assumed.restricts_values |= !is_about_memory(&expr);
        match self.assume(expr.clone()).filter(|text| !self.plan.contract.guessed.contains(text)) {
            Some(text) if shown => {
                self.plan.contract.guessed.push(text);
                self.plan.guesses.push(expr);
            }
            text => self.plan.further_guesses.extend(text),
        }
    }

    /// C demands a positive length of a variable-length array, whatever the contract allows.
    pub(super) fn bound_variable_dimensions(&mut self, lvalue: &Lvalue<'_>) {
        for dimension in lvalue.dimensions {
            if let Brackets::Variable(len) = dimension
                && self.intervals.of(len).lo < 1
            {
                self.guess(binary(Binary::LessEqual, Expr::Int(1), len.clone()));
            }
        }
    }

    pub(super) fn guesser(&self) -> Guesser<'_> {
        let spec = self.spec;
        let ample = spec.sizing.size.or(spec.settings.max_len).unwrap_or(DEFAULT_MAX_LEN);
        Guesser {
            subject: spec.subject,
            evidence: spec.evidence,
            stated: spec.clauses,
            intervals: &self.intervals,
            revisions: spec.revisions,
            ample: ample.max(1).into(),
        }
    }

    /// How much memory a pointer has, where the contract does not say.
    pub(super) fn guess_extent(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        nullable: bool,
    ) -> (Extent, Option<Revisable>) {
        let pointer = lvalue.variable();
        let Lvalue { neighbours, position, dimensions, .. } = *lvalue;
        let setting = Setting { neighbours, position, dimensions };
        if self.is_length_mentioned(&pointer.place) {
            let string = self.guesser().is_string(&setting);
            return (Extent { string, ..self.facts.extent(&pointer.place) }, None);
        }
        if self.spec.subject.type_of(&pointer.place).is_some() {
            let Guess { clauses, revisable } = self.guesser().extent(&setting, nullable);
            let mut clauses = clauses.into_iter();
            if lvalue.is_declared() {
                clauses.next().and_then(|size| self.assume(size));
            }
            for clause in clauses {
                if !self.is_overruled(&clause) {
                    self.guess(clause);
                }
            }
            return (self.facts.extent(&pointer.place), revisable);
        }
        // A contract cannot name what a stub returns, so that is guessed as if it were a lone
        // global.
        let name = "result".to_owned();
        let alone = [Neighbour { place: Expr::Name(name.clone()), ..pointer.clone() }];
        let globals = [Variable { name, ty: pointer.ty, declared_len: None }];
        let subject = Subject { types, params: &[], globals: &globals };
        let mut facts = Facts::default();
        let setting = Setting { neighbours: &alone, position: 0, dimensions: &[] };
        let guess = Guesser { subject, ..self.guesser() }.extent(&setting, false);
        for expr in guess.clauses {
            let _ = facts.add(&Clause { text: String::new(), expr }, subject);
        }
        (facts.extent(&alone[0].place), guess.revisable)
    }

    /// Whether a guess is a range, `0 <= x && x < end`, for a number that a stated clause bounds
    /// from above. A variable bound does not keep it inside an array of a fixed size.
    fn is_overruled(&self, guess: &Expr) -> bool {
        let (Expr::Binary(Binary::And, ..), [number, _, end @ ..]) =
            (guess, &place::atoms(guess)[..])
        else {
            return false;
        };
        let mut stated = self.spec.clauses.iter().flat_map(|clause| place::conjuncts(&clause.expr));
        let is_upper = |part| bounds_on(number, part, true).iter().any(|b| b.side == Side::Upper);
        place::root(number).is_some_and(|name| self.is_constrained(name))
            && (self.intervals.of(number).has_upper() || (!end.is_empty() && stated.any(is_upper)))
    }

    /// Whether a clause mentions `len(pointer)`, which then gets a slot.
    pub(super) fn is_length_mentioned(&self, pointer: &Expr) -> bool {
        let len = place::len_of(pointer);
        self.spec.clauses.iter().any(|clause| place::atoms(&clause.expr).contains(&&len))
    }
}
