//! Follows pointers through calls, and works out from their indexes how long they must be.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use super::expr::{Binary, Expr};
use super::highest::highest;
use super::place::{atoms, last_name, plus, rewrite};
use super::polynomial::{Polynomial, simplified};
use super::tree::binary;
use super::usage::{CallSite, Guard, Holder, Origin, PointerUse, Usage};
use crate::model::library::{self, Meaning, Use};

/// How many calls deep a comparison of two parameters is sought. The time is exponential in it.
const DEEPEST_COMPARISON: usize = 2;

/// What a function and its callees do with one pointer.
#[derive(Clone, Debug, Default)]
pub struct Clues {
    pub uses: PointerUse,
    /// The offsets of the last bytes that are used, over the function's parameters.
    last_bytes: Vec<Polynomial>,
    /// The C library is handed a constant part of it that does not begin at its start.
    inner_bytes: Option<i128>,
    /// Some index has no known bound.
    pub unbounded: bool,
    /// Parameters that are indexes themselves, and not the bounds of a loop.
    pub index_params: Vec<Expr>,
    /// The names of its indexes, each with that of a member which it is tested against.
    pub limits: BTreeSet<(String, String)>,
}

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    clues: BTreeMap<Holder, Clues>,
    /// The members that any of the functions mentions.
    pub members: BTreeSet<String>,
    pub enumerators: BTreeSet<String>,
    /// The parameters and members that the function itself compares with something.
    pub compared: BTreeSet<String>,
    /// As in [`Usage`].
    related: Vec<(Holder, Holder)>,
    equated: Vec<(Holder, Holder)>,
    pub union_members: BTreeMap<String, BTreeSet<Guard>>,
}

/// Finds a function of the sources by the name that a call gives.
type FunctionLookup<'a> = &'a dyn Fn(&str) -> Option<&'a Usage>;

/// One of a function's lists of compared pointers.
type ComparedPointers = fn(&Usage) -> &Vec<(Holder, Holder)>;

impl Evidence {
    /// `others` are all the functions that `function` can reach, also through pointers.
    pub fn gather<'a>(
        function: &'a Usage,
        others: &[&'a Usage],
        lookup: FunctionLookup<'a>,
    ) -> Evidence {
        let all = || [function].into_iter().chain(others.iter().copied());
        let mut clues = CallFollower::new(lookup, &BTreeMap::new()).follow_all(function, others);
        // What becomes of a pointer that is stored in a member is known only after a first pass.
        if all().any(|usage| usage.stored.iter().any(|(origin, _)| is_param(&origin.holder))) {
            clues = CallFollower::new(lookup, &clues).follow_all(function, others);
        }
        let pairs = |of: ComparedPointers| {
            let elsewhere = others.iter().flat_map(|other| of(other));
            let shared = elsewhere.filter(|(a, b)| !is_param(a) && !is_param(b));
            pairs_in(function, of, lookup, DEEPEST_COMPARISON)
                .into_iter()
                .chain(shared.cloned())
                .collect()
        };
        Evidence {
            clues,
            members: all().flat_map(|usage| &usage.members).cloned().collect(),
            enumerators: all().flat_map(|usage| &usage.enumerators).cloned().collect(),
            compared: function.upper_bounds.keys().cloned().collect(),
            related: pairs(|usage| &usage.related),
            equated: pairs(|usage| &usage.equated),
            union_members: union_members(all(), lookup),
        }
    }

    pub fn of(&self, holder: &Holder) -> Clues {
        self.clues.get(holder).cloned().unwrap_or_default()
    }

    pub fn is_written(&self, holder: &Holder) -> bool {
        self.clues.get(holder).is_some_and(|clues| clues.uses.written)
    }

    /// A holder with those that it is compared with, directly or not.
    pub fn group_of(&self, holder: &Holder) -> Vec<Holder> {
        // A member that moves until it equals another is a cursor, and the other its limit.
        let is_cursor = |holder: &Holder| {
            !is_param(holder) && self.clues.get(holder).is_some_and(|clues| clues.uses.walked)
        };
        let limited = self.equated.iter().filter(|(a, b)| is_cursor(a) || is_cursor(b));
        let pairs = || self.related.iter().chain(limited.clone());
        let mut group = vec![holder.clone()];
        while let Some((a, b)) = pairs().find(|(a, b)| group.contains(a) != group.contains(b)) {
            group.push(if group.contains(a) { b } else { a }.clone());
        }
        group
    }

