//! The Makefile that builds and runs the tests.

use std::path::Path;

use super::included::IncludedSource;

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

/// What a program is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Tests,
    /// Tests that name private parts. If they cannot be built, the other tests run all the same.
    PrivateTests,
    Cmocka,
    Finding,
}

/// The variables and rules that differ from one report to another.
#[derive(Default)]
pub struct Makefile {
    variables: String,
    rules: String,
}

impl Makefile {
    pub fn new(libraries: &[String]) -> Makefile {
        // With its folder in the run-time search path, a library is found wherever the tests run.
        let mut words = Vec::new();
        for library in libraries {
            let folder = Path::new(library).parent().unwrap_or(Path::new("/")).to_string_lossy();
            let start = if library.starts_with('/') { "" } else { "\"$$PWD\"/" };
            let [library, folder] =
                [library, &*folder].map(|path| format!("{start}{}", quote(path)));
            words.push(format!("{library} -Xlinker -rpath -Xlinker {folder}"));
        }
        let mut makefile = Makefile::default();
        makefile.variables +=
            "TESTS :=\nPRIVATE_TESTS :=\nCMOCKA_TESTS :=\nFINDINGS :=\nLINKED :=\nCOPIES :=\n";
        makefile.set("LIBRARIES", &words);
        makefile
    }

    /// Adds the program made of `<name>.c`, which includes `included` or, if it is `public`, links it.
    /// Returns its target.
    pub fn add_program(
        &mut self,
        name: &str,
        purpose: Purpose,
        included: &IncludedSource,
        public: bool,
        sources: &[IncludedSource],
    ) -> String {
        let (list, folder) = match purpose {
            Purpose::Tests => ("TESTS", "build"),
            Purpose::PrivateTests => ("PRIVATE_TESTS", "build"),
            Purpose::Cmocka => ("CMOCKA_TESTS", "build"),
            Purpose::Finding => ("FINDINGS", "build/findings"),
        };
        self.variables += &format!("\n{list} += {folder}/{name}\n");
        self.add_flags(name, included);
        let wrap = (included.source.has_main && !public).then_some("-Wl,--wrap=main");
        let link = wrap.into_iter().chain((purpose == Purpose::Cmocka).then_some("-lcmocka"));
        self.set(&format!("LINK_{name}"), &link.map(quote).collect::<Vec<_>>());
        for linked in public
            .then_some(included)
            .into_iter()
            .chain(included.links.iter().map(|&at| &sources[at]))
        {
            self.rules += &format!("{folder}/{name}: {folder}/link_{}.o\n", linked.stem);
        }
        format!("{folder}/{name}")
    }

    /// Adds `<name>.c`, through which other programs link `included`.
    pub fn add_wrapper(&mut self, name: &str, included: &IncludedSource) {
        self.variables += &format!("\nLINKED += {name}.o\n");
        self.add_flags(name, included);
    }

    fn add_flags(&mut self, name: &str, included: &IncludedSource) {
        let words: Vec<_> = included.flags().iter().map(|flag| quote(flag)).collect();
        self.set(&format!("FLAGS_{name}"), &words);
    }

    /// Adds the rule that copies the source, if it cannot be included where it lies.
    pub fn add_copy(&mut self, included: &IncludedSource) {
        let Some(copy) = included.copy_path() else { return };
        let filter = match &included.source.encoding {
            Some(encoding) => format!("iconv -f {} -t UTF-8", quote(encoding)),
            None => "cat".to_owned(),
        };
        let path = quote(&included.source.path);
        self.variables += &format!("COPIES += {copy}\n");
        self.rules += &format!("{copy}: always\n\t@mkdir -p $(@D)\n\t@{filter} < {path} > $@\n");
    }

    fn set(&mut self, variable: &str, words: &[String]) {
        if !words.is_empty() {
            self.variables += &format!("{variable} = {}\n", words.join(" "));
        }
    }

    pub fn finish(self, cmocka: bool) -> String {
        let cmocka = if cmocka { CMOCKA_RULE } else { "" };
        let common = include_str!("support/rules.mk");
        format!("{HEAD}{}\n{common}{}{cmocka}", self.variables, self.rules)
    }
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
