//! What a search takes for granted beyond the stated contract. A proof holds only under these assumptions.

use indexmap::IndexSet;

use crate::contract::usage::Holder;
use crate::exec::target::Target;
use crate::input::assumption::Assumption;
use crate::input::plan::{Pointee, Shape};
use crate::instrument::program::Global;
use crate::model::ctype::{Field, Kind, TypeId, Types};
use crate::model::library::Assumption::{
    EnoughMemory, FixedDescriptors, FreshErrno, PlainLocale, StreamsWork,
};
use crate::model::library::{self, ERRNO};
use crate::model::report::listed;

pub fn list(target: &Target<'_>) -> IndexSet<Assumption> {
    let mut all: IndexSet<_> = target.plan.assumptions.iter().cloned().collect();
    if let Some(k) = target.settings.k {
        all.insert(Assumption::limit("-k", format!("no loop turns more than {k} times (-k)")));
    }
    let fixed = fixed_state(target);
    if !fixed.is_empty() {
        let words = format!("static state is as at the start of the program: {}", listed(fixed));
        all.insert(Assumption::simplification(words));
    }
    if keeps_pointers_from_globals(target) {
        all.insert(Assumption::simplification(
            "pointers and global variables are separate objects",
        ));
    }
    if stubs(target).next().is_some() {
        let words = format!("stubs do nothing but yield values: {}", listed(stubs(target)));
        all.insert(Assumption::simplification(words));
    }
    let replaceable = target.reach.replaceable.iter().filter(|name| **name != target.function.name);
    let replaceable = listed(replaceable);
    if !replaceable.is_empty() {
        let words = format!("no linker or device replaces the definition of {replaceable}");
        all.insert(Assumption::simplification(words));
    }
    if may_read_padding(target) {
        all.insert(Assumption::simplification("the padding in structs is zero"));
    }
    all.extend(of_library(target));
    // Inputs that such a clause rules out are tried too, so a branch that none takes is still infeasible.
    for clause in &target.plan.left_out {
        let words = format!("`{clause}` is left out, since it is not understood");
        all.insert(Assumption::precondition(words));
    }
    all
}

/// No pointer in an input leads to a global variable, though a caller's may.
fn keeps_pointers_from_globals(target: &Target<'_>) -> bool {
    let mut used = target.reach.globals.iter().map(|&index| &target.build.program.globals[index]);
    !target.plan.objects.is_empty() && used.any(|global| is_variable(&global))
}

fn is_variable(global: &&Global) -> bool {
    global.changeable && !global.is_presence
}

/// The variables that the function reads, and that are neither inputs nor built by earlier calls.
fn fixed_state<'a>(target: &Target<'a>) -> IndexSet<&'a str> {
    let globals = &target.build.program.globals;
    let is_input = |global: &&Global| {
        target.globals.iter().any(|input| Some(&input.name) == global.name.as_ref())
    };
    let earlier = target.helpers.iter().flat_map(|helpers| &helpers.earlier);
    let is_built = |index: &&usize| earlier.clone().any(|it| it.reach.writes.contains(index));
    let read = target
        .reach
        .reads
        .iter()
        .filter(|index| !is_built(index))
        .map(|&index| &globals[index])
        .filter(is_variable);
    (read.filter(|global| !is_input(global)))
        .map(|global| {
            global.name.as_deref().unwrap_or("the static variables that a test cannot name")
        })
        .collect()
}

/// What is assumed of the C library functions that a run can reach, such as that they never fail.
fn of_library(target: &Target<'_>) -> Vec<Assumption> {
    let assuming = |assumption| {
        let names = target.reach.externals.iter().map(|symbol| library::name_of(symbol));
        names.filter(move |name| {
            library::find(name).is_some_and(|f| f.assumption == Some(assumption))
        })
    };
    let mut all = Vec::new();
    if assuming(StreamsWork).next().is_some() {
        all.push(format!("streams never fail: {}", listed(assuming(StreamsWork))));
    }
    if assuming(FixedDescriptors).next().is_some() {
        all.push("streams have fixed descriptors".to_owned());
    }
    if assuming(FreshErrno).next().is_some() {
        all.push("errno is 0 when the call begins".to_owned());
    }
    let allocators = assuming(EnoughMemory);
    all.extend(allocators.map(|name| format!("{name} never fails for want of memory")));
    // A program has that locale until it asks for another, so a proof is still of use.
    let locale =
        assuming(PlainLocale).next().map(|_| Assumption::precondition("the locale is \"C\""));
    all.into_iter().map(Assumption::simplification).chain(locale).collect()
}

/// Whether a struct that is drawn for a parameter has padding, and is looked at as bytes.
fn may_read_padding(target: &Target<'_>) -> bool {
    let types = target.types();
    let compares = target.reach.externals.iter().any(|it| it == "memcmp" || it == "bcmp");
    target.function.params.iter().zip(&target.plan.roots).enumerate().any(|(at, (param, root))| {
        let (ty, uses) = (param.variable.ty, target.evidence.of(&Holder::Param(at)).uses);
        match (&root.shape, types.element(ty)) {
            (Shape::Pointer { pointee: Pointee::Made { .. }, .. }, _) => false,
            (_, Some(to)) => uses.used_whole && has_padding(types, to),
            (_, None) => compares && has_padding(types, ty),
        }
    })
}

fn has_padding(types: &Types, id: TypeId) -> bool {
    match &types[id].kind {
        Kind::Array { of, .. } => has_padding(types, *of),
        Kind::Record { fields, .. } => {
            let bits = |it: &Field| it.bit_width.map_or(8 * types[it.ty].size, u64::from);
            fields.iter().map(bits).sum::<u64>() < 8 * types[id].size
                || fields.iter().any(|it| has_padding(types, it.ty))
        }
        _ => false,
    }
}

/// The functions that have stubs. `errno` has a queue of values too, but is no function.
pub fn stubs<'a>(target: &'a Target<'_>) -> impl Iterator<Item = &'a String> {
    target.reach.stubs.iter().filter(|name| *name != ERRNO)
}
