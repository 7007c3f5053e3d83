//! The output folder: replaces what kpath wrote there, and leaves everything else alone.

mod edits;
mod lock;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

pub use self::edits::Backups;
use self::edits::DIGESTS;
pub use self::lock::Lock;

/// Lists the files that kpath wrote, one on each line.
const MANIFEST: &str = ".kpath-files";

/// Contents by path, relative to the output folder.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Files(BTreeMap<String, Vec<u8>>);

impl Files {
    pub fn add(&mut self, name: impl Into<String>, content: impl Into<Vec<u8>>) {
        self.0.insert(name.into(), content.into());
    }

    pub fn extend(&mut self, other: Files) {
        self.0.extend(other.0);
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}

/// Fails if [`write`] could not put files of these names in `dir`. Changes nothing.
pub fn check(dir: &Path, names: &[&str]) -> Result<()> {
    check_names(dir, names, &files_of_manifest(dir)?)?;
    let existing = dir.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    tempfile::tempfile_in(existing).with_context(|| cannot_write(dir))?;
    Ok(())
}

/// Makes `files` the whole of kpath's output in `dir`. On an error, the old output stays.
pub fn write(dir: &Path, files: &Files) -> Result<Option<Backups>> {
    update(dir, files, false)
}

/// Like [`write`], but the rest of kpath's output stays.
pub fn add(dir: &Path, files: &Files) -> Result<Option<Backups>> {
    update(dir, files, true)
}

fn update(dir: &Path, files: &Files, keeps_the_rest: bool) -> Result<Option<Backups>> {
    let old = files_of_manifest(dir)?;
    let names: Vec<&str> = files.names().chain([DIGESTS]).collect();
    check_names(dir, &names, &old)?;
    let rest: Vec<_> = old.iter().filter(|name| !names.contains(&name.as_str())).collect();
    let (kept, stale) = if keeps_the_rest { (rest, Vec::new()) } else { (Vec::new(), rest) };
    let leaving = old.iter().filter(|name| !kept.contains(name));
    let saved = edits::save(dir, leaving, &files.0).with_context(|| cannot_write(dir))?;
    let mut files = files.clone();
    files.add(DIGESTS, edits::digests(dir, &files.0, &kept));
    replace(dir, &files, &kept, &stale).with_context(|| cannot_write(dir))?;
    Ok(saved)
}

pub fn cannot_write(dir: &Path) -> String {
    format!("cannot write to {}; choose another folder with -o", dir.display())
}

fn check_names(dir: &Path, names: &[&str], written_by_kpath: &BTreeSet<String>) -> Result<()> {
    for name in names {
        ensure!(stays_inside(name), "{name:?} is not a name for a file in the output folder");
        let foreign = match blocking_file(dir, name) {
            Some(path) => path,
            None if !written_by_kpath.contains(*name)
                && dir.join(name).symlink_metadata().is_ok() =>
            {
                dir.join(name)
            }
            None => continue,
        };
        bail!(
            "{} is in the way, and kpath did not write it; move it, or choose another folder with -o",
            foreign.display()
        );
    }
    Ok(())
}

fn stays_inside(name: &str) -> bool {
    let plain = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    plain && !name.is_empty() && name != MANIFEST && !name.contains(['\n', '\r', '\0'])
}

/// What stands where a folder on the way to `name` should be. A link could lead out of `dir`.
fn blocking_file(dir: &Path, name: &str) -> Option<PathBuf> {
    subfolders(name)
        .map(|folder| dir.join(folder))
        .find(|path| path.symlink_metadata().is_ok_and(|found| !found.is_dir()))
}

/// The folders that hold `name`, innermost first.
fn subfolders(name: &str) -> impl Iterator<Item = &Path> {
    Path::new(name).ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty())
}

/// The entries of the manifest that are still ordinary files inside `dir`.
pub fn files_of_manifest(dir: &Path) -> Result<BTreeSet<String>> {
    let manifest = match fs::read(dir.join(MANIFEST)) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => return Err(error).with_context(|| cannot_write(dir)),
    };
    let is_plain_file_inside = |name: &&str| {
        stays_inside(name)
            && blocking_file(dir, name).is_none()
            && dir.join(name).symlink_metadata().is_ok_and(|found| found.is_file())
    };
    Ok(String::from_utf8_lossy(&manifest)
        .lines()
        .filter(is_plain_file_inside)
        .map(str::to_owned)
        .collect())
}

fn replace(dir: &Path, files: &Files, kept: &[&String], stale: &[&String]) -> Result<()> {
    fs::create_dir_all(dir)?;
    let stage = tempfile::Builder::new().prefix(".kpath-stage").tempdir_in(dir)?;
    let staged = |kind: &str, index: usize| stage.path().join(format!("{kind}{index}"));

    // Until the last move the manifest names both the old files and the new, so that all of them
    // are still kpath's if the process is killed half way.
    let mut moves = vec![(staged("manifest", 0), dir.join(MANIFEST))];
    let current = files.names().chain(kept.iter().map(|name| name.as_str()));
    let current: String = current.flat_map(|name| [name, "\n"]).collect();
    let leaving: String = stale.iter().flat_map(|name| [name, "\n"]).collect();
    fs::write(staged("manifest", 0), format!("{current}{leaving}"))?;
    fs::write(staged("manifest", 1), current)?;
    for (index, (name, content)) in files.0.iter().enumerate() {
        fs::write(staged("new", index), content)?;
        for folder in subfolders(name).take(1) {
            fs::create_dir_all(dir.join(folder))?;
        }
        moves.push((staged("new", index), dir.join(name)));
    }
    moves.extend(stale.iter().enumerate().map(|(i, name)| (dir.join(name), staged("stale", i))));
    moves.push((staged("manifest", 1), dir.join(MANIFEST)));
    move_all(&moves, stage.path())?;

    for folder in stale.iter().flat_map(|name| subfolders(name)) {
        // This fails, as it should, where the folder still holds something.
        let _ = fs::remove_dir(dir.join(folder));
    }
    Ok(())
}