    pub fn are_equated(&self, a: &Holder, b: &Holder) -> bool {
        self.equated.iter().any(|(x, y)| (x, y) == (a, b) || (x, y) == (b, a))
    }

    pub fn tests_for_null(&self) -> bool {
        self.clues.values().any(|clues| clues.uses.null_tested)
    }

    /// Whether the result of any call is tested for null.
    pub fn tests_some_result(&self) -> bool {
        self.clues
            .iter()
            .any(|(holder, clues)| matches!(holder, Holder::Result(_)) && clues.uses.null_tested)
    }
}

fn is_param(holder: &Holder) -> bool {
    match holder {
        Holder::Element(of) => is_param(of),
        other => matches!(other, Holder::Param(_)),
    }
}

/// The pairs of pointers that a function compares, itself or by passing both to a callee.
fn pairs_in(
    usage: &Usage,
    of: ComparedPointers,
    lookup: FunctionLookup<'_>,
    depth: usize,
) -> BTreeSet<(Holder, Holder)> {
    let mut pairs: BTreeSet<_> = of(usage).iter().cloned().collect();
    let passes_two = |call: &&CallSite| {
        depth > 0 && call.arguments.iter().filter(|argument| argument.pointer.is_some()).count() > 1
    };
    for call in usage.calls.iter().filter(passes_two) {
        let passed = |holder: &Holder| match holder {
            Holder::Param(at) => Some(call.arguments.get(*at)?.pointer.as_ref()?.holder.clone()),
            _ => None,
        };
        let in_callee = lookup(&call.callee).map(|callee| pairs_in(callee, of, lookup, depth - 1));
        let here = in_callee.iter().flatten().filter_map(|(a, b)| passed(a).zip(passed(b)));
        pairs.extend(here.filter(|(a, b)| a != b));
    }
    pairs
}

/// A member that a callee uses without testing a tag is guarded by the tests before the call.
fn union_members<'a>(
    functions: impl Iterator<Item = &'a Usage>,
    lookup: impl Fn(&str) -> Option<&'a Usage>,
) -> BTreeMap<String, BTreeSet<Guard>> {
    let mut all = BTreeMap::<String, BTreeSet<Guard>>::new();
    for usage in functions {
        for (member, guards) in &usage.union_members {
            all.entry(member.clone()).or_default().extend(guards.iter().cloned());
        }
        for call in usage.calls.iter().filter(|call| !call.guards.is_empty()) {
            let used = lookup(&call.callee).into_iter().flat_map(|callee| &callee.union_members);
            for (member, _) in used.filter(|(_, guards)| guards.is_empty()) {
                all.entry(member.clone()).or_default().extend(call.guards.iter().cloned());
            }
        }
    }
    all
}

struct CallFollower<'a, 'k> {
    lookup: FunctionLookup<'a>,
    /// What an earlier pass found, for the members that pointers are stored in.
    known: &'k BTreeMap<Holder, Clues>,
    /// The clues of each callee that has been followed, by its name.
    summaries: HashMap<String, Rc<BTreeMap<Holder, Clues>>>,
}

impl<'a, 'k> CallFollower<'a, 'k> {
    fn new(lookup: FunctionLookup<'a>, known: &'k BTreeMap<Holder, Clues>) -> Self {
        CallFollower { lookup, known, summaries: HashMap::new() }
    }

    fn follow_all(&mut self, function: &Usage, others: &[&Usage]) -> BTreeMap<Holder, Clues> {
        let mut all = self.follow(function);
        for other in others {
            for (holder, clues) in self.follow(other).into_iter().filter(|(h, _)| !is_param(h)) {
                let merged = all.entry(holder).or_default();
                merged.uses.absorb(&clues.uses);
                merged.unbounded |= clues.unbounded;
                merged.limits.extend(clues.limits);
                merged.inner_bytes = merged.inner_bytes.max(clues.inner_bytes);
                clues.last_bytes.into_iter().for_each(|last| merged.add_last_byte(last));
            }
        }
        all
    }

