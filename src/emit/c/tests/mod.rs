//! Exports reports that each test puts together, then builds and runs what comes out.

mod building;
mod findings;
mod sequences;
mod surroundings;
mod values;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value as Json, from_value};
use tempfile::TempDir;

use crate::emit::folder::{self, Files};
use crate::model::ctype::{CType, Field, Kind, TypeId, Variable};
use crate::model::places;
use crate::model::report::{FunctionReport, Report, Stop, Test};
use crate::model::sequence::{Sequence, Signature};
use crate::model::source::{Source, Stub, StubRole};

const STRICT: &str = "-Wall -Wextra -Werror";
const SANITIZED: &str = "-fsanitize=address,undefined -fno-sanitize-recover=all";

/// Sources in a scratch folder, and a report on them. Additions go to the latest source.
struct Project {
    root: TempDir,
    report: Report,
}

impl Project {
    fn new(file: &str, text: impl AsRef<[u8]>) -> Project {
        let mut project = Project { root: tempfile::tempdir().unwrap(), report: Report::default() };
        project.add_source(file, text);
        project
    }

    fn path(&self, file: &str) -> PathBuf {
        self.root.path().canonicalize().unwrap().join(file)
    }

    fn write(&self, file: &str, text: impl AsRef<[u8]>) -> String {
        let path = self.path(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        path.to_str().unwrap().to_owned()
    }

    fn add_source(&mut self, file: &str, text: impl AsRef<[u8]>) {
        let path = self.write(file, text);
        self.report.sources.push(Source { file: file.into(), path, ..Source::default() });
    }

    fn source(&mut self) -> &mut Source {
        self.report.sources.last_mut().unwrap()
    }

    fn define(&mut self, spelling: &str, size: u64, kind: Kind) -> TypeId {
        let types = &mut self.source().types.0;
        types.push(CType { cast: false, bits: None, spelling: spelling.into(), size, kind });
        TypeId(types.len() as u32 - 1)
    }

    /// A basic type, one that was defined, or a pointer to either.
    fn ty(&mut self, spelling: &str) -> TypeId {
        if let Some(at) = self.source().types.0.iter().position(|ty| ty.spelling == spelling) {
            return TypeId(at as u32);
        }
        let (size, kind) = match spelling {
            "void" => (0, Kind::Void),
            "char" => (1, Kind::Char),
            "unsigned char" => (1, Kind::Int { signed: false }),
            "int" => (4, Kind::Int { signed: true }),
            "long" => (8, Kind::Int { signed: true }),
            "unsigned long" => (8, Kind::Int { signed: false }),
            "__int128" => (16, Kind::Int { signed: true }),
            "float" => (4, Kind::Float),
            "double" => (8, Kind::Float),
            "long double" => (16, Kind::Float),
            "FILE" => (216, Kind::Stream),
            _ => {
                let pointee = spelling.strip_suffix('*').expect(spelling).trim_end();
                let bare = pointee.strip_prefix("const ").filter(|_| !pointee.ends_with('*'));
                (
                    8,
                    Kind::Pointer {
                        to: self.ty(bare.unwrap_or(pointee)),
                        to_const: bare.is_some(),
                    },
                )
            }
        };
        self.define(spelling, size, kind)
    }

    fn array(&mut self, spelling: &str, of: &str, len: Option<u64>) -> TypeId {
        let of = self.ty(of);
        let size = self.source().types[of].size * len.unwrap_or(0);
        self.define(spelling, size, Kind::Array { of, len })
    }

    /// `fields` are names, types and offsets in bytes.
    fn record(&mut self, spelling: &str, size: u64, fields: &[(&str, &str, u64)]) {
        let id = self.define(spelling, size, Kind::Opaque);
        let field = |&(name, ty, offset): &(&str, &str, u64)| Field {
            name: name.into(),
            ty: self.ty(ty),
            bit_offset: offset * 8,
            bit_width: None,
        };
        let fields = fields.iter().map(field).collect();
        let union = spelling.starts_with("union");
        self.source().types.0[id.0 as usize].kind = Kind::Record { union, fields };
    }

    /// From `name: type; name: type`.
    fn variables(&mut self, list: &str) -> Vec<Variable> {
        let variable = |(name, ty): (&str, &str)| Variable {
            name: name.into(),
            ty: self.ty(ty),
            declared_len: None,
        };
        list.split("; ").filter_map(|item| item.split_once(": ")).map(variable).collect()
    }

    fn stub(&mut self, role: StubRole, returns: &str, name: &str, params: &[&str]) -> &mut Stub {
        let (returns, params) = (self.ty(returns), params.iter().map(|ty| self.ty(ty)).collect());
        let ty = self.define("", 0, Kind::Function { returns, params, variadic: false });
        let stubs = &mut self.source().stubs;
        stubs.push(Stub::new(name, role, ty));
        stubs.last_mut().unwrap()
    }

    fn function(&mut self, returns: &str, name: &str, params: &str) -> &mut FunctionReport {
        let (returns, params) = (self.ty(returns), self.variables(params));
        self.report.functions.push(FunctionReport {
            name: name.into(),
            stop: Stop::Saturated,
            source: self.report.sources.len() - 1,
            signature: Some(Signature { returns, params, globals: Vec::new(), variadic: false }),
            ..FunctionReport::default()
        });
        self.latest()
    }

    fn latest(&mut self) -> &mut FunctionReport {
        self.report.functions.last_mut().unwrap()
    }

    fn globals(&mut self, list: &str) {
        let globals = self.variables(list);
        self.latest().signature.as_mut().unwrap().globals = globals;
    }

    fn test(&mut self, inputs: Json, outputs: Json) -> &mut Test {
        let sequence = Sequence { inputs: from_value(inputs).unwrap(), ..Sequence::default() };
        let tests = &mut self.latest().tests;
        tests.push(Test { sequence, outputs: from_value(outputs).unwrap(), ..Test::default() });
        tests.last_mut().unwrap()
    }

    fn export(&self) {
        let mut files = Files::default();
        let mut report = self.report.clone();
        places::change_paths(&mut report, |path| Some(places::relative(&self.path("out"), path)));
        super::add_tests(&report, super::Extras { cmocka: true, ..Default::default() }, &mut files)
            .unwrap();
        folder::write(&self.path("out"), &files).unwrap();
    }

    /// Whether make succeeded, its output, and its errors.
    fn make(&self, arguments: &[&str]) -> (bool, String, String) {
        let mut make = Command::new("make");
        make.args(["-s", "-C"]).arg(self.path("out")).args(arguments).env_remove("MAKEFLAGS");
        make.env("CCACHE_SLOPPINESS", "include_file_mtime,include_file_ctime");
        let output = make.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        (output.status.success(), text(&output.stdout), text(&output.stderr))
    }

    fn assert_passes_with(&self, compiler: &str, flags: &str) {
        // The support files are the same in every test, and take most of the time.
        let (cc, cflags) = (format!("CC=ccache {compiler}"), format!("CFLAGS={STRICT} {flags}"));
        let (ok, tap, errors) = self.make(&["check", &cc, &cflags]);
        assert!(ok && errors.is_empty(), "{compiler} {flags}\n{tap}{errors}");
        let count: usize = self.report.functions.iter().map(|f| f.tests.len()).sum();
        let mut lines = tap.lines();
        for number in 1..=count {
            assert!(lines.next().unwrap().starts_with(&format!("ok {number} - test_")), "{tap}");
        }
        assert_eq!(lines.collect::<Vec<_>>(), [format!("1..{count}")]);
    }

    fn assert_passes(&self) {
        self.export();
        for compiler in ["gcc", &clang()] {
            self.assert_passes_with(compiler, "-O2 -D_FORTIFY_SOURCE=2");
            self.assert_passes_with(compiler, &format!("-O0 -std=c99 {SANITIZED}"));
        }
        let (ok, output, errors) = self.make(&["check-cmocka", &format!("CFLAGS={STRICT}")]);
        assert!(ok, "{output}{errors}");
    }
}

fn clang() -> String {
    let mut names = (19..=22).map(|version| format!("clang-{version}"));
    names.find(|name| which::which(name).is_ok()).unwrap_or("clang".into())
}