/// Makes all the moves or none. What they replace is kept in `spare` until then.
fn move_all(moves: &[(PathBuf, PathBuf)], spare: &Path) -> Result<()> {
    let backup = |index: usize| spare.join(format!("old{index}"));
    for (index, (from, to)) in moves.iter().enumerate() {
        let saved = match to.exists() {
            true => {
                fs::hard_link(to, backup(index)).or_else(|_| fs::copy(to, backup(index)).map(drop))
            }
            false => Ok(()),
        };
        if let Err(error) = saved.and_then(|()| fs::rename(from, to)) {
            for (index, (from, to)) in moves[..index].iter().enumerate().rev() {
                let _ = fs::rename(to, from);
                let _ = fs::rename(backup(index), to);
            }
            return Err(error).with_context(|| format!("cannot replace {}", to.display()));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn files(entries: &[(&str, &str)]) -> Files {
        let mut files = Files::default();
        entries.iter().for_each(|(name, text)| files.add(*name, *text));
        files
    }

    fn listing(dir: &Path) -> Vec<String> {
        let entries = fs::read_dir(dir).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn stale_output_goes_and_foreign_files_stay() {
        let scratch = tempfile::tempdir().unwrap();
        let dir = scratch.path().join("new/out");
        check(&dir, &["a"]).unwrap();
        write(&dir, &files(&[("a", "1"), ("sub/b", "2")])).unwrap();
        fs::write(dir.join("notes"), "mine").unwrap();
        write(&dir, &files(&[("a", "3")])).unwrap();
        assert_eq!(listing(&dir), [DIGESTS, MANIFEST, "a", "notes"]);
        assert_eq!(fs::read_to_string(dir.join("a")).unwrap(), "3");
    }

    #[test]
    fn only_edited_files_are_saved_and_no_copy_replaces_another() {
        let dir = tempfile::tempdir().unwrap();
        let output = |text| files(&[("a", text), ("sub/b", text), ("crlf", "1\n2\n")]);
        assert!(write(dir.path(), &output("first")).unwrap().is_none());
        assert!(write(dir.path(), &output("second")).unwrap().is_none());
        for (edit, next) in [("mine", output("second")), ("mine again", files(&[]))] {
            fs::write(dir.path().join("sub/b"), edit).unwrap();
            fs::write(dir.path().join("crlf"), "1\r\n2\r\n").unwrap();
            let saved = write(dir.path(), &next).unwrap().unwrap();
            assert_eq!((&saved.names[..], saved.is_precaution), (&["sub/b".to_owned()][..], false));
        }
        let saved = |number| fs::read_to_string(dir.path().join(format!("saved/{number}/sub/b")));
        assert_eq!([saved(1).unwrap(), saved(2).unwrap()], ["mine", "mine again"]);
    }

    #[test]
    fn a_foreign_file_with_one_of_our_names_stops_everything() {
        let dir = tempfile::tempdir().unwrap();
        write(dir.path(), &files(&[("a", "old")])).unwrap();
        fs::write(dir.path().join("Makefile"), "mine").unwrap();
        assert!(check(dir.path(), &["Makefile"]).is_err());
        let error = write(dir.path(), &files(&[("Makefile", ""), ("a", "new")])).unwrap_err();
        assert!(error.to_string().contains("Makefile is in the way"), "{error}");
        assert_eq!(fs::read_to_string(dir.path().join("a")).unwrap(), "old");
        assert_eq!(fs::read_to_string(dir.path().join("Makefile")).unwrap(), "mine");
    }

    #[test]
    fn a_failure_half_way_leaves_the_old_output() {
        let dir = tempfile::tempdir().unwrap();
        write(dir.path(), &files(&[("a", "old")])).unwrap();
        let too_long = "z".repeat(300);
        assert!(write(dir.path(), &files(&[("a", "new"), ("b", ""), (&too_long, "")])).is_err());
        assert_eq!(listing(dir.path()), [DIGESTS, MANIFEST, "a"]);
        assert_eq!(fs::read_to_string(dir.path().join("a")).unwrap(), "old");
        assert_eq!(fs::read_to_string(dir.path().join(MANIFEST)).unwrap(), ".kpath-digests\na\n");
    }

    #[test]
    fn the_manifest_cannot_reach_outside_the_folder() {
        let scratch = tempfile::tempdir().unwrap();
        let (dir, outside) = (scratch.path().join("out"), scratch.path().join("outside"));
        fs::create_dir(&dir).unwrap();
        fs::write(&outside, "mine").unwrap();
        std::os::unix::fs::symlink(scratch.path(), dir.join("link")).unwrap();
        let entries = format!("../outside\n{}\nlink/outside\n", outside.display());
        fs::write(dir.join(MANIFEST), entries).unwrap();
        assert!(write(&dir, &files(&[("link/outside", "")])).is_err());
        write(&dir, &files(&[("a", "")])).unwrap();
        assert_eq!(fs::read_to_string(outside).unwrap(), "mine");
    }
}
