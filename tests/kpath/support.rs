//! Running kpath and compilers in a scratch folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const CLANG: &str = concat!(env!("KPATH_LLVM_BINDIR"), "/clang");
pub const SANITIZERS: &str = "-fsanitize=address,undefined -fno-sanitize-recover=all";
const OTHER_COMMANDS: [&str; 12] = [
    "diff",
    "list",
    "trace",
    "sweep",
    "predict",
    "compare",
    "instrument",
    "replay",
    "merge",
    "completions",
    "man",
    "help",
];

/// The absolute path of a file of the repository.
pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn sample(name: &str) -> String {
    repository(&format!("c-samples/{name}.c"))
}

pub struct Scratch(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Scratch {
        Scratch(tempfile::tempdir().unwrap())
    }

    /// A scratch folder whose `code.c` has this text.
    pub fn with(code: &str) -> Scratch {
        let scratch = Scratch::new();
        scratch.write("code.c", code);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into_owned()
    }

    pub fn command(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
        // Or a second run would repeat the result of the first, whatever its search would give.
        // kpath is an argument where another program, such as taskset, starts it.
        let kpath = env!("CARGO_BIN_EXE_kpath");
        if program.as_ref() == Path::new(kpath) || arguments.contains(&kpath) {
            let _ = fs::remove_dir_all(self.path("kpath-out/.kpath-cache"));
        }
        let mut command = Command::new(program.as_ref());
        command.args(arguments).current_dir(self.0.path());
        // An outer `make test` must not steer the generated Makefiles.
        command.env_remove("MAKEFLAGS").env_remove("MAKELEVEL");
        command
    }

    pub fn run(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(program, arguments))
    }

    /// `gen` gets `--no-verify`, or it would leave out the very tests whose failure is looked for.
    pub fn kpath(&self, arguments: &[&str]) -> Ran {
        let is_gen = |first: &&str| !first.starts_with('-') && !OTHER_COMMANDS.contains(first);
        match arguments.first().is_some_and(is_gen) && !arguments.contains(&"--no-verify") {
            true => self.verified(&[&arguments[..1], &["--no-verify"], &arguments[1..]].concat()),
            false => self.verified(arguments),
        }
    }

    /// Runs kpath with just these arguments.
    pub fn verified(&self, arguments: &[&str]) -> Ran {
        self.run(env!("CARGO_BIN_EXE_kpath"), arguments)
    }

    /// What a command that does its job prints with `--json`.
    pub fn json(&self, arguments: &[&str]) -> Value {
        let (kpath, clang) = arguments
            .split_at(arguments.iter().position(|a| *a == "--").unwrap_or(arguments.len()));
        let ran = self.kpath(&[kpath, &["--json"], clang].concat());
        assert!(matches!(ran.status, Some(0 | 1)), "kpath {arguments:?}: {ran:?}");
        serde_json::from_str(&ran.stdout).unwrap()
    }

    /// `make check` on the tests in `kpath-out`.
    pub fn check(&self, compiler: &str, flags: &str) -> Ran {
        let (cc, flags) = (format!("CC={compiler}"), format!("CFLAGS={flags}"));
        self.run("make", &["-s", "-C", "kpath-out", "check", &cc, &flags])
    }

    /// Asserts that the tests in `kpath-out` pass under both compilers with sanitizers.
    pub fn assert_tests_pass(&self) {
        for compiler in ["gcc", CLANG] {
            let _ = fs::remove_dir_all(self.path("kpath-out/build"));
            // Most of a small suite's build is its support files, which are the same in hundreds of tests.
            let (cc, flags) = (format!("CC=ccache {compiler}"), format!("CFLAGS={SANITIZERS}"));
            let arguments = ["-s", "-C", "kpath-out", "check", "KPATH_FRESH=1", &cc, &flags];
            let mut make = self.command("make", &arguments);
            make.env("CCACHE_SLOPPINESS", "include_file_mtime,include_file_ctime");
            let ran = Ran::of(&mut make).expect(0);
            assert!(
                ran.stdout.contains("ok 1") && !ran.stdout.contains("not ok"),
                "{compiler}: {ran:?}"
            );
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Ran {
        let output =
            command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn expect(self, status: i32) -> Ran {
        assert_eq!(self.status, Some(status), "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts exit status 2 and a message with all these words.
    #[track_caller]
    pub fn fails_with(self, words: &[&str]) {
        let ran = self.expect(2);
        for word in words {
            assert!(ran.stderr.contains(word), "no `{word}` in: {}", ran.stderr);
        }
        assert!(!ran.stderr.contains("bug of its own"), "{}", ran.stderr);
    }
}

/// One function of a report.
#[track_caller]
pub fn function<'a>(report: &'a Value, name: &str) -> &'a Value {
    let functions = report["functions"].as_array().unwrap();
    functions
        .iter()
        .find(|function| function["name"] == name)
        .unwrap_or_else(|| panic!("no function {name}"))
}

/// One field of each item of a list.
pub fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a Value> {
    list.as_array().unwrap().iter().map(|item| &item[field]).collect()
}

/// How many tests a report has, the extra ones included.
pub fn test_count(report: &Value) -> usize {
    let lists = ["tests", "extra_tests"].map(|list| each(&report["functions"], list));
    lists.iter().flatten().filter_map(|list| list.as_array()).map(Vec::len).sum()
}

/// The processes of a group that have not ended.
pub fn group_members(group: u32) -> Vec<u32> {
    let member = |entry: fs::DirEntry| {
        let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
        let fields: Vec<&str> = stat.rsplit(") ").next()?.split(' ').collect();
        entry
            .file_name()
            .to_str()?
            .parse()
            .ok()
            .filter(|_| fields[0] != "Z" && fields[2] == group.to_string())
    };
    fs::read_dir("/proc").unwrap().flatten().filter_map(member).collect()
}
