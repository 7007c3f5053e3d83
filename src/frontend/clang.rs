//! Starts clang on a source.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, bail};

use super::flags;
use super::text::{Text, readable};
use super::toolchain::Toolchain;
use crate::model::source::Source;

/// What clang exits with when it has found an error in the source or in the flags.
const REJECTED: i32 = 1;

/// Why a source does not compile, in clang's words.
pub fn diagnose(toolchain: &Toolchain, source: &Source, text: &Text) -> anyhow::Error {
    let diagnostics = invoke(toolchain, source, text, &["-fsyntax-only"], ("", "")).err();
    diagnostics.unwrap_or_else(|| {
        anyhow!("libclang cannot read {}; check the flags after `--`", source.file)
    })
}

/// What clang writes for a file that includes the source between `before` and `after`. The source
/// is read from `text` where that is not what the file has.
pub fn invoke(
    toolchain: &Toolchain,
    source: &Source,
    text: &Text,
    extra_flags: &[&str],
    (before, after): (&str, &str),
) -> Result<Vec<u8>> {
    let mut command = Command::new(&toolchain.clang);
    command.args(flags::for_clang(source)).args(extra_flags);
    let mut copies = Vec::new();
    let is_changed = text.is_edited || text.converted_from.is_some() || !text.patches.is_empty();
    let changed = if is_changed { text.contents(&source.path) } else { Vec::new() };
    for (path, content) in changed {
        let mut copy = tempfile::NamedTempFile::new()?;
        copy.write_all(&content)?;
        let mapping = format!("{path};{}", copy.path().display());
        command.args(["-Xclang", "-remap-file", "-Xclang", &mapping]);
        copies.push(copy);
    }
    command
        .args(["-fno-crash-diagnostics", "-o", "-", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let cannot_start = || format!("cannot run {}", toolchain.clang.display());
    let mut child = command.spawn().with_context(cannot_start)?;
    if let Some(mut input) = child.stdin.take() {
        // clang reads all its input before it writes. If it has failed already, its message says why.
        let _ = write!(input, "{before}#include \"{}\"\n{after}", source.path);
    }
    let output = child.wait_with_output().with_context(cannot_start)?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    if output.status.code() != Some(REJECTED) {
        bail!(
            "clang crashed on {} ({}). It does so where a chain of operators or of `else if`s is \
             too long for its stack; split any such chain",
            source.file,
            output.status
        );
    }
    let diagnostics = readable(&output.stderr).replace("In file included from <stdin>:1:\n", "");
    Err(anyhow!(
        "{} does not compile:\n{}\nMend it, or pass the flags that it needs after `--`, as in `-- -Iinclude -DNAME`",
        source.file,
        diagnostics.replace(&source.path, &source.file).trim_end()
    ))
}