    fn follow(&mut self, usage: &Usage) -> BTreeMap<Holder, Clues> {
        let mut by_holder: BTreeMap<Holder, Clues> = BTreeMap::new();
        for (holder, uses) in &usage.pointers {
            let clues = by_holder.entry(holder.clone()).or_default();
            clues.uses.absorb(uses);
            uses.last_bytes.iter().for_each(|last| clues.note_last_byte(last, usage));
            let params = uses.index_names.iter().filter(|name| usage.params.contains(name));
            clues.index_params.extend(params.cloned().map(Expr::Name));
        }
        for call in &usage.calls {
            self.follow_call(call, usage, &mut by_holder);
        }
        for (origin, member) in usage.stored.iter().filter(|(origin, _)| is_param(&origin.holder)) {
            let Some(of_member) = self.known.get(&Holder::Field(member.clone())) else { continue };
            let clues = by_holder.entry(origin.holder.clone()).or_default();
            let tested = clues.uses.null_tested;
            clues.absorb_moved(of_member, origin, usage, |part| match part {
                Expr::Member(_, name) => {
                    Some(usage.member_values.get(name).cloned().unwrap_or(Expr::Unknown))
                }
                Expr::Name(_) => Some(Expr::Unknown),
                _ => None,
            });
            clues.uses.null_tested = tested;
        }
        by_holder
    }

    fn follow_call(
        &mut self,
        call: &CallSite,
        usage: &Usage,
        by_holder: &mut BTreeMap<Holder, Clues>,
    ) {
        let callee = (self.lookup)(&call.callee);
        let summary = callee.map(|callee| self.summary(&call.callee, callee));
        for (position, argument) in call.arguments.iter().enumerate() {
            let Some(origin @ Origin { holder, offset }) = &argument.pointer else { continue };
            let clues = by_holder.entry(holder.clone()).or_default();
            let tested = clues.uses.null_tested;
            let (Some(callee), Some(summary)) = (callee, &summary) else {
                clues.note_library_call(call, position, offset.as_ref(), usage);
                continue;
            };
            if let Some(in_callee) = summary.get(&Holder::Param(position)) {
                clues.absorb_moved(in_callee, origin, usage, |part| {
                    argument_for(part, callee, call)
                });
            }
            clues.uses.walked |= offset.is_some();
            // A callee's test makes null valid only if the caller heeds it, or leaves the pointer to the callee.
            let used_here =
                usage.pointers.get(holder).is_some_and(|uses| uses.read || uses.written);
            clues.uses.null_tested = tested
                || (clues.uses.null_tested && offset.is_none() && (call.tested || !used_here));
            if let Some(in_callee) =
                summary.get(&Holder::Element(Box::new(Holder::Param(position))))
            {
                by_holder
                    .entry(Holder::Element(Box::new(holder.clone())))
                    .or_default()
                    .uses
                    .absorb(&in_callee.uses);
            }
        }
    }

    fn summary(&mut self, name: &str, usage: &Usage) -> Rc<BTreeMap<Holder, Clues>> {
        if let Some(known) = self.summaries.get(name) {
            return known.clone();
        }
        // A recursive call adds nothing.
        self.summaries.insert(name.to_owned(), Rc::default());
        let summary = Rc::new(self.follow(usage));
        self.summaries.insert(name.to_owned(), summary.clone());
        summary
    }
}

/// The argument that a call gives a parameter of its callee.
fn argument_for(param: &Expr, callee: &Usage, call: &CallSite) -> Option<Expr> {
    let Expr::Name(name) = param else { return None };
    let position = callee.params.iter().position(|param| param == name)?;
    Some(call.arguments.get(position).and_then(|a| a.value.clone()).unwrap_or(Expr::Unknown))
}

/// `offset + bytes`, in which the `i` of `f(a + i, n - i)` cancels out.
fn after(offset: Option<&Expr>, bytes: Expr) -> Expr {
    match offset {
        Some(offset) => simplified(binary(Binary::Add, offset.clone(), bytes)),
        None => bytes,
    }
}

impl Clues {
    /// The highest indexes of elements that have `stride` bytes.
    pub fn highest_indexes(&self, stride: u64) -> Vec<Polynomial> {
        let stride = i128::from(stride.max(1));
        let round_up = |degree| if degree == 0 { 0 } else { stride - 1 };
        let index = |last: &Polynomial| {
            last.clone().map(|degree, c| c.saturating_add(round_up(degree)).div_euclid(stride))
        };
        self.last_bytes.iter().map(index).collect()
    }

