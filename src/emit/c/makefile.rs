//! The Makefile that builds and runs the tests.

use std::path::Path;

use super::recipe::{CFile, HOST_FILTER, Purpose, Recipe, SourceCopy};

const HEAD: &str = "\
# Written by kpath, whose next run replaces this file.
#   make check      build and run the tests; CC, CFLAGS, CPPFLAGS, LDFLAGS and LDLIBS are yours
#   make findings   build the reproducers with sanitizers, and show that each fails
#   make clean      remove what was built

.DEFAULT_GOAL := check

# Characters that a path or a flag may hold, and a line of a Makefile may not.
HASH := \\#
define KPATH_NEWLINE


endef
export KPATH_NEWLINE

";

const CMOCKA_RULE: &str = "
.PHONY: check-cmocka
check-cmocka: $(CMOCKA_TESTS)
\t@status=0; for program in $(CMOCKA_TESTS); do $$program || status=1; done; exit $$status
";

const UNITY_RULE: &str = "
.PHONY: check-unity
check-unity: $(UNITY_TESTS)
\t@status=0; for program in $(UNITY_TESTS); do $$program || status=1; done; exit $$status
$(UNITY_TESTS): build/unity.o
$(UNITY_TESTS) $(UNITY_TESTS:=.sum): OPTIONS += -I$(UNITY)
build/unity.o: $(wildcard $(UNITY)/unity.c)
\t$(if $<,,$(error set UNITY to the folder of unity.c, as in `make check-unity UNITY=../Unity/src`))
\t$(OBJECT)
";

const C23_COMPILER: &str = concat!(
    "# A source is C23. Where cc lacks that, clang is the default.
ifeq ($(origin CC),default)
CC := $(shell for cc in cc clang clang-",
    env!("KPATH_LLVM_MAJOR"),
    "; do echo 'void *p = nullptr; _BitInt(7) n;' | \\
    $$cc -std=gnu2x -fsyntax-only -x c - 2> /dev/null && echo $$cc && exit; done; echo cc)
endif

"
);

pub fn text(recipe: &Recipe) -> String {
    let mut makefile = Makefile::default();
    makefile.variables += if recipe.has_c23 { C23_COMPILER } else { "" };
    makefile.variables += "TESTS :=\nPRIVATE_TESTS :=\nCMOCKA_TESTS :=\nUNITY_TESTS :=\nFINDINGS :=\nLINKED :=\nCOPIES :=\n";
    makefile.set("SUPPORT", recipe.support.iter().map(|name| format!("{name}.o")));
    makefile.set("LIBRARIES", recipe.libraries.iter().map(|path| library(path)));
    for program in &recipe.programs {
        let list = match program.purpose {
            Purpose::Tests => "TESTS",
            Purpose::PrivateTests => "PRIVATE_TESTS",
            Purpose::Cmocka => "CMOCKA_TESTS",
            Purpose::Unity => "UNITY_TESTS",
            Purpose::Finding => "FINDINGS",
        };
        let path = program.path();
        makefile.variables += &format!("\n{list} += {path}\n");
        makefile.add_flags(&program.file);
        makefile.set(
            &format!("LINK_{}", program.file.name),
            program.link_flags.iter().map(|it| quote(it)),
        );
        let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
        makefile
            .rules
            .extend(program.linked.iter().map(|name| format!("{path}: {folder}/{name}.o\n")));
    }
    for wrapper in &recipe.wrappers {
        makefile.variables += &format!("\nLINKED += {}.o\n", wrapper.name);
        makefile.add_flags(wrapper);
    }
    recipe.copies.iter().for_each(|copy| makefile.add_copy(copy));
    if recipe.needs_filter() {
        makefile.variables += &format!("COPIES += build/{HOST_FILTER}\n");
        makefile.rules += &format!(
            "build/{HOST_FILTER}: {HOST_FILTER}.c\n\t@mkdir -p $(@D)\n\t@$(CC) -o $@ $<\n"
        );
    }
    let unity_rule = if recipe.has(Purpose::Unity) { UNITY_RULE } else { "" };
    let (Makefile { variables, rules }, common) = (makefile, include_str!("support/rules.mk"));
    format!("{HEAD}{variables}\n{common}{rules}{CMOCKA_RULE}{unity_rule}")
}

/// The variables and rules that differ from one report to another.
#[derive(Default)]
struct Makefile {
    variables: String,
    rules: String,
}

impl Makefile {
    fn add_flags(&mut self, CFile { name, flags, is_foreign }: &CFile) {
        self.set(&format!("FLAGS_{name}"), flags.iter().map(|flag| quote(flag)));
        self.set(&format!("FILTER_{name}"), is_foreign.then(|| format!("build/{HOST_FILTER}")));
    }

    fn add_copy(&mut self, SourceCopy { from, to, encoding }: &SourceCopy) {
        let filter = match encoding {
            Some(encoding) => format!("iconv -f {} -t UTF-8", quote(encoding)),
            None => "cat".to_owned(),
        };
        self.variables += &format!("COPIES += {to}\n");
        self.rules +=
            &format!("{to}: always\n\t@mkdir -p $(@D)\n\t@{filter} < {} > $@\n", quote(from));
    }

    fn set(&mut self, variable: &str, words: impl IntoIterator<Item = String>) {
        let words = Vec::from_iter(words);
        if !words.is_empty() {
            self.variables += &format!("{variable} = {}\n", words.join(" "));
        }
    }
}

/// With its folder in the run-time search path, a library is found wherever the tests run.
fn library(path: &str) -> String {
    let folder = Path::new(path).parent().unwrap_or(Path::new("/")).to_string_lossy();
    let start = if path.starts_with('/') { "" } else { "\"$$PWD\"/" };
    let [library, folder] = [path, &*folder].map(|path| format!("{start}{}", quote(path)));
    format!("{library} -Xlinker -rpath -Xlinker {folder}")
}

/// `word` as it must stand in a variable or recipe to reach a command as one argument.
fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=+/.,".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    let for_shell = word.replace('\'', r"'\''").replace('\n', r#"'"$KPATH_NEWLINE"'"#);
    format!("'{}'", for_shell.replace('$', "$$").replace('#', "$(HASH)"))
}
