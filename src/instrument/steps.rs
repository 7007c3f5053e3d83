//! Adds the code that records a step: which branch a condition took, and what it compared.
//!
//! ```text
//! br i1 %less, …    becomes    %branch = select i1 %less, i32 4, i32 5
//!                              call void @kpath.step(i32 %branch, i64 %left, i64 %right)
//!                              br i1 %less, …
//! ```

use std::collections::BTreeMap;

use super::branch_points::BranchPoint;
use super::ir::{Editor, IntPredicate, Node, ValueClass};
use crate::frontend::conditions::CaseLabel;

/// The branch of a `switch` with more labels than this is looked up in a table. With fewer, it is
/// quicker to compare with each.
const FEW_CASES: usize = 32;

/// A branch point with all that is needed to record a step there.
pub struct Probe<'m> {
    pub point: BranchPoint<'m>,
    /// The position of its condition in the routine.
    pub condition: usize,
    /// The condition's branches are numbered from here: true then false, or the cases then the default.
    pub first_branch: usize,
    /// The left and right operand; missing for a `switch`, and for a truth value from memory.
    pub compared: Option<(Node<'m>, Node<'m>)>,
    /// The operands are widened by their sign.
    pub signed: bool,
    pub cases: Vec<CaseLabel>,
}

impl<'m> Probe<'m> {
    /// The branch that is taken when the tested value is `value`.
    pub fn branch_for(&self, value: bool) -> usize {
        self.first_branch + usize::from(value == self.point.inverted)
    }

