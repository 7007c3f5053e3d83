//! How the commands print their results and write their files.

use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result};

use super::status::Status;
use super::verbose;
use crate::emit;
use crate::emit::folder::{Backups, Files, Lock};
use crate::emit::terminal::Terminal;
use crate::job::config::FailOn;
use crate::job::stored;
use crate::model::report::Report;

/// Where `gen` and `merge` write, and `replay` reads, unless the user names another folder.
pub const DEFAULT_FOLDER: &str = "kpath-out";

/// Writes to standard output. A reader that has gone away, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&emit::json::text(value)?)
}

pub fn write_folder(folder: &Path, files: &Files) -> Result<()> {
    write_locked(&lock_folder(folder)?, folder, files)
}

pub fn lock_folder(folder: &Path) -> Result<Lock> {
    Lock::take(folder).with_context(|| emit::folder::cannot_write(folder))
}

/// Makes `files` the whole of kpath's output in `folder`, unless they have no tests and it has.
pub fn write_locked(_: &Lock, folder: &Path, files: &Files) -> Result<()> {
    let report = stored::file::FILE_NAME;
    let saved = match folder.join(report).exists() && files.names().all(|name| name != report) {
        true => emit::folder::add(folder, files),
        false => emit::folder::write(folder, files),
    }?;
    files.names().for_each(|name| log::info!("wrote {}", folder.join(name).display()));
    if let Some(Backups { folder, names, is_precaution }) = saved {
        let folder = folder.display();
        let note = match is_precaution {
            true => format!("saved the earlier files in {folder}, in case you have edited them"),
            false => format!("you have edited {}; your version is in {folder}", names.join(", ")),
        };
        eprintln!("note: {}", emit::wording::printable(&note));
    }
    Ok(())
}

/// Shows a report that was written to `folder`.
pub fn show_report(report: &Report, folder: &Path, json: bool, fail_on: FailOn) -> Result<Status> {
    let summary = emit::summary::of(report, folder, verbose::is_on(), Terminal::detect());
    eprint!("{}", summary.warnings);
    if json { print_json(&report.clone().spelled()) } else { print(&summary.text) }?;
    let fails = report.findings().any(|finding| finding.confirmed || fail_on == FailOn::Any);
    Ok(if fails { Status::Found } else { Status::Done })
}