    /// The highest index of a constant part that the C library is handed.
    pub(super) fn highest_inner_index(&self, stride: u64) -> Option<i128> {
        Some(self.inner_bytes? / i128::from(stride.max(1)))
    }

    /// Whether some index has no constant bound.
    pub fn is_open_ended(&self) -> bool {
        self.unbounded || self.last_bytes.iter().any(|last| last.value().is_none())
    }

    fn add_last_byte(&mut self, last: Polynomial) {
        // Of constants, only the greatest says anything.
        let is_alike = |known: &&mut Polynomial| {
            **known == last || (known.value().is_some() && last.value().is_some())
        };
        match self.last_bytes.iter_mut().find(is_alike) {
            Some(known) if known.value() < last.value() => *known = last,
            Some(_) => {}
            None => self.last_bytes.push(last),
        }
    }

    fn note_last_byte(&mut self, last: &Expr, usage: &Usage) {
        for index in atoms(last) {
            for bound in usage.upper_bounds.get(&index.to_string()).into_iter().flatten() {
                if let [Expr::Member(_, limit)] = atoms(bound)[..] {
                    self.limits.insert((last_name(index), limit.clone()));
                }
            }
        }
        match highest(last, usage) {
            Some(bound) => self.add_last_byte(bound),
            None => self.unbounded = true,
        }
    }

    /// Adds what is done with a copy of the pointer elsewhere, where other names are in scope.
    fn absorb_moved(
        &mut self,
        copy: &Clues,
        origin: &Origin,
        usage: &Usage,
        rename: impl Fn(&Expr) -> Option<Expr>,
    ) {
        self.uses.absorb(&copy.uses);
        self.unbounded |= copy.unbounded;
        self.limits.extend(copy.limits.iter().cloned());
        self.inner_bytes = self.inner_bytes.max(copy.inner_bytes);
        for last in &copy.last_bytes {
            let last = after(origin.offset.as_ref(), rewrite(&last.to_expr(), &rename));
            self.note_last_byte(&last, usage);
        }
    }

    /// For an argument of a function that the sources do not define.
    fn note_library_call(
        &mut self,
        call: &CallSite,
        position: usize,
        offset: Option<&Expr>,
        usage: &Usage,
    ) {
        use Use::*;
        let used = library::use_of_argument(&call.callee, position);
        let is_counted = matches!(used, Read | Written | Updated);
        let uses = &mut self.uses;
        uses.string |= used == String;
        if used == String {
            let most = characters_read(call).filter(|_| offset.is_none());
            uses.characters_read = uses.characters_read.max(most.unwrap_or(u64::MAX));
        }
        uses.read |= matches!(used, Read | Updated | String);
        uses.written |= matches!(used, Written | Updated | WrittenText);
        uses.walked |= used == WrittenText;
        uses.read_as_stream |= used == Stream;
        uses.appended |= used == WrittenText;
        uses.escapes |= used == MayKeep && !call.is_hint();
        uses.needed = true;
        self.unbounded |= used == WrittenText;
        if !is_counted {
            return;
        }
        let value_of = |used| {
            let position = library::find(&call.callee)?.position_of(used)?;
            Some(call.arguments.get(position)?.value.clone().unwrap_or(Expr::Unknown))
        };
        let size = value_of(Size).unwrap_or(Expr::Int(call.arguments[position].stride.into()));
        let bytes = binary(Binary::Multiply, value_of(Count).unwrap_or(Expr::Unknown), size);
        match after(offset, plus(bytes, -1)) {
            Expr::Int(last) if offset.is_some() => {
                self.inner_bytes = self.inner_bytes.max(Some(last))
            }
            last => self.note_last_byte(&last, usage),
        }
    }
}

/// The constant that bounds a call of `strncmp`, `strnlen` or their like.
fn characters_read(call: &CallSite) -> Option<u64> {
    let meaning = library::find(&call.callee)?.meaning?;
    match (meaning, &call.arguments[..]) {
        (Meaning::ComparesStrings { .. }, [_, _, count]) | (Meaning::Length, [_, count]) => {
            let Some(Expr::Int(count)) = count.value else { return None };
            count.try_into().ok()
        }
        _ => None,
    }
}
