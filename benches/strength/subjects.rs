//! The files whose tests are judged.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Scratch, repository};
use crate::third_party::vendored;

pub struct Subject {
    /// Its name in a scratch folder.
    pub file: String,
    pub text: String,
    /// For kpath and for compilers.
    pub flags: Vec<String>,
    /// One of `c-samples`, where all mutants are judged and every survivor must be equivalent.
    pub is_sample: bool,
}

impl Subject {
    fn new(path: &Path, flags: &[&str], is_sample: bool) -> Subject {
        Subject {
            file: path.file_name().unwrap().to_str().unwrap().to_owned(),
            text: fs::read_to_string(path).unwrap(),
            flags: flags.iter().map(|&flag| flag.to_owned()).collect(),
            is_sample,
        }
    }

    /// A scratch folder with the file in it.
    pub fn scratch(&self) -> Scratch {
        let scratch = Scratch::new();
        scratch.write(&self.file, &self.text);
        scratch
    }

    pub fn with_flags<'a>(&'a self, arguments: &[&'a str]) -> Vec<&'a str> {
        arguments.iter().copied().chain(self.flags.iter().map(String::as_str)).collect()
    }
}

pub fn all() -> Vec<Subject> {
    let samples = fs::read_dir(repository("c-samples")).unwrap();
    let mut samples: Vec<PathBuf> = samples.map(|entry| entry.unwrap().path()).collect();
    samples.retain(|path| path.is_file());
    samples.sort();
    let zlib = vendored("libz-sys/src/zlib");
    let lexer = Path::new("/usr/include/stb/stb_c_lexer.h");
    let others = [
        Subject::new(Path::new("/usr/include/jsmn.h"), &[], false),
        Subject::new(lexer, &["-DSTB_C_LEXER_IMPLEMENTATION"], false),
        Subject::new(&zlib.join("adler32.c"), &[&format!("-I{}", zlib.display())], false),
    ];
    samples.iter().map(|path| Subject::new(path, &[], true)).chain(others).collect()
}
