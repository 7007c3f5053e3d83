//! Notices which of kpath's files the user has edited, and saves them before they are replaced.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::model::source::digest;

/// Has a line for each file that kpath wrote: its digest, a space, and its name.
pub const DIGESTS: &str = ".kpath-digests";
/// Has a numbered folder for each job that saved something. kpath never removes it.
const SAVED: &str = "saved";

/// Copies of files that were about to be replaced or removed.
#[derive(Debug)]
pub struct Backups {
    pub folder: PathBuf,
    pub names: Vec<String>,
    /// The output folder had no digests, so the files may not have been edited at all.
    pub is_precaution: bool,
}

/// The text of [`DIGESTS`] in `dir`, once it holds `files`. The entries of the `kept` files stay.
pub fn digests(dir: &Path, files: &BTreeMap<String, Vec<u8>>, kept: &[&String]) -> String {
    let recorded = recorded(dir);
    let kept = kept.iter().filter_map(|name| Some((*name, recorded.get(*name)?.clone())));
    let written = files.iter().map(|(name, content)| (name, digest_of(content)));
    written.chain(kept).map(|(name, digest)| format!("{digest} {name}\n")).collect()
}

fn recorded(dir: &Path) -> HashMap<String, String> {
    let text = fs::read_to_string(dir.join(DIGESTS)).unwrap_or_default();
    let entries = text.lines().filter_map(|line| line.split_once(' '));
    entries.map(|(digest, name)| (name.to_owned(), digest.to_owned())).collect()
}

/// A checkout may turn line ends into CRLF, which is no edit.
fn digest_of(content: &[u8]) -> String {
    digest(&content.iter().copied().filter(|&byte| byte != b'\r').collect::<Vec<_>>())
}

/// Saves those of the `leaving` files that are neither as kpath wrote them nor as they are in `files`.
pub fn save<'a>(
    dir: &Path,
    leaving: impl Iterator<Item = &'a String>,
    files: &BTreeMap<String, Vec<u8>>,
) -> io::Result<Option<Backups>> {
    let recorded = recorded(dir);
    let mut names = Vec::new();
    for name in leaving.filter(|name| *name != DIGESTS) {
        let found = digest_of(&fs::read(dir.join(name))?);
        if recorded.get(name) != Some(&found)
            && files.get(name).is_none_or(|content| digest_of(content) != found)
        {
            names.push(name.clone());
        }
    }
    if names.is_empty() {
        return Ok(None);
    }
    let folder = new_folder(&dir.join(SAVED))?;
    for name in &names {
        let copy = folder.join(name);
        copy.parent().map(fs::create_dir_all).transpose()?;
        fs::copy(dir.join(name), copy)?;
    }
    Ok(Some(Backups { folder, names, is_precaution: recorded.is_empty() }))
}

fn new_folder(parent: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(parent)?;
    let mut number = 1;
    loop {
        let folder = parent.join(number.to_string());
        match fs::create_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            result => return result.map(|()| folder),
        }
    }
}
