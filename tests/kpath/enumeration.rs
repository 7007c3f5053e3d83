//! Holds the solver alone against a native program that runs every input of generated functions.
//!
//! Each function is written twice, line for line: plainly for kpath, and for gcc with its conditions logged and
//! its faults caught. A line has at most one condition or one operation that can fault, and so names it.

use std::collections::BTreeSet;
use std::fmt::Write;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::support::{Scratch, each, function};

/// The parameters, which have 16 bits in all; how to pass them the bits of `n`; and their two values.
const SIGNATURES: [(&str, &str, [&str; 2]); 5] = [
    ("int8_t a, uint8_t b", "n, n >> 8", ["a", "b"]),
    ("int8_t a, int8_t b", "n, n >> 8", ["a", "b"]),
    ("uint16_t a", "n", ["a", "a >> 7"]),
    ("int16_t a", "n", ["a", "(int8_t)a"]),
    ("const uint8_t a[2]", "(uint8_t[]){n, n >> 8}", ["a[0]", "a[1]"]),
];
const VARIABLES: [(&str, &str); 5] =
    [("int32_t", "x"), ("uint32_t", "u"), ("int8_t", "c"), ("uint16_t", "h"), ("int64_t", "w")];
const CASTS: [&str; 7] =
    ["int8_t", "uint8_t", "int16_t", "uint16_t", "int32_t", "uint32_t", "int64_t"];
const CONSTANTS: [i64; 14] =
    [0, 1, 2, 3, 5, 7, 31, 100, 255, -1, -128, 40_000, 0x7fff_ff00, 0x0101_0101];
/// The conditions of a function, of which one in a loop counts for more. It keeps its paths in the hundreds.
const MOST_CONDITIONS: i32 = 7;

const ORACLE: &str = r#"
#include <setjmp.h>
#include <stdio.h>
#include <string.h>
static jmp_buf out;
static char path[4096], seen[4096][4096];
static int used, count;
static int step(int line, int holds) {
    path[used++] = holds ? '+' : '-';
    used += snprintf(path + used, 16, "%d ", line);
    return holds;
}
static void fail(int line, const char *kind) { used = sprintf(path, "!%d %s", line, kind); longjmp(out, 1); }
static int32_t fits(int line, int64_t n) { if (n != (int32_t)n) fail(line, "signed-overflow"); return n; }
static int32_t divisor(int line, int32_t a, int32_t b) {
    if (b == 0) fail(line, "division-by-zero");
    fits(line, (int64_t)a / b);
    return b;
}
static int32_t amount(int line, int32_t n) { if (n < 0 || n > 31) fail(line, "invalid-shift"); return n; }
static int32_t inside(int line, int32_t n) { if (n < 0 || n > 4) fail(line, "out-of-bounds"); return n; }
static void note(const char *name) {
    path[used] = 0;
    for (int at = count; at-- > 0;) if (!strcmp(seen[at], path)) return;
    printf("%s %s\n", name, strcpy(seen[count++], path));
}
#define ALL(f, ...) count = 0; for (volatile int n = 0; n < 65536; n++) { used = 0; if (!_setjmp(out)) f(__VA_ARGS__); note(#f); }
"#;

struct Generator {
    random: Random,
    /// The plain text, and the oracle's.
    texts: [String; 2],
    conditions_left: i32,
}

