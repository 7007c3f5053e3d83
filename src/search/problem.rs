//! What a search knows of a function before it runs it.

use std::collections::BTreeSet;

use crate::exec::fault::FaultKey;
use crate::exec::target::Target;
use crate::input::domain::Number;
use crate::input::draw::{Dictionary, Parsing, count_all};
use crate::input::plan::Plan;
use crate::instrument::program::{BranchInfo, Instrumented, LoopInfo, Reach};
use crate::model::mcdc::VectorReader;
use crate::model::report::FindingKind;
use crate::model::settings::Settings;

/// The largest domain of which every input is run. That takes a small part of the default budget.
const MOST_ENUMERATED: u64 = 1 << 20;
/// For a decision with more operands, MC/DC pairs are measured but not sought. Such a decision is nearly
/// always a plain chain, for which taking the branches is enough.
const MOST_OPERANDS: usize = 32;
/// Parts of the symbols of the C library that read a number, and of those that tell a digit. glibc
/// gives some a prefix, as in `__isoc99_sscanf`.
const LIBRARY_PARSERS: &[&str] = &[
    "atoi", "atol", "atof", "strtol", "strtou", "strtoi", "strtoq", "strtod", "strtof", "wcstol",
    "wcstou", "wcstod", "wcstof", "scanf", "strptime", "inet_",
];
const DIGIT_TESTS: &[&str] = &["digit", "__ctype_b_loc"];
/// Code that compares with these reads UTF-8, in which changes to single bytes seldom make a character.
const UTF8_LEADS: [i64; 2] = [0xc0, 0xe0];
/// A character of each length in UTF-8, and those that end a line, are a space, or mark the encoding.
const WIDE_CHARACTERS: &str = "\u{e9}\u{20ac}\u{1f600}\u{85}\u{2028}\u{2029}\u{a0}\u{feff}";

pub struct Problem<'a> {
    pub name: &'a str,
    pub plan: &'a Plan,
    /// The plan for ordinary draws, if it differs from `plan`: see [`Plan::without_long_inputs`].
    pub short_plan: Option<Plan>,
    pub settings: &'a Settings,
    /// The branches of the whole program, by the numbers that they have in a trace. Those numbers change
    /// with any edit of the file, so a search may depend on their order and on nothing else of them.
    pub branches: &'a [BranchInfo],
    pub loops: &'a [LoopInfo],
    /// The numbers of the branches of the function and its callees.
    pub reachable: &'a [usize],
    /// See [`Target::guarded`].
    pub guarded: &'a [usize],
    /// The decisions of the guarded routines, and the routine of each decision.
    pub decisions: VectorReader,
    pub routines_of_decisions: Vec<usize>,
    /// Where two versions are compared: the branches at their changed lines, in order.
    pub near: &'a [usize],
    /// The search may end soon after its first fault, as when two versions are compared.
    pub ends_at_a_fault: bool,
    /// Two versions are compared, and the solver sees all that they do.
    pub ends_when_solved: bool,
    /// The routines in which a failed assertion is the goal of a property file.
    pub error_routines: Vec<usize>,
    /// Control can go different ways without a step.
    pub hidden_choices: bool,
    /// Of two inputs with one path, one may fault and the other not.
    pub can_fault: bool,
    pub dictionary: Dictionary,
    /// What an input that kills its worker is reported as.
    pub fatal_key: FaultKey,
}

