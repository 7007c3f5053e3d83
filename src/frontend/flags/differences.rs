//! How the code that is tested differs from the user's build, said once for all files.

use std::collections::BTreeMap;

use indexmap::IndexSet;

use super::cross::Platform;
use crate::model::report::listed;

/// Each has a list of the flags or files that it is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BuildDifference {
    /// A flag for the other machine, which is left out.
    OfTarget,
    /// A flag that kpath adds to be like the other machine.
    ForTarget,
    LeftOut,
    Unreadable,
    Unavailable,
    BeyondProcessor,
    /// A flag that is left out, and whose macro a source tests.
    MacroMissing,
    /// A flag of the user's that is kept, though gcc does not take it, with the clang that does.
    OnlyClang(String),
    Library,
    SysrootLibrary,
    /// A file that the build compiles as C++.
    NotC,
    /// A file that the database does not list.
    NoEntry,
    /// A file that has several entries, with how the others differ from the first.
    OtherEntry(String),
}

#[derive(Debug, Default)]
pub struct Differences {
    targets: IndexSet<String>,
    remarks: IndexSet<&'static str>,
    lists: BTreeMap<BuildDifference, IndexSet<String>>,
}

impl Differences {
    pub fn add(&mut self, difference: BuildDifference, about: impl ToString) {
        self.lists.entry(difference).or_default().insert(about.to_string());
    }

    pub fn add_target(&mut self, target: &Platform) {
        self.targets.insert(target.name.clone());
        self.remarks.extend(target.remarks());
    }

    /// A flag such as `-m32` makes another machine of the host.
    pub fn add_abi(&mut self, flag: impl ToString) {
        self.targets.insert(format!("x86 with {}", flag.to_string()));
    }

    /// The flags that are not honoured.
    pub fn flags(&self) -> impl Iterator<Item = &String> {
        let lists = self.lists.iter().filter(|(kind, _)| **kind != BuildDifference::ForTarget);
        self.targets.iter().chain(lists.flat_map(|(_, list)| list))
    }

    pub fn merge(&mut self, other: Differences) {
        self.targets.extend(other.targets);
        self.remarks.extend(other.remarks);
        for (difference, list) in other.lists {
            self.lists.entry(difference).or_default().extend(list);
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let others = self.lists.iter().filter_map(|(difference, list)| warning(difference, list));
        self.target_warning().into_iter().chain(others).collect()
    }

    fn target_warning(&self) -> Option<String> {
        self.targets.first()?;
        let mut text = format!(
            "the build is for {}, but the code is tested on x86-64 Linux: `long` and pointers \
             have the host's size of 8 bytes, {}and the C library and predefined macros are the host's",
            joined(&self.targets, " and "),
            self.remarks.iter().map(|remark| format!("{remark}, ")).collect::<String>()
        );
        for (difference, label) in
            [(BuildDifference::ForTarget, "adopted"), (BuildDifference::OfTarget, "left out")]
        {
            text.extend(
                self.lists.get(&difference).map(|l| format!("; {label}: {}", joined(l, " "))),
            );
        }
        Some(text)
    }
}

fn joined(list: &IndexSet<String>, between: &str) -> String {
    Vec::from_iter(list.iter().map(String::as_str)).join(between)
}

fn warning(difference: &BuildDifference, list: &IndexSet<String>) -> Option<String> {
    let flags = joined(list, ", ");
    let files = listed(list);
    Some(match difference {
        BuildDifference::OfTarget | BuildDifference::ForTarget => return None,
        BuildDifference::LeftOut => {
            format!("the code is tested without flags that may change what it does: {flags}")
        }
        BuildDifference::Unreadable => format!(
            "some flags of the build are missing, since {flags}; build the project, or give them after `--`"
        ),
        BuildDifference::Unavailable => format!(
            "the code is tested without flags that gcc or clang does not take on this machine: {flags}"
        ),
        BuildDifference::BeyondProcessor => format!(
            "the code is tested without flags for instructions that this processor lacks: {flags}"
        ),
        BuildDifference::MacroMissing => format!(
            "the code is tested without flags whose macros it tests: {flags}; define those with -D after `--`"
        ),
        BuildDifference::OnlyClang(clang) => format!(
            "gcc does not take {flags}; leave that out, or set `CC={clang}` both for kpath, \
             which builds the tests, and for make"
        ),
        BuildDifference::Library => format!(
            "{flags} links nothing; to call a library in place of stubs, give it with --link"
        ),
        BuildDifference::SysrootLibrary => format!(
            "the C library's headers are those of {flags}, but its functions are this machine's"
        ),
        BuildDifference::NotC => format!("the build compiles {files} as C++, but kpath reads C"),
        BuildDifference::NoEntry => format!(
            "the compilation database has no entry, and so no flags, for {files}; give any that are needed after `--`"
        ),
        BuildDifference::OtherEntry(how) => format!(
            "the compilation database has several entries for {files}, and the first is used; \
             another is {how}. To test that one, give a database with only its entry"
        ),
    })
}