impl Generator {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        *options.choose(&mut self.random).unwrap()
    }

    fn line(&mut self, text: String) {
        self.differing(text.clone(), text);
    }

    fn differing(&mut self, plain: String, checked: String) {
        self.texts
            .iter_mut()
            .zip([plain, checked])
            .for_each(|(all, it)| writeln!(all, "{it}").unwrap());
    }

    /// It depends on a variable, and cannot fault.
    fn value(&mut self, depth: u32) -> String {
        if depth == 0 {
            return self.pick(&VARIABLES).1.to_owned();
        }
        let (depths, constant) =
            ([0; 2].map(|_| self.random.random_range(0..depth)), self.pick(&CONSTANTS));
        let [a, b] = depths.map(|depth| self.value(depth));
        let b = if self.random.random() { b } else { format!("({constant})") };
        let computed = match self.random.random_range(0..8) {
            0 | 1 => {
                format!("(uint64_t){a} {} (uint64_t){b}", self.pick(&["+", "-", "^", "&", "|"]))
            }
            2 => format!("(uint32_t){a} * (uint32_t){b}"),
            3 => format!("(uint32_t){a} << ({b} & 31)"),
            4 => format!("{a} >> ({b} & 7)"),
            5 => format!("(int16_t){a} {} {}", self.pick(&["/", "%"]), self.pick(&[2, 3, 10, -7])),
            6 => format!("{}[(uint8_t){a} % 5]", self.pick(&["t", "fixed"])),
            _ => a,
        };
        format!("({})({computed})", self.pick(&CASTS))
    }

    fn condition(&mut self, before: &str, after: &str) {
        let (left, relation) = (self.value(2), self.pick(&["<", "<=", ">", "==", "!="]));
        let right =
            if self.random.random() { self.value(1) } else { self.pick(&CONSTANTS).to_string() };
        self.test(before, &format!("{left} {relation} {right}"), after);
    }

    fn test(&mut self, before: &str, test: &str, after: &str) {
        self.differing(
            format!("{before}{test}{after}"),
            format!("{before}step(__LINE__, {test}){after}"),
        );
    }

    fn risky(&mut self) {
        let [a, b] = [1, 2].map(|depth| format!("(int32_t){}", self.value(depth)));
        let (to, operator) = (
            self.pick(&VARIABLES).1,
            self.pick(&["+", "-", "*", "/", "%", "<<", ">>", "[]", "[]="]),
        );
        let small = format!("{b} % {}", self.pick(&[5, 6, 33]));
        let [plain, checked] = match operator {
            "+" | "-" | "*" => [
                format!("{a} {operator} {b}"),
                format!("fits(__LINE__, (int64_t){a} {operator} {b})"),
            ],
            "/" | "%" => [
                format!("{a} {operator} {b}"),
                format!("{a} {operator} divisor(__LINE__, {a}, {b})"),
            ],
            "<<" | ">>" => [format!("({small})"), format!("amount(__LINE__, {small})")]
                .map(|by| format!("(uint32_t){a} {operator} {by}")),
            "[]" => [format!("t[{small}]"), format!("t[inside(__LINE__, {small})]")],
            _ => {
                return self.differing(
                    format!("t[{small}] = {a};"),
                    format!("t[inside(__LINE__, {small})] = {a};"),
                );
            }
        };
        self.differing(format!("{to} = {plain};"), format!("{to} = {checked};"));
    }

    fn block(&mut self, depth: u32, in_loop: bool) {
        for _ in 0..self.random.random_range(1..5) + 3 * u32::from(depth == 0) {
            let (kind, weight) = (self.random.random_range(0..10), if in_loop { 3 } else { 1 });
            match kind {
                0..=2 if depth < 3 && self.conditions_left >= weight => {
                    self.conditions_left -= weight;
                    if kind == 0 && !in_loop {
                        let operator = self.pick(&[" &&", " ||"]);
                        self.condition("if (", operator);
                        self.condition("", ") {");
                    } else {
                        self.condition("if (", ") {");
                    }
                    self.block(depth + 1, in_loop);
                    let end = self.pick(&["}", "return x; }", "} else { h++; }"]);
                    self.line(end.to_owned());
                }
                3 if !in_loop && self.conditions_left >= 2 => {
                    self.conditions_left -= 2;
                    let bound = self.value(1);
                    match self.random.random() {
                        true => self.test(
                            &format!("for (int i = 0, n = {bound} & 3; "),
                            "i < n",
                            "; i++) { c ^= i;",
                        ),
                        false => self.test(
                            &format!("for (uint8_t n = {bound}; "),
                            "n > 1",
                            "; n >>= 3) { u += n;",
                        ),
                    }
                    self.block(depth + 1, true);
                    self.line("}".to_owned());
                }
                4 | 5 => self.risky(),
                6 => {
                    let (index, value) = (self.value(1), self.value(1));
                    self.line(format!("t[(uint8_t){index} % 5] = {value};"));
                }
                _ => {
                    let (to, value) = (self.pick(&VARIABLES).1, self.value(3));
                    self.line(format!("{to} = {value};"));
                }
            }
        }
    }

    /// Returns the oracle's statement that runs it on every input.
    fn function(&mut self, seed: u64) -> String {
        (self.random, self.conditions_left) = (Random::seed_from_u64(seed), MOST_CONDITIONS);
        let (parameters, arguments, values) = self.pick(&SIGNATURES);
        self.line(format!("int f{seed}({parameters}) {{"));
        for (at, (ty, name)) in VARIABLES.into_iter().enumerate() {
            self.line(format!("{ty} {name} = ({}) ^ {at};", values[at % 2]));
        }
        let table = [(); 4].map(|()| self.pick(&CONSTANTS).to_string());
        self.line(format!("int32_t t[5] = {{{}, x}};", table.join(", ")));
        self.line(format!("static const int32_t fixed[5] = {{9, {}}};", table.join(", ")));
        self.block(0, false);
        self.line("return x; }".to_owned());
        format!("ALL(f{seed}, {arguments})\n")
    }
}

