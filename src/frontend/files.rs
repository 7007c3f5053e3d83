//! Which files to read, with which flags: from names, folders and `compile_commands.json`.

use std::cell::LazyCell;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use indexmap::IndexSet;

use super::database;
use super::flags::{Adopted, Adopter, BuildDifference, Compilation, Differences};
use super::text::Text;

#[derive(Clone, Debug)]
pub struct SourceFile {
    /// As the user would write it.
    pub name: String,
    pub path: PathBuf,
    pub flags: Vec<String>,
    /// The user named this very file, so it is an error if it does not compile.
    pub named: bool,
    /// Its functions are tested. Otherwise it is only there to be called.
    pub tested: bool,
}

/// The files, and a warning for each way in which their flags differ from the user's build.
///
/// With a database and no paths, all its C files are tested. With both, the rest are there to be called.
/// Each list of `clang_args` comes with the folder that its paths are relative to.
pub fn collect(
    paths: &[PathBuf],
    database: Option<&Path>,
    clang_args: &[(&Path, &[String])],
) -> Result<(Vec<SourceFile>, Vec<String>)> {
    let here = std::env::current_dir().context("cannot read the current folder")?;
    let (mut adopter, mut differences) = (Adopter::default(), Differences::default());
    for (folder, arguments) in clang_args {
        adopter.add_user_flags(arguments, &here.join(folder))?;
    }
    let mut files = at_paths(paths)?;
    let database = database.map(|given| database::read(given, &here)).transpose()?;
    if let Some(database) = &database {
        adopter.precompiled.clone_from(&database.precompiled);
        for path in database.files.keys() {
            if files.iter().all(|file| file.path != *path) {
                files.push(SourceFile {
                    name: path.strip_prefix(&here).unwrap_or(path).to_string_lossy().into_owned(),
                    path: path.clone(),
                    flags: Vec::new(),
                    named: false,
                    tested: paths.is_empty(),
                });
            }
        }
    }
    for file in &mut files {
        let built = database.as_ref().and_then(|database| database.files.get(&file.path));
        if database.is_some() && built.is_none() {
            differences.add(BuildDifference::NoEntry, &file.name);
        }
        let unbuilt = vec![Compilation { arguments: file.flags.clone(), ..Compilation::default() }];
        let adopted = adopt_first(&mut adopter, file, built.unwrap_or(&unbuilt))?;
        differences.merge(adopted.differences);
        file.flags = adopted.flags;
    }
    Ok((files, differences.warnings()))
}

/// Adopts the first of a file's compilations, and notes how the others differ in meaning.
fn adopt_first(adopter: &mut Adopter, file: &SourceFile, all: &[Compilation]) -> Result<Adopted> {
    let text = LazyCell::new(|| Text::read(&file.path).map(|text| text.normalised()));
    let mentions = |word: &str| text.as_ref().is_ok_and(|text| text.contains(word));
    let meaning = |adopted: &Adopted| -> IndexSet<String> {
        adopted.flags.iter().chain(adopted.differences.flags()).cloned().collect()
    };
    let mut first = adopter.adopt(&all[0], &mentions)?;
    let used = meaning(&first);
    for compilation in &all[1..] {
        let other = meaning(&adopter.adopt(compilation, &mentions)?);
        let sides = [("with", other.difference(&used)), ("without", used.difference(&other))];
        let how: Vec<String> = (sides.into_iter())
            .map(|(side, words)| (side, words.cloned().collect::<Vec<_>>()))
            .filter(|(_, words)| !words.is_empty())
            .map(|(side, words)| format!("{side} {}", words.join(" ")))
            .collect();
        if !how.is_empty() {
            first.differences.add(BuildDifference::OtherEntry(how.join(" and ")), &file.name);
        } else if !used.iter().eq(&other) {
            let how = "with the same flags in another order".to_owned();
            first.differences.add(BuildDifference::OtherEntry(how), &file.name);
        }
    }
    if all[0].compiler.contains("++") {
        first.differences.add(BuildDifference::NotC, &file.name);
    }
    Ok(first)
}

