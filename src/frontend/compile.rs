//! Runs clang.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow};

use super::text::{Text, readable};
use super::toolchain::Toolchain;
use super::unit::Unit;
use super::{flags, glue};
use crate::model::source::Source;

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
pub fn for_search(toolchain: &Toolchain, unit: &Unit, glue: &glue::Glue<'_>) -> Result<Vec<u8>> {
    let mut extra = vec![CHECKS, "-fsanitize-minimal-runtime", "-fno-sanitize-recover=all"];
    if !unit.source.flags.iter().any(|flag| flag == "-fwrapv" || flag == "-fno-strict-overflow") {
        extra.push("-fsanitize=signed-integer-overflow");
    }
    extra.extend(IR_FLAGS);
    run(toolchain, &unit.source, &unit.text, &extra, &glue.text(unit))
}

/// The bitcode of a unit as it stands.
pub fn plain(toolchain: &Toolchain, unit: &Unit) -> Result<Vec<u8>> {
    run(toolchain, &unit.source, &unit.text, &IR_FLAGS, "")
}

/// Why a source does not compile, in clang's words.
pub(super) fn diagnose(toolchain: &Toolchain, source: &Source, text: &Text) -> anyhow::Error {
    let said = run(toolchain, source, text, &["-fsyntax-only"], "").err();
    said.unwrap_or_else(|| {
        anyhow!("libclang cannot read {}; check the flags after `--`", source.file)
    })
}

fn run(
    toolchain: &Toolchain,
    source: &Source,
    text: &Text,
    extra: &[&str],
    glue: &str,
) -> Result<Vec<u8>> {
    let mut command = Command::new(&toolchain.clang);
    command.args(flags::for_clang(source)).args(extra);
    let mut converted = None;
    if text.converted_from.is_some() {
        let copy = converted.insert(tempfile::NamedTempFile::new()?);
        copy.write_all(&text.bytes)?;
        let mapping = format!("{};{}", source.path, copy.path().display());
        command.args(["-Xclang", "-remap-file", "-Xclang", &mapping]);
    }
    command
        .args(["-o", "-", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let cannot_run = || format!("cannot run {}", toolchain.clang.display());
    let mut child = command.spawn().with_context(cannot_run)?;
    if let Some(mut input) = child.stdin.take() {
        // clang reads all its input before it writes. If it has failed already, its message says why.
        let _ = write!(input, "#include \"{}\"\n{glue}", source.path);
    }
    let output = child.wait_with_output().with_context(cannot_run)?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let said = readable(&output.stderr).replace("In file included from <stdin>:1:\n", "");
    Err(anyhow!(
        "{} does not compile:\n{}\nMend it, or pass the flags that it needs after `--`, as in `-- -Iinclude -DNAME`",
        source.file,
        said.replace(&source.path, &source.file).trim_end()
    ))
}
