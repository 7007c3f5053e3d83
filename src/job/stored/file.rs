//! Reads the `report.json` of an earlier job. The indexes in what it returns need no further check.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use serde::Deserialize;

use super::validation;
use crate::frontend::text::Text;
use crate::model::places::{self, RELATIVE_FORMAT};
use crate::model::report::{FORMAT, Report};
use crate::model::spelling::SpelledReport;

pub const FILE_NAME: &str = "report.json";

/// What is wrong with a report.
pub struct Damage(pub String);

/// The part of a report that every format has.
#[derive(Deserialize)]
struct Preamble {
    format: Option<u64>,
}

/// The report that the user means by a folder or a file.
pub fn path_of(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(FILE_NAME) } else { path.to_owned() }
}

/// `path` is an output folder, or the report itself. The paths in what it returns are absolute.
pub fn read(path: &Path) -> Result<Report> {
    let file = path_of(path);
    ensure!(
        file.exists(),
        "there is no report at {}; name a folder that `kpath gen` wrote",
        file.display()
    );
    read_if_sound(&file)?.map_err(|Damage(cause)| {
        anyhow!(
            "{} is damaged, or is no report of `kpath gen`: {cause}; restore it, or write it anew \
             with `kpath gen` and no --resume",
            file.display()
        )
    })
}

/// Like [`read`] of a file that exists, for a caller that can do without a damaged report. A report in a
/// newer format is still an error, since only a later kpath could write it again.
pub fn read_if_sound(file: &Path) -> Result<Result<Report, Damage>> {
    let text = Text::read(file)?.normalised();
    let parsed = parse(&text);
    if !parsed.as_ref().is_ok_and(|report| report.format <= RELATIVE_FORMAT) {
        refuse_newer(file, &text)?;
    }
    let mut report = match parsed {
        Ok(report) => report,
        Err(cause) => return Ok(Err(Damage(format!("{cause:#}")))),
    };
    if report.format == RELATIVE_FORMAT {
        let folder = file.canonicalize()?.with_file_name("");
        places::change_paths(&mut report, |path| Some(places::resolve(&folder, path)));
        report.format = FORMAT;
    }
    log::info!("read {}, which kpath {} wrote", file.display(), report.version);
    Ok(Ok(report))
}

fn refuse_newer(file: &Path, text: &str) -> Result<()> {
    match serde_json::from_str(text) {
        Ok(Preamble { format: Some(format) }) if format > RELATIVE_FORMAT.into() => bail!(
            "{} has format {format}, which is newer than the format {RELATIVE_FORMAT} of this \
             kpath; upgrade kpath, or use another folder",
            file.display()
        ),
        _ => Ok(()),
    }
}

fn parse(text: &str) -> Result<Report> {
    ensure!(!text.trim().is_empty(), "it is empty");
    let report: SpelledReport =
        serde_json::from_str(text).map_err(|error| match error.is_eof() {
            true => anyhow!("it is cut short at line {}", error.line()),
            false => error.into(),
        })?;
    validation::check(&report)?;
    report.parsed().map_err(anyhow::Error::msg)
}
