//! The file of the cache: a zip archive, whose checksums show any damage.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Cursor, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

const FOLDER: &str = ".kpath-cache";
const FILE: &str = "results.zip";

/// Each entry has a name, and holds a key and then a value as JSON.
#[derive(Default)]
pub struct Archive {
    old: Option<ZipArchive<File>>,
    /// Each is an archive of its own, since results take much less memory when they are compressed.
    new: BTreeMap<String, ZipArchive<Cursor<Vec<u8>>>>,
}

impl Archive {
    pub fn open(folder: &Path) -> Archive {
        let file = File::open(folder.join(FOLDER).join(FILE)).ok();
        Archive { old: file.and_then(|it| ZipArchive::new(it).ok()), new: BTreeMap::new() }
    }

    /// `None` if the earlier job left no entry of this name, or one with another key.
    pub fn get<T: DeserializeOwned>(&mut self, name: &str, key: &str) -> Option<T> {
        let (mut entry, mut bytes) = (self.old.as_mut()?.by_name(name).ok()?, vec![0; key.len()]);
        entry.read_exact(&mut bytes).ok().filter(|()| bytes == key.as_bytes())?;
        entry.read_to_end(&mut bytes).ok()?;
        serde_json::from_slice(&bytes[key.len()..]).ok()
    }

    pub fn put(&mut self, name: &str, key: &str, value: &impl Serialize) {
        let compressed = || -> Result<_> {
            let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
            writer.start_file(name, SimpleFileOptions::default().compression_level(Some(1)))?;
            writer.write_all(key.as_bytes())?;
            writer.write_all(&serde_json::to_vec(value)?)?;
            Ok(writer.finish_into_readable()?)
        };
        self.new.extend(compressed().map(|entry| (name.to_owned(), entry)));
    }

    /// Writes the new entries, and the old ones that `is_kept` accepts and no new one replaces.
    pub fn save(self, folder: &Path, is_kept: impl Fn(&str) -> bool) -> Result<()> {
        let Archive { old, new } = self;
        if new.is_empty() {
            return Ok(());
        }
        let folder = folder.join(FOLDER);
        let cannot_write = || format!("cannot write to {}", folder.display());
        fs::create_dir_all(&folder).with_context(cannot_write)?;
        ensure!(!folder.is_symlink(), "{} is a link; remove it", folder.display());
        let staged = || tempfile::NamedTempFile::new_in(&folder).with_context(cannot_write);
        let (mut ignored, mut writer) = (staged()?, ZipWriter::new(staged()?));
        ignored.write_all(b"*\n")?;
        ignored.persist(folder.join(".gitignore"))?;
        if let Some(mut old) = old {
            for at in 0..old.len() {
                let Ok(entry) = old.by_index_raw(at) else { continue };
                if entry.name().is_ok_and(|name| is_kept(&name) && !new.contains_key(&*name)) {
                    writer.raw_copy_file(entry)?;
                }
            }
        }
        new.into_values().try_for_each(|entry| writer.merge_archive(entry))?;
        writer.finish()?.persist(folder.join(FILE))?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn save(folder: &Path, entries: &[(&str, &str, u32)], dropped: &str) {
        let mut archive = Archive::open(folder);
        entries.iter().for_each(|(name, key, value)| archive.put(name, key, value));
        archive.save(folder, |name| name != dropped).unwrap();
    }

    #[test]
    fn an_entry_lasts_until_it_is_replaced_or_dropped_and_needs_its_key() {
        let folder = tempfile::tempdir().unwrap();
        save(folder.path(), &[("a", "k1", 1), ("b", "k2", 2), ("c", "k3", 3)], "");
        save(folder.path(), &[("b", "k4", 4)], "c");
        let mut archive = Archive::open(folder.path());
        let asked = [("a", "k1"), ("a", "k2"), ("b", "k2"), ("b", "k4"), ("c", "k3")];
        let found = asked.map(|(name, key)| archive.get::<u32>(name, key));
        assert_eq!(found, [Some(1), None, None, Some(4), None]);
    }

    #[test]
    fn no_damaged_byte_gives_another_value() {
        let folder = tempfile::tempdir().unwrap();
        save(folder.path(), &[("a", "key", 123_456)], "");
        let file = folder.path().join(FOLDER).join(FILE);
        let sound = fs::read(&file).unwrap();
        for at in 0..sound.len() {
            let mut damaged = sound.clone();
            damaged[at] ^= 1;
            fs::write(&file, damaged).unwrap();
            let found = Archive::open(folder.path()).get::<u32>("a", "key");
            assert!(matches!(found, None | Some(123_456)), "byte {at}: {found:?}");
        }
    }
}
