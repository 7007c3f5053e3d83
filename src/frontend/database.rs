//! Reads `compile_commands.json`.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use indexmap::IndexMap;
use serde::Deserialize;

use super::flags::Compilation;
use super::text::Text;

/// Programs that start the compiler which is named after them.
const LAUNCHERS: [&str; 8] =
    ["ccache", "sccache", "buildcache", "distcc", "icecc", "pump", "env", "time"];

pub struct Database {
    /// Each C file, by its absolute path, with its compilations in the order of their entries.
    pub files: IndexMap<PathBuf, Vec<Compilation>>,
    /// The headers that the build precompiles.
    pub precompiled: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct CompileCommand {
    directory: PathBuf,
    file: PathBuf,
    command: Option<String>,
    arguments: Option<Vec<String>>,
}

/// `given` is the file or its folder, and `here` the current folder.
pub fn read(given: &Path, here: &Path) -> Result<Database> {
    let path = if given.is_dir() { given.join("compile_commands.json") } else { given.to_owned() };
    let entries: Vec<CompileCommand> = serde_json::from_str(&Text::read(&path)?.normalised())
        .map_err(|error| {
            anyhow!(
                "{} is not a compilation database: {error}; have the build write it again",
                path.display()
            )
        })?;
    let mut database = Database { files: IndexMap::new(), precompiled: Vec::new() };
    for entry in entries {
        let directory = here.join(path.parent().unwrap_or(here)).join(&entry.directory);
        let source = directory.join(&entry.file);
        let absolute = source.canonicalize().unwrap_or(source);
        match entry.file.extension().and_then(|extension| extension.to_str()) {
            Some("c") => {}
            Some("h") => {
                database.precompiled.push(absolute);
                continue;
            }
            _ => continue,
        }
        let words =
            entry.arguments.or_else(|| shlex::split(entry.command.as_ref()?)).ok_or_else(|| {
                let file = entry.file.display();
                anyhow!(
                    "{}: the entry for {file} needs `arguments`, or a `command` with closed quotes",
                    path.display()
                )
            })?;
        // CMake precompiles a header through an empty C file, and Bear sees clang start itself again.
        if !words.iter().any(|word| ["c-header", "-xc-header", "-cc1"].contains(&word.as_str())) {
            database.files.entry(absolute).or_default().push(compilation(&words, directory));
        }
    }
    if database.files.is_empty() {
        bail!("{} lists no .c file", path.display());
    }
    Ok(database)
}

fn compilation(words: &[String], directory: PathBuf) -> Compilation {
    let program = |word: &str| {
        let name = word.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
        name.trim_end_matches(".exe").to_owned()
    };
    let (mut compiler, mut arguments) = (String::new(), Vec::new());
    let mut from_environment = Vec::new();
    let mut rest = words.iter().peekable();
    while let Some(word) = rest.next_if(|word| !word.starts_with(['-', '@'])) {
        match word.split_once('=') {
            Some(("CPATH", list)) => from_environment.push(("-I", list)),
            Some(("C_INCLUDE_PATH", list)) => from_environment.push(("-isystem", list)),
            None if !LAUNCHERS.contains(&&*program(word)) => {
                compiler = program(word);
                break;
            }
            _ => {}
        }
    }
    // Microsoft's flags begin with a slash, and would pass for files.
    let slashes = compiler == "cl" || compiler == "clang-cl";
    arguments.extend(rest.map(|word| match word.strip_prefix('/') {
        Some(flag) if slashes && !word.ends_with(".c") && !Path::new(word).exists() => {
            format!("-{flag}")
        }
        _ => word.clone(),
    }));
    for (flag, list) in from_environment {
        arguments.extend(list.split(':').flat_map(|folder| [flag, folder]).map(str::to_owned));
    }
    Compilation { compiler, arguments, directory }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_compiler_is_found_behind_launchers_and_variables() {
        for (command, expected) in [
            ("/usr/bin/ccache /opt/bin/arm-none-eabi-gcc -c a.c", "arm-none-eabi-gcc: -c a.c"),
            ("env LANG=C CPATH=x:y distcc cc a.c", "cc: a.c -I x -I y"),
            ("C:\\VC\\CL.exe /DX /src/a.c", "cl: -DX /src/a.c"),
            ("-DX a.c", ": -DX a.c"),
        ] {
            let words: Vec<_> = command.split(' ').map(str::to_owned).collect();
            let Compilation { compiler, arguments, .. } = compilation(&words, PathBuf::new());
            assert_eq!(format!("{compiler}: {}", arguments.join(" ")), expected);
        }
    }
}
