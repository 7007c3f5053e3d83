//! The flags that say where headers are, with their paths made absolute.

use std::path::{Path, PathBuf};

use super::command_line::{Flag, among};
use super::differences::{BuildDifference, Differences};

/// Where compilers look for headers below a sysroot, in order.
const SYSTEM_FOLDERS: [&str; 4] =
    ["usr/local/include", "usr/include/x86_64-linux-gnu", "include", "usr/include"];
const PRECOMPILED: [&str; 2] = [".pch", ".gch"];

pub fn is_about_headers(flag: &Flag) -> bool {
    let names = "-I -isystem -iquote -idirafter -include -imacros -include-pch --sysroot -isysroot";
    among(names, &flag.name) && flag.value.as_deref() != Some("-")
}

/// Turns the flags about headers, each with the folder that it was given in, into words.
/// `precompiled` has the headers that the build compiles.
pub fn resolve(
    flags: &[(&Flag, &Path)],
    precompiled: &[PathBuf],
    cross: bool,
    differences: &mut Differences,
) -> Vec<String> {
    let value = |flag: &Flag| flag.value.clone().unwrap_or_default();
    let last = |name| flags.iter().rfind(|(flag, _)| flag.name == name);
    let sysroot = last("-isysroot").or(last("--sysroot"));
    let sysroot = sysroot.map(|(flag, directory)| absolute(&directory.join(value(flag))));
    let (mut words, mut included, mut avoid_precompiled) = (Vec::new(), Vec::new(), false);
    for &(flag, directory) in flags {
        let value = value(flag);
        let header = |name: &str| {
            let built =
                || precompiled.iter().find(|h| h.file_name() == Path::new(name).file_name());
            let path = Some(directory.join(name)).filter(|path| path.is_file());
            path.or_else(|| built().cloned()).map(|path| text(&absolute(&path)))
        };
        match flag.name.as_str() {
            "--sysroot" | "-isysroot" => {}
            // A header that is not found here is looked for along the include path.
            "-imacros" => words.extend([flag.name.clone(), header(&value).unwrap_or(value)]),
            "-include" => included.push(header(&value).unwrap_or(value)),
            // Only the compiler that made it can read it, so the header stands in for it.
            "-include-pch" => {
                avoid_precompiled = true;
                match PRECOMPILED.iter().find_map(|end| header(value.strip_suffix(end)?)) {
                    Some(header) => included.push(header),
                    None => differences.add(BuildDifference::LeftOut, flag),
                }
            }
            name => {
                let folder = match value.strip_prefix('=').or(value.strip_prefix("$SYSROOT")) {
                    Some(inside) => {
                        let root = sysroot.as_deref().unwrap_or(Path::new("/"));
                        root.join(inside.trim_start_matches('/'))
                    }
                    None => directory.join(&value),
                };
                // The host's C library must come before that of another machine.
                let foreign = cross && name == "-isystem" && has_standard_headers(&folder);
                let name = if foreign { "-idirafter" } else { name };
                words.extend([name.to_owned(), text(&absolute(&folder))]);
            }
        }
    }
    if let Some(root) = sysroot.filter(|root| root != Path::new("/")) {
        words.extend(of_sysroot(&root, cross, differences));
    }
    avoid_precompiled |= included
        .iter()
        .any(|header| PRECOMPILED.iter().any(|end| Path::new(&format!("{header}{end}")).exists()));
    for header in indexmap::IndexSet::<String>::from_iter(included) {
        // For a plain `-include`, clang would take the precompiled file beside the header.
        let wrapper = avoid_precompiled.then(|| "-Xpreprocessor".to_owned());
        words.extend(
            [wrapper.clone(), Some("-include".into()), wrapper, Some(header)].into_iter().flatten(),
        );
    }
    words
}

/// Tests need a C library that fits the host. A sysroot that has none only adds its folders.
fn of_sysroot(root: &Path, cross: bool, differences: &mut Differences) -> Vec<String> {
    let spelled = format!("--sysroot={}", root.display());
    let folders = SYSTEM_FOLDERS.iter().map(|name| root.join(name)).filter(|path| path.is_dir());
    let folders: Vec<PathBuf> = folders.collect();
    if cross {
        differences.add(BuildDifference::OfTarget, format!("the C library of {spelled}"));
    } else if folders.is_empty() {
        differences.add(BuildDifference::Unreadable, format!("{spelled} has no headers"));
    } else if folders.iter().any(|folder| has_standard_headers(folder)) {
        differences.add(BuildDifference::SysrootLibrary, spelled);
        return vec!["--sysroot".to_owned(), text(root)];
    }
    let name = if cross { "-idirafter" } else { "-isystem" };
    folders.iter().flat_map(|folder| [name.to_owned(), text(folder)]).collect()
}

/// A C library has the first of these, and a compiler's own folder the second.
fn has_standard_headers(folder: &Path) -> bool {
    ["stdio.h", "stddef.h"].iter().any(|name| folder.join(name).is_file())
}

/// A folder that the build has yet to make must not be looked for from another place either.
fn absolute(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.to_owned())
}

fn text(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}
