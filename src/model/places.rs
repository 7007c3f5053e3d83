//! Where a report names files: by the `file` that is shown, and by the `path` that leads to them.
//!
//! In memory every path is absolute. In `report.json`, those inside the project start from the report's
//! folder, so that the two can move together.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use super::report::Report;

/// The format of a report that has such relative paths, or anything else that a reader of format 1
/// would get wrong: sequences of calls, leaks, devices and the like.
pub const RELATIVE_FORMAT: u32 = 2;

/// Replaces each path for which `change` has another, those among the flags included.
pub fn change_paths(report: &mut Report, mut change: impl FnMut(&Path) -> Option<PathBuf>) {
    let mut change_from = |text: &mut String, start: usize| {
        if is_path(&text[start..])
            && let Some(path) = change(Path::new(&text[start..]))
        {
            text.replace_range(start.., &path.to_string_lossy());
        }
    };
    for source in &mut report.sources {
        change_from(&mut source.path, 0);
        source.headers.iter_mut().for_each(|header| change_from(header, 0));
        // A path in a macro's value is part of the program, and must stay as it is. A stored report may
        // also have a flag such as `--sysroot=PATH` as one word.
        for flag in source.flags.iter_mut().filter(|flag| !flag.starts_with("-D")) {
            let value = flag.find('=').filter(|_| flag.starts_with('-')).map_or(0, |at| at + 1);
            change_from(flag, value);
        }
    }
    let listings = report.listings.iter_mut().map(|listing| &mut listing.path);
    listings.chain(&mut report.libraries).for_each(|path| change_from(path, 0));
}

/// A bare name among the flags is no path, but a header that the compiler looks for.
fn is_path(word: &str) -> bool {
    !matches!(Path::new(word).components().next(), Some(Component::Normal(_)) | None)
}

/// Gives a file another name wherever it is shown, if `rename` has one for its name and path.
pub fn rename_files(report: &mut Report, rename: impl Fn(&str, &str) -> Option<String>) {
    let sources = report.sources.iter().map(|source| (&source.file, &source.path));
    let listings = report.listings.iter().map(|listing| (&listing.file, &listing.path));
    let names: HashMap<String, String> = (sources.chain(listings))
        .filter(|(_, path)| !path.is_empty())
        .filter_map(|(file, path)| Some((file.clone(), rename(file, path)?)))
        .collect();
    let in_functions = report.functions.iter_mut().flat_map(|function| {
        let findings = function.findings.iter_mut().map(|finding| &mut finding.file);
        let uncovered = function.uncovered.iter_mut().map(|branch| &mut branch.file);
        findings.chain(uncovered).chain([&mut function.file])
    });
    let files = in_functions
        .chain(report.sources.iter_mut().map(|source| &mut source.file))
        .chain(report.routines.iter_mut().map(|routine| &mut routine.file))
        .chain(report.listings.iter_mut().map(|listing| &mut listing.file));
    for file in files {
        if let Some(name) = names.get(file) {
            file.clone_from(name);
        }
    }
}

/// The way from `folder` to `path`, which are both absolute. It starts with `.` or `..`.
pub fn relative(folder: &Path, path: &Path) -> PathBuf {
    let shared = folder.components().zip(path.components()).take_while(|(a, b)| a == b).count();
    let start = match folder.components().count() - shared {
        0 => vec![Component::CurDir],
        climbs => vec![Component::ParentDir; climbs],
    };
    start.into_iter().chain(path.components().skip(shared)).collect()
}

/// Where `path` leads from `folder`, which is absolute and has no links in it. It need not exist.
pub fn resolve(folder: &Path, path: &Path) -> PathBuf {
    let mut resolved = folder.to_owned();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => drop(resolved.pop()),
            _ => resolved.push(part),
        }
    }
    resolved
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::source::Source;

    #[test]
    fn a_relative_path_leads_back_to_its_file() {
        let folder = Path::new("/p/tests/out");
        for (path, way) in [
            ("/p/src/a.c", "../../src/a.c"),
            ("/p/tests/out/a.c", "./a.c"),
            ("/p/tests/out", "."),
            ("/p/tests/outer", "../outer"),
            ("/p", "../.."),
        ] {
            assert_eq!(relative(folder, Path::new(path)).to_str(), Some(way));
            assert_eq!(resolve(folder, Path::new(way)).to_str(), Some(path));
        }
    }

    #[test]
    fn macros_and_bare_names_are_no_paths() {
        let words = |line: &str| line.split(' ').map(str::to_owned).collect::<Vec<_>>();
        let flags = words("-I /p/a=b --sysroot=/p/root -DDATA=/p/data -include stdio.h -std=c99");
        let sources = vec![Source { path: "/p/a.c".into(), flags, ..Source::default() }];
        let mut report = Report { sources, ..Report::default() };
        change_paths(&mut report, |path| Some(relative(Path::new("/p/out"), path)));
        assert_eq!(report.sources[0].path, "../a.c");
        assert_eq!(
            report.sources[0].flags,
            words("-I ../a=b --sysroot=../root -DDATA=/p/data -include stdio.h -std=c99")
        );
    }
}