#[derive(Default)]
pub struct Tally {
    pub paths: usize,
    pub faults: usize,
    /// The functions that have a path, and those of them that ended `complete`.
    pub with_paths: usize,
    pub complete: usize,
    pub differences: Vec<String>,
}

pub fn check(seeds: std::ops::Range<u64>, tally: &mut Tally) {
    let (scratch, start) = (Scratch::new(), "#include <stdint.h>\n");
    let texts = [start.to_owned(), format!("{start}{ORACLE}#line 2\n")];
    let mut generator = Generator { random: Random::seed_from_u64(0), texts, conditions_left: 0 };
    let calls = String::from_iter(seeds.clone().map(|seed| generator.function(seed)));
    let [plain, checked] = generator.texts;
    scratch.write("code.c", plain);
    scratch.write("oracle.c", format!("{checked}int main(void) {{\n{calls}}}\n"));
    scratch.run("gcc", &["-w", "oracle.c", "-o", "oracle"]).expect(0);
    let printed = scratch.run(scratch.path("oracle"), &[]).expect(0).stdout;
    let options =
        "code.c --strategy solver --time 120 --max-tests all --no-mutants --notation lines";
    let report = scratch.json(&Vec::from_iter(options.split(' ')));

    for name in seeds.map(|seed| format!("f{seed}")) {
        let lines = printed.lines().filter_map(|line| line.strip_prefix(&name)?.strip_prefix(' '));
        let expected = BTreeSet::from_iter(lines.map(|line| line.trim().to_owned()));
        let searched = function(&report, &name);
        let paths = each(&searched["tests"], "path")
            .into_iter()
            .map(|path| path.as_str().unwrap().to_owned());
        let faults = searched["findings"].as_array().unwrap().iter();
        let faults = BTreeSet::from_iter(
            faults.map(|it| format!("!{} {}", it["line"], it["kind"].as_str().unwrap())),
        );
        let found = BTreeSet::from_iter(paths.chain(faults.iter().cloned()));
        if let Some(odd) = found.symmetric_difference(&expected).next() {
            let who = if found.contains(odd) { "kpath" } else { "the native program" };
            tally
                .differences
                .push(format!("{name}, which ended {}: only {who} has `{odd}`", searched["stop"]));
        }
        (tally.paths, tally.faults) =
            (tally.paths + found.len() - faults.len(), tally.faults + faults.len());
        tally.with_paths += usize::from(found.len() > faults.len());
        tally.complete += usize::from(searched["stop"] == "complete");
    }
}

#[test]
fn the_solver_alone_has_the_paths_and_faults_of_every_input() {
    let mut tally = Tally::default();
    check(0..12, &mut tally);
    assert_eq!(tally.differences, [""; 0]);
    assert!(tally.paths > 50 && tally.faults > 5 && tally.complete == tally.with_paths);
}