impl<'a> Problem<'a> {
    pub fn of(target: &'a Target<'a>) -> Self {
        let (program, reach) = (&target.build.program, target.reach);
        let (mut decisions, mut routines_of_decisions) = (VectorReader::default(), Vec::new());
        for &at in &target.guarded {
            let Instrumented { routine, first_branch, .. } = &program.routines[at];
            let steps = routine.first_steps(*first_branch);
            for decision in routine.decisions.iter().filter(|it| it.operands.len() <= MOST_OPERANDS)
            {
                decisions.add(decision, &steps);
                routines_of_decisions.push(at);
            }
        }
        Problem {
            guarded: &target.guarded,
            near: &[],
            ends_at_a_fault: false,
            ends_when_solved: false,
            error_routines: error_routines(target),
            decisions,
            routines_of_decisions,
            name: &target.function.name,
            plan: &target.plan,
            short_plan: target.plan.without_long_inputs(),
            settings: &target.settings,
            branches: &program.branches,
            loops: &program.loops,
            reachable: &target.branches,
            hidden_choices: reach.hidden_choices,
            can_fault: reach.can_fault || target.is_judged(),
            dictionary: dictionary(target),
            fatal_key: FaultKey::at_start_of(target, FindingKind::Crash),
        }
    }

    /// The same inputs for code that has other branches, and no loops or decisions.
    pub fn with_branches<'b>(&'b self, branches: &'b [BranchInfo]) -> Problem<'b> {
        Problem {
            branches,
            loops: &[],
            reachable: &[],
            decisions: VectorReader::default(),
            routines_of_decisions: Vec::new(),
            error_routines: Vec::new(),
            short_plan: self.short_plan.clone(),
            dictionary: self.dictionary.clone(),
            ..*self
        }
    }

    /// How many inputs the plan has, if they are few enough to run them all.
    pub fn domain_size(&self) -> Option<u64> {
        count_all(self.plan, self.settings.runs.unwrap_or(u64::MAX).min(MOST_ENUMERATED))
    }
}

/// The error function itself if the program asserts, and otherwise all that may call it.
fn error_routines(target: &Target<'_>) -> Vec<usize> {
    let Some(error) = target.settings.property.as_ref().and_then(|it| it.error.as_ref()) else {
        return Vec::new();
    };
    let asserts = target.reach.externals.iter().any(|name| name.starts_with("__assert"));
    let is_it = |&routine: &usize| !asserts || target.build.function_of(routine).name == *error;
    target.reach.routines.iter().copied().filter(is_it).collect()
}

/// The constants and examples to draw from, for the function and all the helpers that a run can call.
pub fn dictionary(target: &Target<'_>) -> Dictionary {
    let mut reach = target.reach.clone();
    target
        .helpers
        .iter()
        .flat_map(|helpers| &helpers.earlier)
        .for_each(|it| reach.absorb(it.reach));
    let reach = &reach;
    let integers = reach.integers.union(&reach.offsets).map(|&n| Number::Whole(n.into()));
    let reals = reach.reals.iter().map(|&x| Number::Real(x));
    let small = reach.integers.iter().filter_map(|&n| u8::try_from(n).ok());
    let bytes: BTreeSet<u8> = small.chain(reach.strings.iter().flatten().copied()).collect();
    let decodes_utf8 = UTF8_LEADS.iter().all(|lead| reach.integers.contains(lead));
    let characters = WIDE_CHARACTERS.chars().filter(|_| decodes_utf8);
    let characters = characters.map(|character| character.to_string().into_bytes());
    Dictionary {
        numbers: integers.chain(reals).chain(target.examples.numbers.iter().copied()).collect(),
        bytes: bytes.into_iter().collect(),
        words: reach.strings.iter().cloned().chain(characters).collect(),
        examples: target.examples.clone(),
        parsing: parsing(reach),
    }
}

fn parsing(reach: &Reach) -> Parsing {
    let calls = |parts: &[&str]| {
        reach.externals.iter().any(|name| parts.iter().any(|part| name.contains(part)))
    };
    let names_a_digit = |constants: &BTreeSet<i64>| {
        [b'0', b'9'].iter().any(|&digit| constants.contains(&digit.into()))
    };
    if calls(LIBRARY_PARSERS) {
        Parsing::ByLibrary
    } else if calls(DIGIT_TESTS)
        || names_a_digit(&reach.integers)
        || names_a_digit(&reach.offsets)
        || reach.strings.iter().any(|text| text.starts_with(b"01234567"))
    {
        Parsing::ByHand
    } else {
        Parsing::None
    }
}
