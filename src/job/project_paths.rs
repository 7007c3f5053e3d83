//! Tells from a command and its `kpath.toml` how far the project reaches.

use std::path::{Component, Path, PathBuf};

use super::arguments::SourceArgs;
use super::config::Config;
use crate::frontend::flags::header_paths;

/// What the user names by a relative path is part of the project, even above the current folder.
pub fn project_paths(args: &SourceArgs, config: &Config) -> Vec<PathBuf> {
    let configured = &config.project;
    let flags = [(Path::new(""), &args.clang_args), (&config.folder, &configured.clang_args)];
    let in_flags = flags.into_iter().flat_map(|(folder, flags)| {
        let leads_up = |path: &PathBuf| {
            path.is_relative() && path.components().any(|part| part == Component::ParentDir)
        };
        header_paths(flags, folder).into_iter().filter(leads_up).map(|path| folder.join(path))
    });
    let libraries = args.link.iter().chain(&configured.link).filter(|path| path.is_relative());
    let databases = args.compile_commands.iter().chain(&configured.compile_commands);
    let folder = Some(&config.folder).filter(|folder| folder.components().next().is_some());
    in_flags.chain(libraries.chain(databases).chain(folder).cloned()).collect()
}
