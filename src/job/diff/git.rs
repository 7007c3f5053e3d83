//! Takes the sources and headers of a revision out of git, and leaves the repository as it is.

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use crate::frontend::files::SourceFile;

/// What C code is known to include. A repository may hold gigabytes of other files.
const EXTENSIONS: [&str; 10] = ["c", "h", "inc", "incl", "inl", "def", "i", "in", "tab", "x"];
const SYMBOLIC_LINK: &[u8] = b"120000";
/// The compiler flags that name a folder of headers.
const INCLUDE_FLAGS: [&str; 3] = ["-I", "-iquote", "-isystem"];

pub struct Revision {
    /// The top of the work tree, and of the copy.
    root: PathBuf,
    copy: PathBuf,
    _scratch: TempDir,
}

impl Revision {
    /// `file` is any file of the repository.
    pub fn check_out(revision: &str, file: &Path) -> Result<Revision> {
        let scratch = tempfile::tempdir().context("cannot make a folder for the old version")?;
        let (index, copy) =
            (scratch.path().join("index"), scratch.path().canonicalize()?.join("old"));
        let git =
            |folder: &Path, arguments: &[&str], input: Stdio| -> Result<Result<Vec<u8>, String>> {
                let mut git = Command::new("git");
                git.current_dir(folder).env("GIT_INDEX_FILE", &index).args(arguments).stdin(input);
                let output = git
                    .output()
                    .context("cannot run git; install it, or give both versions as files")?;
                let complaint = || String::from_utf8_lossy(&output.stderr).trim().to_owned();
                Ok(output.status.success().then(|| output.stdout.clone()).ok_or_else(complaint))
            };
        let Ok(root) =
            git(file.parent().unwrap_or(file), &["rev-parse", "--show-toplevel"], Stdio::null())?
        else {
            bail!(
                "{} is in no git repository; without one, write `kpath diff OLD NEW`",
                file.display()
            );
        };
        let root = Path::new(OsStr::from_bytes(root.trim_ascii_end())).canonicalize()?;
        if let Err(complaint) =
            git(&root, &["read-tree", "--end-of-options", revision], Stdio::null())?
        {
            bail!(
                "git has no revision `{revision}` ({complaint}); name a commit, a branch or a tag"
            );
        }
        let listed = git(&root, &["ls-files", "--stage", "-z"], Stdio::null())?
            .map_err(anyhow::Error::msg)?;
        let mut wanted = tempfile::tempfile()?;
        for entry in listed.split(|&byte| byte == 0) {
            let Some(path) = entry.splitn(2, |&byte| byte == b'\t').nth(1) else { continue };
            let extension = Path::new(OsStr::from_bytes(path)).extension();
            if entry.starts_with(SYMBOLIC_LINK)
                || extension
                    .is_some_and(|it| EXTENSIONS.iter().any(|known| it.eq_ignore_ascii_case(known)))
            {
                wanted.write_all(&[path, &[0]].concat())?;
            }
        }
        wanted.rewind()?;
        let prefix = format!("--prefix={}/", copy.display());
        git(&root, &["checkout-index", "-z", "--stdin", &prefix], wanted.into())?
            .map_err(anyhow::Error::msg)?;
        Ok(Revision { root, copy, _scratch: scratch })
    }

    /// Where the revision has a file or folder of the work tree, if it has it.
    pub fn path(&self, today: &Path) -> Option<PathBuf> {
        let today = today.canonicalize().ok()?;
        Some(self.copy.join(today.strip_prefix(&self.root).ok()?)).filter(|path| path.exists())
    }

    /// The name of a file of the copy, as it would be in the work tree.
    pub fn name(&self, path: &Path) -> String {
        path.strip_prefix(&self.copy).unwrap_or(path).to_string_lossy().into_owned()
    }

    /// A file as it was, with its headers as they were. Those that git does not have are today's.
    pub fn source(&self, today: &SourceFile) -> Option<SourceFile> {
        let (mut flags, mut fallbacks) = (Vec::new(), Vec::from_iter(today.path.parent()));
        for (at, flag) in today.flags.iter().enumerate() {
            let (start, path) = flag.split_at(flag.find('/').unwrap_or(flag.len()));
            let option = if start.is_empty() && at > 0 { &today.flags[at - 1] } else { start };
            let then = self.path(Path::new(path)).filter(|_| !option.starts_with("-D"));
            fallbacks.extend(
                then.iter().filter(|_| INCLUDE_FLAGS.contains(&option)).map(|_| Path::new(path)),
            );
            flags.push(then.map_or(flag.clone(), |then| format!("{start}{}", then.display())));
        }
        flags.extend(
            fallbacks
                .into_iter()
                .flat_map(|it| ["-idirafter".to_owned(), it.to_string_lossy().into_owned()]),
        );
        Some(SourceFile { path: self.path(&today.path)?, flags, ..today.clone() })
    }
}
