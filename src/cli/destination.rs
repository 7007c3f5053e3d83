//! The output folder of `gen` and `merge`, from before the job until its report is written.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::ValueEnum;

use super::output::{lock_folder, write_locked};
use crate::emit::folder::{self, Files, Lock};
use crate::emit::outputs::{self, Format, Output};
use crate::emit::wording::{count, printable};
use crate::job::stored::file::Damage;
use crate::job::stored::keep::{Combined, Removal};
use crate::job::stored::{self, moves};
use crate::model::report::{FunctionReport, Report};

pub struct Destination<'a> {
    pub folder: &'a Path,
    formats: &'a [Format],
    /// See [`Output::project_paths`].
    project_paths: Vec<PathBuf>,
    lock: Lock,
}

impl<'a> Destination<'a> {
    /// Fails if the folder cannot take a report, so that the user need not wait to learn it.
    pub fn open(
        folder: &'a Path,
        formats: &'a [Format],
        project_paths: Vec<PathBuf>,
    ) -> Result<Self> {
        folder::check(
            folder,
            &[stored::file::FILE_NAME, "Makefile", crate::emit::html::FILE_NAME],
        )?;
        Ok(Destination { folder, formats, project_paths, lock: lock_folder(folder)? })
    }

    /// The report that the folder holds, if any, with its paths brought up to date. A damaged one is
    /// an error only if it `is_needed`.
    pub fn earlier_report(&self, is_needed: bool) -> Result<Option<Report>> {
        let file = self.folder.join(stored::file::FILE_NAME);
        let read = match is_needed {
            _ if !file.exists() => return Ok(None),
            true => Ok(stored::file::read(&file)?),
            false => stored::file::read_if_sound(&file)?,
        };
        let mut report = match read {
            Ok(report) => report,
            Err(Damage(cause)) => {
                let what = printable(&format!("{} is damaged: {cause}", file.display()));
                eprintln!("warning: {what}; only the functions of this job will have tests");
                return Ok(None);
            }
        };
        moves::update_paths(&mut report, self.folder, &[]);
        Ok(Some(report))
    }

    /// `files` are written beside those of the report. `job` is the report before it was combined.
    pub fn write(&self, combined: &Combined, job: &Report, mut files: Files) -> Result<()> {
        eprint!("{}", outputs::warnings(job, self.formats));
        let (mut formats, mut dropped) = (self.formats.to_vec(), Vec::new());
        for format in self.earlier_formats()? {
            // Kept tests are kept in both their forms. The other formats speak of one job alone.
            let is_kept = format.is_of_all_tests() && combined.kept().next().is_some();
            if is_kept { &mut formats } else { &mut dropped }.push(format);
        }
        let (report, formats) = (&combined.report, &formats[..]);
        let project_paths = &self.project_paths;
        let rendered = Output { report, job, formats, project_paths }.files(self.folder);
        files.extend(with_advice_on_kept_tests(rendered, combined)?);
        write_locked(&self.lock, self.folder, &files)?;
        eprint!("{}", printable(&notes(combined)));
        if !dropped.is_empty() {
            let values = dropped.iter().filter_map(Format::to_possible_value);
            let names = Vec::from_iter(values.map(|value| value.get_name().to_owned())).join(",");
            eprintln!(
                "note: removed the files of an earlier `--emit {names}`; pass that to have them"
            );
        }
        Ok(())
    }

    /// Those that the folder has files of, and that this job does not ask for.
    fn earlier_formats(&self) -> Result<Vec<Format>> {
        let names = folder::files_of_manifest(self.folder)?;
        let mut formats = Format::value_variants().to_vec();
        formats.retain(|f| !self.formats.contains(f) && names.iter().any(|name| f.has_file(name)));
        Ok(formats)
    }
}

/// A kept test may no longer fit its source, which the user could not tell from the error alone.
pub fn with_advice_on_kept_tests<T>(result: Result<T>, combined: &Combined) -> Result<T> {
    result.map_err(|error| match combined.kept().next() {
        Some(_) => anyhow!(
            "{error:#}\nThe folder has earlier tests of other functions. If those functions have \
             changed, run kpath on them too."
        ),
        None => error,
    })
}

fn notes(combined: &Combined) -> String {
    let mut text = String::new();
    let kept = combined.kept().count();
    if kept > 0 {
        text += &format!("note: kept the earlier tests of {}\n", count(kept as u64, "function"));
    }
    for removed in combined.removed.chunk_by(|a, b| (&a.0.file, a.1) == (&b.0.file, b.1)) {
        let (FunctionReport { file, .. }, removal) = &removed[0];
        let why = match removal {
            Removal::FunctionGone => "no longer defined there",
            Removal::FileGone => "that file is gone, or one that it needs",
            Removal::Excluded => "skipped, or used as an oracle",
            Removal::Shard => "a shard shares its folder with nothing else",
            Removal::OtherFiles => "this job is on other files; name that one too, or use -o",
        };
        let functions = || removed.iter().map(|(function, _)| function);
        let names: Vec<_> = functions().map(|function| format!("`{}`", function.name)).collect();
        text += &format!(
            "note: removed {} and {} of {} in {file}: {why}\n",
            count(functions().map(|function| function.test_count() as u64).sum(), "test"),
            count(functions().map(|function| function.findings.len() as u64).sum(), "finding"),
            names.join(", ")
        );
    }
    text
}
