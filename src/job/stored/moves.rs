//! Finds the files of a report whose checkout was moved or copied, together with the output folder.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Component, Path, PathBuf};
use std::str::FromStr;

use super::sources::{text_at, words};
use crate::model::report::Report;
use crate::model::source::Source;

/// What was at `from` is now at `to`. Written `OLD=NEW`.
#[derive(Clone, Debug, PartialEq)]
pub struct Move {
    pub from: PathBuf,
    pub to: PathBuf,
}

impl FromStr for Move {
    type Err = String;

    fn from_str(text: &str) -> Result<Move, String> {
        let (from, to) = text.split_once('=').ok_or("write it as OLD=NEW, with two paths")?;
        let from = std::path::absolute(from).map_err(|error| format!("`{from}`: {error}"))?;
        let to = Path::new(to).canonicalize().map_err(|error| format!("`{to}`: {error}"))?;
        Ok(Move { from, to })
    }
}

impl Move {
    /// The move of the outermost folder that explains why a file has a new path.
    fn explaining(old: &Path, new: &Path) -> Move {
        let pairs = old.ancestors().zip(new.ancestors());
        let mut differing = pairs.skip_while(|(from, to)| {
            from.file_name().is_some() && from.file_name() == to.file_name()
        });
        let (from, to) = differing.next().unwrap_or((old, new));
        Move { from: from.to_owned(), to: to.to_owned() }
    }

    fn apply(&self, path: &str) -> Option<String> {
        let rest = Path::new(path).strip_prefix(&self.from).ok()?;
        let moved: PathBuf = self.to.components().chain(rest.components()).collect();
        Some(moved.canonicalize().ok()?.to_string_lossy().into_owned())
    }

    /// For a file that is missing. A report with relative paths does not know where its project lay, so
    /// only the last name in `from` can be matched.
    fn apply_by_name(&self, path: &str) -> Option<PathBuf> {
        let missing = Some(Path::new(path)).filter(|path| !path.exists())?;
        let namesakes =
            missing.ancestors().filter(|from| from.file_name() == self.from.file_name());
        let mut moves = namesakes.map(|from| Move { from: from.to_owned(), to: self.to.clone() });
        moves.find_map(|known| known.apply(path)).map(PathBuf::from)
    }
}

/// Updates the absolute paths in a report that lies in `folder`. The `given` moves are tried first.
/// Returns the further ones that it inferred. A path that leads nowhere stays as it is.
pub fn update_paths(report: &mut Report, folder: &Path, given: &[Move]) -> Vec<Move> {
    let folder = std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned());
    let folder =
        folder.ancestors().find_map(|ancestor| ancestor.canonicalize().ok()).unwrap_or_default();
    let (mut moves, included) = (given.to_vec(), included_by_tests(&folder));
    for source in &report.sources {
        if moves.iter().all(|known| known.apply(&source.path).is_none())
            && let Some(found) = (given.iter().find_map(|known| known.apply_by_name(&source.path)))
                .or_else(|| find(report, source, &folder, &included))
        {
            moves.push(Move::explaining(Path::new(&source.path), &found));
        }
    }
    let sources = report.sources.iter_mut();
    let paths = (sources.flat_map(|source| source.flags.iter_mut().chain([&mut source.path])))
        .chain(report.listings.iter_mut().map(|listing| &mut listing.path))
        .chain(&mut report.libraries);
    for path in paths {
        if let Some(moved) = moves.iter().find_map(|known| known.apply(path)) {
            *path = moved;
        }
    }
    moves.split_off(given.len())
}

/// Looks for the end of the recorded path in the folders around the report, nearest first, and in
/// the current one. `None` if the recorded path is still the best.
fn find(
    report: &Report,
    source: &Source,
    folder: &Path,
    included: &HashSet<PathBuf>,
) -> Option<PathBuf> {
    let recorded = Path::new(&source.path);
    if included.contains(recorded) {
        return None;
    }
    let is_name = |part: &Component<'_>| matches!(part, Component::Normal(_));
    let parts: Vec<_> = recorded.components().filter(is_name).collect();
    let suffixes = || (0..parts.len()).map(|start| parts[start..].iter().collect::<PathBuf>());
    let here = std::env::current_dir().unwrap_or_default();
    let found: Vec<PathBuf> = (folder.ancestors().chain([here.as_path()]))
        .flat_map(|root| suffixes().map(|suffix| root.join(suffix)))
        .filter(|path| path.is_file())
        .collect();
    let is_another_source =
        |path: &PathBuf| report.sources.iter().any(|other| *path == *other.path);
    let mut found = found.into_iter().filter(|path| !is_another_source(path));
    // In a copy of a checkout, the original is still there; the tests tell which one is meant.
    found.clone().find(|path| included.contains(path)).or_else(|| {
        found.find(|path| !recorded.is_file() && names_a_routine_of(report, source, path))
    })
}

/// The files that the exported tests include. The tests name nearby files by relative paths.
fn included_by_tests(folder: &Path) -> HashSet<PathBuf> {
    /// A test program has its `#include` lines at the top, and may be very long.
    const PREAMBLE_LINES: usize = 100;
    let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let programs =
        files.filter(|path| path.is_file() && path.extension().is_some_and(|e| e == "c"));
    let lines = programs
        .flat_map(File::open)
        .flat_map(|file| BufReader::new(file).lines().map_while(Result::ok).take(PREAMBLE_LINES));
    let included = |line: String| {
        folder.join(line.strip_prefix("#include \"")?.strip_suffix('"')?).canonicalize().ok()
    };
    lines.filter_map(included).collect()
}

/// Tells a source from another file that merely has its name.
fn names_a_routine_of(report: &Report, source: &Source, path: &Path) -> bool {
    let text = text_at(path);
    let words: HashSet<&str> = words(&text).collect();
    let mut routines =
        report.routines.iter().filter(|routine| routine.file == source.file).peekable();
    routines.peek().is_none() || routines.any(|routine| words.contains(routine.name.as_str()))
}
