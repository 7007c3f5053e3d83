//! Compiles a unit to the bitcode that is instrumented.

use anyhow::Result;

use super::clang;
use super::glue::{self, Glue};
use super::toolchain::Toolchain;
use super::unit::Unit;

/// Unoptimised IR that keeps the names of its blocks and the places of its instructions.
const IR_FLAGS: [&str; 9] = [
    "-O0",
    "-Xclang",
    "-disable-O0-optnone",
    "-fno-discard-value-names",
    "-gline-tables-only",
    "-ffp-contract=off",
    "-fno-stack-protector",
    "-emit-llvm",
    "-c",
];
/// The undefined behaviour that only the front end can see. Memory is checked on the IR.
const CHECKS: &str = "-fsanitize=shift,bool,builtin,array-bounds,vla-bound,float-cast-overflow,\
    unreachable,pointer-overflow,nonnull-attribute,returns-nonnull-attribute";

/// The bitcode of a unit, with checks, its thunks, and its stubs.
pub fn for_search(toolchain: &Toolchain, unit: &Unit, glue: &Glue<'_>) -> Result<Vec<u8>> {
    let mut extra = vec![CHECKS, "-fsanitize-minimal-runtime", "-fno-sanitize-recover=all"];
    if !unit.source.flags.iter().any(|flag| flag == "-fwrapv" || flag == "-fno-strict-overflow") {
        extra.push("-fsanitize=signed-integer-overflow");
    }
    // Even at -O0, clang would inline the functions that say `always_inline`, and drop them.
    extra.extend(["-Xclang", "-disable-llvm-passes"]);
    extra.extend(IR_FLAGS);
    let no_builtins: Vec<String> = unit.source.no_builtin_flags().collect();
    extra.extend(no_builtins.iter().map(String::as_str));
    // No run comes to a body that was refused, and clang could take minutes over it.
    let mut text = unit.text.clone();
    let defined_here = unit.functions.iter().filter(|function| function.path == unit.source.path);
    defined_here
        .filter_map(|it| it.refusal.as_ref()?.inside.clone())
        .for_each(|body| text.blank(body));
    clang::invoke(toolchain, &unit.source, &text, &extra, (glue::PROLOGUE, &glue.text(unit)))
}

/// The bitcode of a unit as it stands.
pub fn plain(toolchain: &Toolchain, unit: &Unit) -> Result<Vec<u8>> {
    clang::invoke(toolchain, &unit.source, &unit.text, &IR_FLAGS, ("", ""))
}