/// The files that the user names, and those in the folders, which have these on their include path.
fn at_paths(paths: &[PathBuf]) -> Result<Vec<SourceFile>> {
    let mut files: Vec<SourceFile> = Vec::new();
    for path in paths {
        let mut found = Vec::new();
        let mut flags = Vec::new();
        if path.is_dir() {
            walk(path, &mut found)?;
            if found.is_empty() {
                bail!("{} holds no .c file; name the files, or another folder", path.display());
            }
            let folders = [path.clone(), path.join("include")]
                .into_iter()
                .filter_map(|f| f.canonicalize().ok());
            flags.extend(
                folders.flat_map(|folder| ["-I".to_owned(), folder.to_string_lossy().into_owned()]),
            );
        } else {
            found.push(path.clone());
        }
        for name in found {
            let absolute = name.canonicalize().map_err(|_| missing(&name))?;
            if absolute.to_str().is_none_or(|text| text.contains(['"', '\n'])) {
                bail!("C cannot #include {}; rename it, or its folder", absolute.display());
            }
            if files.iter().all(|file| file.path != absolute) {
                let (name, named) = (name.to_string_lossy().into_owned(), !path.is_dir());
                files.push(SourceFile {
                    name,
                    path: absolute,
                    flags: flags.clone(),
                    named,
                    tested: true,
                });
            }
        }
    }
    Ok(files)
}

/// Why a path leads to no file.
fn missing(path: &Path) -> anyhow::Error {
    Text::read(path).err().unwrap_or_else(|| anyhow!("cannot resolve {}", path.display()))
}

/// Adds the `.c` files below a folder, but for hidden ones and kpath's output.
fn walk(folder: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    let entries =
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    for path in paths {
        let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let is_output = path.join("report.json").exists();
        if path.is_dir() && !hidden && !is_output && !path.is_symlink() {
            walk(&path, found)?;
        } else if path.is_file() && !hidden && path.extension().is_some_and(|e| e == "c") {
            found.push(path.strip_prefix("./").map_or(path.clone(), Path::to_owned));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::folder;

    fn bare_name(file: &SourceFile) -> &str {
        file.name.rsplit('/').next().unwrap()
    }

    #[test]
    fn a_folder_gives_its_c_files_in_order_but_no_hidden_ones_or_output() {
        let names = ["b.c", "a/z.c", "a/z.h", ".git/x.c", ".y.c", "out/test.c", "out/report.json"];
        let folder = folder(&names.map(|name| (name, "")));
        let files = collect(&[folder.path().into()], None, &[]).unwrap().0;
        assert_eq!(files.iter().map(bare_name).collect::<Vec<_>>(), ["z.c", "b.c"]);
        assert!(files.iter().all(|file| file.tested && !file.named && file.flags[0] == "-I"));
    }

    #[test]
    fn a_database_gives_flags_and_files_to_call() {
        let database = r#"[
        {"directory": ".", "file": "a.c", "command": "cc '-DA=1 + 2' -c a.c"},
        {"directory": ".", "file": "b.c", "arguments": ["cc", "-DB", "b.c"]},
        {"directory": ".", "file": "b.c", "arguments": ["cc", "-DAGAIN", "b.c"]},
        {"directory": ".", "file": "c.cpp", "arguments": ["c++", "c.cpp"]}]"#;
        let folder = folder(&[("a.c", ""), ("b.c", ""), ("compile_commands.json", database)]);
        let describe = |paths: &[PathBuf]| -> Vec<String> {
            let user_flags = ["-DUSER".to_owned()];
            let files = collect(paths, Some(folder.path()), &[(Path::new("."), &user_flags)]);
            let line = |file: &SourceFile| {
                format!("{} {} {}", bare_name(file), file.tested, file.flags.join(","))
            };
            files.unwrap().0.iter().map(line).collect()
        };
        assert_eq!(describe(&[]), ["a.c true -DA=1 + 2,-DUSER", "b.c true -DB,-DUSER"]);
        let only_b = describe(&[folder.path().join("b.c")]);
        assert_eq!(only_b, ["b.c true -DB,-DUSER", "a.c false -DA=1 + 2,-DUSER"]);
    }

    #[test]
    fn bad_input_is_refused_with_its_reason() {
        let unclosed = r#"[{"directory": ".", "file": "a.c", "command": "cc 'a.c"}]"#;
        let folder =
            folder(&[("bad.json", "{"), ("empty.json", "[]"), ("unclosed.json", unclosed)]);
        let at = |name: &str| folder.path().join(name);
        for (result, reason) in [
            (collect(&[at("none.c")], None, &[]), "no such file"),
            (collect(&[at("")], None, &[]), "holds no .c file"),
            (collect(&[], Some(&at("bad.json")), &[]), "is not a compilation database"),
            (collect(&[], Some(&at("empty.json")), &[]), "lists no .c file"),
            (collect(&[], Some(&at("unclosed.json")), &[]), "closed quotes"),
        ] {
            let message = result.unwrap_err().to_string();
            assert!(message.contains(reason), "{message}");
        }
    }
}
