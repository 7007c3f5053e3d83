//! Takes the project's absolute paths out of a report, since the output folder is committed with it.

use std::path::{Path, PathBuf};

use super::environment::Environment;
use crate::model::places::{self, RELATIVE_FORMAT};
use crate::model::report::Report;

/// The report as the output folder holds it: paths inside the project start from that folder.
pub fn for_folder(report: &Report, environment: &Environment) -> Report {
    let mut portable = report.clone();
    let Some(project) = &environment.project else { return portable };
    let checkout = checkout(report, environment);
    places::rename_files(&mut portable, |file, _| {
        Some(Path::new(file).strip_prefix(checkout).ok()?.to_string_lossy().into_owned())
    });
    // clang names a type that has no tag, or an error, by the path of its file.
    let prefix = format!("{}/", checkout.display());
    let in_functions = portable.functions.iter_mut().flat_map(|function| {
        let messages = function.findings.iter_mut().map(|finding| &mut finding.message);
        messages.chain(&mut function.notes).chain(&mut function.reason)
    });
    let types = portable.sources.iter_mut().flat_map(|source| &mut source.types.0);
    let inputs = portable.job.iter_mut().flat_map(|job| &mut job.inputs);
    let texts = in_functions
        .chain(types.map(|ty| &mut ty.spelling))
        .chain(inputs.map(|input| &mut input.of));
    for text in texts.filter(|text| text.contains(&prefix) && prefix != "//") {
        *text = text.replace(&prefix, "");
    }
    let mut format = if report.needs_format_2() { RELATIVE_FORMAT } else { report.format };
    places::change_paths(&mut portable, |path| {
        path.starts_with(project).then(|| {
            format = RELATIVE_FORMAT;
            places::relative(&environment.output_folder, path)
        })
    });
    Report { format, ..portable }
}

/// The report as tools that run in the [`checkout`] need it: paths inside that folder start from it.
pub fn for_checkout(report: &Report, environment: &Environment) -> Report {
    let (mut portable, checkout) = (report.clone(), checkout(report, environment));
    let inside = |path: &Path| path.strip_prefix(checkout).ok().map(PathBuf::from);
    places::rename_files(&mut portable, |_, path| {
        Some(inside(Path::new(path))?.to_string_lossy().into_owned())
    });
    places::change_paths(&mut portable, |path| Some(Path::new(".").join(inside(path)?)));
    portable
}

/// The current folder, unless some of the project's files lie outside it.
pub fn checkout<'a>(report: &Report, environment: &'a Environment) -> &'a Path {
    let here = &environment.current_folder;
    let sources = report.sources.iter().map(|source| &source.path);
    let mut paths =
        sources.chain(report.listings.iter().map(|listing| &listing.path)).map(Path::new);
    match &environment.project {
        Some(project) if paths.any(|path| path.starts_with(project) && !path.starts_with(here)) => {
            project
        }
        _ => here,
    }
}
