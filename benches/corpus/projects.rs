//! The libraries of the corpus, with what their own builds define. kpath is told nothing else.

use crate::support::repository;
use crate::third_party::vendored;

const BZIP2: &str = "blocksort bzlib compress crctable decompress huffman randtable";
const ZLIB: &str = "adler32 compress crc32 deflate gzclose gzlib gzread gzwrite infback inffast \
    inflate inftrees trees uncompr zutil";
const YAML: &str = "api dumper emitter loader parser reader scanner writer";
const YAML_FLAGS: [&str; 4] = [
    "-DYAML_VERSION_MAJOR=0",
    "-DYAML_VERSION_MINOR=2",
    "-DYAML_VERSION_PATCH=2",
    "-DYAML_VERSION_STRING=\"0.2.2\"",
];
const EXPAT_FLAGS: [&str; 5] =
    ["-DHAVE_MEMMOVE", "-DBYTEORDER=1234", "-DXML_NS", "-DXML_DTD", "-DXML_CONTEXT_BYTES=1024"];

#[derive(Default)]
pub struct Project {
    pub name: &'static str,
    pub files: Vec<String>,
    pub flags: Vec<String>,
    /// The share of its branches that the public tests should take, and that all should.
    pub public_percent: usize,
    pub percent: usize,
}

fn path(path: &str) -> String {
    vendored(path).to_str().unwrap().to_owned()
}

/// Its sources are in one folder of a crate.
fn library(name: &'static str, folder: &str, stems: &str, flags: &[&str]) -> Project {
    let files = stems.split(' ').map(|stem| path(&format!("{folder}/{stem}.c"))).collect();
    let flags = flags.iter().map(|&flag| flag.to_owned()).collect();
    Project { name, files, flags, ..Project::default() }
}

fn header(name: &'static str, file: &str) -> Project {
    Project { name, files: vec![format!("/usr/include/{file}")], ..Project::default() }
}

pub fn all() -> Vec<Project> {
    let yaml_headers = format!("-I{}", path("libyaml-sys/libyaml/include"));
    let yaml_flags = [&YAML_FLAGS[..], &[&yaml_headers]].concat();
    let kernel = "freertos-next/FreeRTOS-Kernel";
    let folders = [
        path(&format!("{kernel}/include")),
        path(&format!("{kernel}/portable/GCC/ARM_CM4F")),
        repository("benches/corpus/freertos"),
    ];
    let [headers, port, settings] = folders.map(|folder| format!("-I{folder}"));
    let by_public = |project| Project { public_percent: 80, ..project };
    vec![
        by_public(library("zlib", "libz-sys/src/zlib", ZLIB, &["-DHAVE_UNISTD_H"])),
        by_public(library("bzip2", "bzip2-sys/bzip2-1.0.8", BZIP2, &[])),
        by_public(library("libyaml", "libyaml-sys/libyaml/src", YAML, &yaml_flags)),
        library("expat", "expat-sys/expat/lib", "xmlparse xmlrole xmltok", &EXPAT_FLAGS),
        library("miniz", "miniz-sys", "miniz", &[]),
        library("littlefs", "littlefs2-sys/littlefs", "lfs lfs_util", &[]),
        Project {
            percent: 75,
            ..library("FreeRTOS", kernel, "list queue tasks timers", &[&headers, &port, &settings])
        },
        header("jsmn", "jsmn.h"),
        header("stb_c_lexer", "stb/stb_c_lexer.h"),
        header("stb_divide", "stb/stb_divide.h"),
    ]
}