    /// Adds code before the anchor whose result is `by_branch` of the branch that is taken.
    pub fn choose(&self, editor: &Editor<'m>, by_branch: impl Fn(usize) -> Node<'m>) -> Node<'m> {
        let value = self.point.value();
        editor.before(self.point.anchor);
        if !self.point.is_switch() {
            return editor.select(
                value,
                by_branch(self.branch_for(true)),
                by_branch(self.branch_for(false)),
            );
        }
        let ValueClass::Int(bits) = value.class() else { return by_branch(self.first_branch) };
        let constant = |n: i128| editor.resize(editor.int(64, n as u64), bits, true);
        let mut chosen = by_branch(self.first_branch + self.cases.len());
        for (arm, case) in self.cases.iter().enumerate() {
            let above = editor.subtract(value, constant(case.lo));
            let inside =
                editor.compare(IntPredicate::LLVMIntULE, above, constant(case.hi - case.lo));
            chosen = editor.select(inside, by_branch(self.first_branch + arm), chosen);
        }
        chosen
    }

    /// Pairs of a value, as an unsigned number of so many bits, and the branch that is taken from
    /// there up to the next pair's.
    fn table(&self, bits: u32) -> Vec<[u64; 2]> {
        let unsigned = |value: i128| value as u64 & u64::MAX >> (64 - bits);
        let default = self.first_branch + self.cases.len();
        let ranges =
            || (self.first_branch..).zip(&self.cases).filter(|(_, case)| case.lo <= case.hi);
        let mut starts = BTreeMap::from([(0, default)]);
        starts.extend(ranges().map(|(_, case)| (unsigned(case.hi + 1), default)));
        for (branch, case) in ranges() {
            starts.insert(unsigned(case.lo), branch);
            // A range such as `case -1 ... 1` wraps around from the greatest unsigned number to zero.
            if unsigned(case.hi) < unsigned(case.lo) {
                starts.insert(0, branch);
            }
        }
        starts.into_iter().map(|(value, branch)| [value, branch as u64]).collect()
    }

    /// Adds code before the anchor whose result is the number of the branch that is taken.
    fn branch(&self, editor: &Editor<'m>) -> Node<'m> {
        let value = self.point.value();
        match value.class() {
            ValueClass::Int(bits @ ..=64) if self.cases.len() > FEW_CASES => {
                // The code runs in this process and its forks, and lives until they end.
                let table = self.table(bits).leak();
                let address = editor.address(table.as_ptr().expose_provenance() as u64);
                let arguments = [address, editor.int(64, table.len() as u64), value];
                editor.before(self.point.anchor).call("kpath.branch_of", &arguments)
            }
            _ => self.choose(editor, |branch| editor.int(32, branch as u64)),
        }
    }

    pub fn record(&self, editor: &Editor<'m>) {
        let branch = self.branch(editor);
        let (left, right) = self.compared.unwrap_or((self.point.value(), editor.int(64, 0)));
        editor.call(
            "kpath.step",
            &[branch, editor.word(left, self.signed), editor.word(right, self.signed)],
        );
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use crate::frontend::{compile, testing};
    use crate::instrument::standalone;
    use crate::model::settings::Notation;

    /// The path of each call, as a compiled program logs it. Conditions are lettered in source order.
    fn paths(code: &str, calls: &[&str]) -> Vec<String> {
        let calls: String = calls.iter().map(|call| format!("{call}; puts(\"\");")).collect();
        let main = format!("int puts(const char *);\n{code}\nint main(void) {{ {calls} }}");
        let (project, folder) = testing::project(&[("a.c", &main)]);
        let bitcode = compile::plain(&project.toolchain, &project.units[0]).unwrap();
        let (ir, _) = standalone::instrument(&project, 0, &bitcode, Notation::Letters).unwrap();
        let log =
            r#"int printf(const char *, ...); void __kpath_log(char *s) { printf("%s ", s); }"#;
        std::fs::write(folder.path().join("a.ll"), ir).unwrap();
        std::fs::write(folder.path().join("log.c"), log).unwrap();
        let mut clang = Command::new(&project.toolchain.clang);
        assert!(
            clang.current_dir(&folder).args(["-w", "a.ll", "log.c"]).status().unwrap().success()
        );
        let printed = Command::new(folder.path().join("a.out")).output().unwrap().stdout;
        String::from_utf8(printed).unwrap().lines().map(|line| line.trim().to_owned()).collect()
    }

    #[test]
    fn a_step_has_the_direction_of_the_condition_as_written_in_every_form() {
        let code = "int f(int x, int y) {
        if (!x) y += 0;
        int both = !x && !y;
        int chosen = !y ? 1 : 2;
        while (!x) x++;
        return both + chosen;
    }";
        let expected = ["a b c d e -e", "a b -c -d e -e", "-a -b d -e"];
        assert_eq!(paths(code, &["f(0, 0)", "f(0, 1)", "f(1, 0)"]), expected);
    }

    #[test]
    fn a_negated_group_and_a_choice_keep_their_operands_directions() {
        let code = "void f(int x, int y) { if (!(x || y)) {} if (!(x ? y : !y)) {} }";
        // c is the whole negated choice, and d the x that is evaluated before it.
        assert_eq!(
            paths(code, &["f(0, 0)", "f(0, 1)", "f(1, 0)"]),
            ["-a -b -d -c", "-a b -d c", "a d c"]
        );
    }

    #[test]
    fn a_constant_arm_is_a_step_whatever_comes_before_the_constant() {
        let code = "void f(int x, int y) { if (x ? (y = y && x, 1) : (y++, 0)) {} }";
        assert_eq!(paths(code, &["f(1, 0)", "f(0, 0)"]), ["b -c a", "-b -a"]);
    }

    #[test]
    fn a_choice_has_the_direction_of_the_arm_that_it_takes() {
        let code = "void f(int x, int y) { if (sizeof x == 4 ? x : y) {} }";
        assert_eq!(paths(code, &["f(0, 1)", "f(1, 0)"]), ["-a", "a"]);
        let code = "int g(int x, int y) { return (x ? y && x > 1 : 0) ? 7 : 9; }";
        assert_eq!(paths(code, &["g(0, 1)", "g(2, 1)"]), ["-b -a", "b c d a"]);
    }

    #[test]
    fn a_switch_takes_one_step_for_its_label_even_if_it_falls_through() {
        let code =
            "void f(long x) { switch (x) { case -1: case 2: break; case 10 ... 1000: break; } }";
        let calls = ["f(-1)", "f(2)", "f(10)", "f(1000)", "f(1001)", "f(0xffffffff)"];
        let expected = ["a=-1", "a=2", "a=10...1000", "a=10...1000", "a=default", "a=default"];
        assert_eq!(paths(code, &calls), expected);
    }
}
