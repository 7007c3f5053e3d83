//! Functions and their contracts, each with the same contract again as a plain Rust predicate.
//!
//! Many of them call their parameters `a` and `n`, so that their names clash in a sequence of
//! calls.

use std::ops::RangeInclusive;

use crate::contract::usage::PointerUse;
use crate::input::testing::Type::{Enclosing, Struct, Union};
use crate::input::testing::*;
use crate::model::expression::Address;
use crate::model::settings::ValueRange;
use crate::model::source::StubRole;
use crate::model::value::{FAILING_ALLOCATION, STDIN, Value, Values};

pub struct Case {
    pub name: &'static str,
    pub function: Function,
    /// Whether values are of their types, and meet the contract and what is guessed.
    pub holds: fn(&Values) -> bool,
    /// How many inputs there are, if they are few.
    pub inputs: Option<usize>,
}

impl std::fmt::Debug for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

impl Case {
    fn with_inputs(self, count: usize) -> Case {
        Case { inputs: Some(count), ..self }
    }
}

fn case(name: &'static str, function: Function, holds: fn(&Values) -> bool) -> Case {
    Case { name, function, holds, inputs: None }
}

pub fn all() -> Vec<Case> {
    let groups = [integers, reals, arrays, sorted, strings, records, pointers, rejected, shared];
    groups.into_iter().flat_map(|group| group()).collect()
}

const INTS: RangeInclusive<i128> = i32::MIN as i128..=i32::MAX as i128;

fn within(value: &Value, range: RangeInclusive<i128>) -> bool {
    range.contains(&value.int())
}

fn all_within(list: &Value, range: RangeInclusive<i128>) -> bool {
    list.ints().iter().all(|n| range.contains(n))
}

/// Whether `a` has `n` elements, and no more than `most`.
fn has_n_elements(v: &Values, most: i128) -> bool {
    v["a"].count() == v["n"].int() && v["n"].int() <= most
}

fn choose(n: usize, k: usize) -> usize {
    (0..k).fold(1, |ways, taken| ways * (n - taken) / (taken + 1))
}

/// `f(T *a, int n)`, where `a` has `n` elements.
fn over_array(element: Type, contract: &str) -> Function {
    let contract = format!(r"\valid(a + (0 .. n-1)); {contract}");
    Function::new(&[("a", pointer(element)), ("n", INT)], &contract)
}

fn is_only_written(uses: &mut PointerUse) {
    (uses.read, uses.written) = (false, true);
}

fn integers() -> Vec<Case> {
    let widths = [
        ("a", signed(1)),
        ("b", unsigned(1)),
        ("c", signed(2)),
        ("d", unsigned(4)),
        ("e", signed(8)),
        ("f", unsigned(8)),
        ("g", BOOL),
    ];
    let enums = [
        ("sparse", enumeration(&[("LOW", -7), ("MIDDLE", 5), ("HIGH", 90)])),
        ("flags", enumeration(&[("READ", 1), ("WRITE", 2), ("APPEND", 8)])),
        ("counted", enumeration(&[("RED", 0), ("GREEN", 1), ("BLUE", 2), ("COLOR_COUNT", 3)])),
    ];
    vec![
        case("widths", Function::new(&widths, ""), |v| {
            within(&v["a"], -128..=127)
                && within(&v["b"], 0..=255)
                && within(&v["c"], -32_768..=32_767)
                && within(&v["d"], 0..=u32::MAX.into())
                && within(&v["e"], i64::MIN.into()..=i64::MAX.into())
                && within(&v["f"], 0..=u64::MAX.into())
                && within(&v["g"], 0..=1)
        }),
        case(
            "128 bits",
            Function::new(
                &[("x", signed(16)), ("y", unsigned(16)), ("n", signed(16))],
                "-3 < n < 9",
            ),
            |v| within(&v["n"], -2..=8),
        ),
        case(
            "the top of an unsigned type",
            Function::new(
                &[("a", unsigned(8)), ("n", unsigned(8))],
                "18446744073709551610 <= a < n",
            ),
            |v| {
                v["a"].int() >= i128::from(u64::MAX) - 5
                    && within(&v["n"], v["a"].int() + 1..=u64::MAX.into())
            },
        )
        .with_inputs(choose(6, 2)),
        case(
            "relations",
            Function::new(&[("i", INT), ("n", INT), ("k", INT)], "0 <= i < n <= 6; k == 2 * n + 1"),
            |v| {
                let n = v["n"].int();
                n <= 6 && within(&v["i"], 0..=n - 1) && v["k"].int() == 2 * n + 1
            },
        )
        .with_inputs((1..=6).sum()),
        case("enums", Function::new(&enums, "sparse < 50"), |v| {
            [-7, 5].contains(&v["sparse"].int())
                && v["flags"].int() & !0b1011 == 0
                && within(&v["counted"], 0..=2)
        })
        .with_inputs(2 * 8 * 3),
        case(
            "--values",
            Function::new(&[("a", INT), ("n", INT)], "n >= 2")
                .with(|f| f.settings.values = Some(ValueRange::Whole(-1, 4))),
            |v| within(&v["a"], -1..=4) && within(&v["n"], 2..=4),
        )
        .with_inputs(6 * 3),
    ]
}

fn reals() -> Vec<Case> {
    vec![
        case(
            "constant real bounds",
            Function::new(&[("x", FLOAT), ("y", DOUBLE), ("z", DOUBLE)], "0.1 < x <= 2.7; y < 0"),
            |v| {
                let x = v["x"].real();
                0.1 < x && x <= 2.7 && f64::from(x as f32) == x && v["y"].real() < 0.0
            },
        ),
        case(
            "reals in order, within a range",
            Function::new(&[("x", DOUBLE), ("y", FLOAT)], "-1.0 <= x < y <= 1.0"),
            |v| -1.0 <= v["x"].real() && v["x"].real() < v["y"].real() && v["y"].real() <= 1.0,
        ),
        case(
            "reals in order, which may be infinite",
            Function::new(&[("x", DOUBLE), ("y", DOUBLE), ("z", DOUBLE)], "x <= y; z < x"),
            |v| v["x"].real() <= v["y"].real() && v["z"].real() < v["x"].real(),
        ),
        case("a real below another", Function::new(&[("x", FLOAT), ("y", FLOAT)], "x <= y"), |v| {
            v["x"].real() <= v["y"].real()
        }),
        case(
            "an integer below a real",
            Function::new(&[("x", DOUBLE), ("n", signed(8))], "x > n"),
            |v| v["x"].real() > v["n"].int() as f64,
        ),
    ]
}

fn arrays() -> Vec<Case> {
    let merge = [
        ("a", pointer(INT)),
        ("b", pointer(signed(2))),
        ("out", pointer(INT)),
        ("n", INT),
        ("m", INT),
    ];
    let matrix = [("r", INT), ("c", INT), ("a", pointer(array(INT, None)))];
    let with_bound = [("a", pointer(INT)), ("n", INT), ("k", INT)];
    vec![
        case(
            "bounded elements",
            over_array(INT, r"0 <= n <= 3; \forall integer i; 0 <= i < n ==> -1 <= a[i] <= 1"),
            |v| has_n_elements(v, 3) && all_within(&v["a"], -1..=1),
        )
        .with_inputs(1 + 3 + 9 + 27),
        case(
            "a guessed length",
            Function::new(&[("a", pointer(INT)), ("n", INT)], "")
                .uses(0, |uses| uses.walked = true),
            |v| has_n_elements(v, 8) && all_within(&v["a"], INTS),
        ),
        case("bytes", over_array(unsigned(1), "5 <= n <= 70"), |v| {
            has_n_elements(v, 70) && v["n"].int() >= 5 && all_within(&v["a"], 0..=255)
        }),
        case(
            "a shared length and an output",
            Function::new(
                &merge,
                r"\valid(a + (0 .. n-1)); \valid(b + (0 .. n-1));
                  \valid(out + (0 .. n+m-1)); 1 <= m <= n",
            )
            .uses(2, is_only_written),
            |v| {
                let (n, m) = (v["n"].int(), v["m"].int());
                has_n_elements(v, 8)
                    && (1..=n).contains(&m)
                    && (v["b"].count(), v["out"].count()) == (n, n + m)
                    && all_within(&v["b"], -32_768..=32_767)
            },
        ),
        case(
            "a matrix",
            Function::new(
                &matrix,
                r"r <= 2; c <= 2;
                  \forall integer i, j; 0 <= i < r && 0 <= j < c ==> 0 <= a[i][j] <= 1",
            )
            .dimensions(2, &["r", "c"]),
            |v| {
                let is_row = |row: &Value| row.count() == v["c"].int() && all_within(row, 0..=1);
                within(&v["r"], 1..=2)
                    && within(&v["c"], 1..=2)
                    && v["a"].count() == v["r"].int()
                    && v["a"].items().iter().all(is_row)
            },
        )
        .with_inputs(2 + 4 + 4 + 16),
        case(
            "elements below another number",
            Function::new(
                &with_bound,
                r"len(a) == n; 0 <= n <= 2; 1 <= k <= 3;
                  \forall integer i; 0 <= i < n ==> 0 <= a[i] < k && a[i] <= 5",
            ),
            |v| {
                has_n_elements(v, 2)
                    && within(&v["k"], 1..=3)
                    && all_within(&v["a"], 0..=v["k"].int() - 1)
            },
        )
        .with_inputs((1..=3).map(|k| 1 + k + k * k).sum()),
        case(
            "bounds on parts of an array",
            Function::new(
                &with_bound,
                r"len(a) == n; 0 <= k <= n; \forall integer i; 0 <= i < k ==> a[i] < 0;
                  \forall integer i; k <= i < n ==> a[i] >= n",
            ),
            |v| {
                let (a, n) = (v["a"].ints(), v["n"].int());
                let (low, high) = a.split_at(v["k"].int() as usize);
                has_n_elements(v, 8) && low.iter().all(|&x| x < 0) && high.iter().all(|&x| x >= n)
            },
        ),
    ]
}

fn sorted() -> Vec<Case> {
    vec![
        case(
            "sorted",
            over_array(
                INT,
                r"0 <= n <= 3; sorted(a); \forall integer i; 0 <= i < n ==> -2 <= a[i] <= 1",
            ),
            |v| has_n_elements(v, 3) && all_within(&v["a"], -2..=1) && v["a"].ints().is_sorted(),
        )
        // The multisets of n out of 4 values.
        .with_inputs((0..=3).map(|n| choose(n + 3, n)).sum()),
        case(
            "strictly falling",
            over_array(
                INT,
                r"0 <= n <= 3; \forall integer i; 0 <= i < n ==> 0 <= a[i] <= 4;
                  \forall integer i; 0 <= i < n-1 ==> a[i] > a[i+1]",
            ),
            |v| {
                has_n_elements(v, 3)
                    && all_within(&v["a"], 0..=4)
                    && v["a"].ints().is_sorted_by(|a, b| a > b)
            },
        )
        .with_inputs((0..=3).map(|n| choose(5, n)).sum()),
        case("long and sorted", over_array(unsigned(8), "n <= 40; sorted(a)"), |v| {
            has_n_elements(v, 40) && v["a"].ints().is_sorted()
        }),
        case(
            "strictly rising, up to the length",
            over_array(
                INT,
                r"\forall integer i; 0 <= i < n ==> 0 <= a[i] <= 4 * n;
                  \forall integer i, j; 0 <= i < j < n ==> a[i] < a[j]",
            ),
            |v| {
                all_within(&v["a"], 0..=4 * v["n"].int())
                    && v["a"].ints().is_sorted_by(|a, b| a < b)
            },
        ),
        case("sorted reals", over_array(FLOAT, "sorted(a)"), |v| {
            has_n_elements(v, 8) && v["a"].items().is_sorted_by(|a, b| a.real() <= b.real())
        }),
        case(
            "strictly rising reals",
            over_array(DOUBLE, r"\forall integer i; 0 <= i < n-1 ==> a[i] < a[i+1]"),
            |v| has_n_elements(v, 8) && v["a"].items().is_sorted_by(|a, b| a.real() < b.real()),
        ),
    ]
}

fn strings() -> Vec<Case> {
    let string = || [("a", pointer(CHAR))];
    vec![
        case(
            "a guessed string",
            Function::new(&string(), "").uses(0, |uses| uses.string = true),
            |v| v["a"].text().len() <= 32 && !v["a"].text().contains(&0),
        ),
        case(
            "a short word",
            Function::new(
                &string(),
                r"valid_string(a); len(a) <= 2;
                  \forall integer i; 0 <= i < len(a) ==> 'a' <= a[i] <= 'c'",
            ),
            |v| v["a"].text().len() <= 2 && v["a"].text().iter().all(|c| b"abc".contains(c)),
        )
        .with_inputs(1 + 3 + 9),
        case(
            "a string with its length",
            Function::new(
                &[("a", pointer(CHAR)), ("n", INT)],
                "valid_string(a); len(a) == n; 2 <= n <= 9",
            ),
            |v| {
                let text = v["a"].text();
                within(&v["n"], 2..=9) && text.len() as i128 == v["n"].int() && !text.contains(&0)
            },
        ),
        case("a wide string", Function::new(&[("a", pointer(INT))], "valid_string(a)"), |v| {
            v["a"].ints().split_last().is_some_and(|(end, text)| *end == 0 && !text.contains(&0))
        }),
        case(
            "a string with no ASCII",
            Function::new(
                &string(),
                r"valid_string(a);
                  \forall integer i; 0 <= i < len(a) ==> a[i] <= 0",
            ),
            |v| v["a"].text().iter().all(|&byte| byte >= 0x80),
        ),
        case(
            "a strictly rising string",
            Function::new(
                &string(),
                r"valid_string(a);
                  \forall integer i; 0 <= i < len(a)-1 ==> a[i] < a[i+1]",
            ),
            |v| {
                let text = v["a"].text();
                !text.contains(&0) && text.is_sorted_by(|&a, &b| (a as i8) < b as i8)
            },
        ),
    ]
}

fn records() -> Vec<Case> {
    let bits = Struct(vec![("low", bit_field(unsigned(4), 3)), ("high", bit_field(INT, 4))]);
    let vector = Struct(vec![
        ("data", pointer(INT)),
        ("used", INT),
        ("room", INT),
        ("tag", array(signed(1), Some(3))),
    ]);
    let packet = Struct(vec![("len", unsigned(1)), ("body", array(signed(2), None))]);
    let point = Struct(vec![("x", INT), ("y", DOUBLE)]);
    let either = Union(vec![("flag", BOOL), ("digit", bit_field(unsigned(4), 2))]);
    let tagged = Struct(vec![("id", CHAR), ("", Union(vec![("whole", INT), ("real", DOUBLE)]))]);
    vec![
        case("bit-fields", Function::new(&[("a", bits)], ""), |v| {
            within(&v["a"].fields()["low"], 0..=7) && within(&v["a"].fields()["high"], -8..=7)
        })
        .with_inputs(8 * 16),
        case(
            "a record with a buffer",
            Function::new(
                &[("a", pointer(vector))],
                r"\valid(a); \valid(a->data + (0 .. a->room-1)); 0 <= a->used <= a->room <= 5",
            ),
            |v| {
                let a = v["a"].fields();
                within(&a["room"], 0..=5)
                    && within(&a["used"], 0..=a["room"].int())
                    && (a["data"].count(), a["tag"].count()) == (a["room"].int(), 3)
            },
        ),
        case("a flexible member", Function::new(&[("a", pointer(packet))], r"\valid(a)"), |v| {
            v["a"].fields()["body"].count() == v["a"].fields()["len"].int()
        }),
        case(
            "an array of records",
            over_array(point, r"\forall integer i; 0 <= i < n ==> 3 <= a[i].x < 7"),
            |v| {
                has_n_elements(v, 8)
                    && v["a"].items().iter().all(|p| within(&p.fields()["x"], 3..=6))
            },
        ),
        case("a union", Function::new(&[("a", either)], ""), |v| {
            let a = v["a"].fields();
            a.len() == 1 && within(&a[0], if a.contains_key("flag") { 0..=1 } else { 0..=3 })
        })
        .with_inputs(2 + 4),
        case("an anonymous union", Function::new(&[("a", tagged)], "a.id > 100"), |v| {
            let a = v["a"].fields();
            within(&a["id"], 101..=127) && a.contains_key("whole") != a.contains_key("real")
        }),
    ]
}

/// The most nodes on a way from a pointer through these members.
fn depth(node: &Value, links: &[&str]) -> usize {
    let Value::Fields(members) = node else { return 0 };
    1 + links.iter().map(|&link| depth(&members[link], links)).max().unwrap()
}

/// Whether a pointer is `a + offset`.
fn points_into_a(pointer: &Value, offset: i128) -> bool {
    *pointer == Value::At(Address { base: "a".to_owned(), offset: offset as i64 })
}

fn pointers() -> Vec<Case> {
    let list =
        Struct(vec![("key", INT), ("next", pointer(Enclosing)), ("prev", pointer(Enclosing))]);
    let tree =
        Struct(vec![("key", CHAR), ("left", pointer(Enclosing)), ("right", pointer(Enclosing))]);
    let range = [("end", pointer(BOOL)), ("a", pointer(BOOL)), ("n", INT)];
    let cursor = [("a", pointer(INT)), ("n", INT), ("end", pointer(INT)), ("k", INT)];
    vec![
        case(
            "nullable pointers",
            Function::new(
                &[("a", pointer(BOOL)), ("b", pointer(BOOL)), ("c", pointer(INT))],
                r"a == \null || \valid(a); c == \null",
            )
            .uses(1, |uses| uses.null_tested = true),
            |v| {
                let is_flag =
                    |p: &Value| *p == Value::Null || (p.count() == 1 && all_within(p, 0..=1));
                is_flag(&v["a"]) && is_flag(&v["b"]) && v["c"] == Value::Null
            },
        )
        .with_inputs(3 * 3),
        case(
            "a length behind a pointer",
            Function::new(
                &[("a", pointer(INT)), ("n", pointer(INT))],
                r"\valid(n); 1 <= *n <= 4; \valid(a + (0 .. *n - 1))",
            ),
            |v| all_within(&v["n"], 1..=4) && v["n"].ints() == [v["a"].count()],
        ),
        case("a doubly linked list", Function::new(&[("a", pointer(list))], "a->key > 0"), |v| {
            let (mut node, mut place) = (v["a"].fields(), "a".to_owned());
            while let Value::Fields(next) = &node["next"] {
                if next["prev"] != Value::At(Address::of(&place)) {
                    return false;
                }
                (node, place) = (next, place + "->next");
            }
            v["a"].fields()["key"].int() > 0 && depth(&v["a"], &["next"]) <= 6
        }),
        case(
            "a tree",
            Function::new(&[("a", pointer(tree))], "").with(|f| f.settings.limits.max_depth = 3),
            |v| (1..=3).contains(&depth(&v["a"], &["left", "right"])),
        ),
        case(
            "an alias before its array",
            Function::new(&range, "len(a) == n; 0 <= n <= 2; end == a + n"),
            |v| {
                has_n_elements(v, 2)
                    && all_within(&v["a"], 0..=1)
                    && points_into_a(&v["end"], v["n"].int())
            },
        )
        .with_inputs(1 + 2 + 4),
        case(
            "an alias inside its array",
            Function::new(&cursor, "len(a) == n; 4 <= n <= 7; 0 <= k < n; end == a + k"),
            |v| {
                let (n, k) = (v["n"].int(), v["k"].int());
                has_n_elements(v, 7) && n >= 4 && (0..n).contains(&k) && points_into_a(&v["end"], k)
            },
        ),
        case(
            "a guessed end",
            Function::new(&[("a", pointer(INT)), ("end", pointer(INT))], ""),
            |v| v["a"].count() <= 8 && points_into_a(&v["end"], v["a"].count()),
        ),
    ]
}

fn rejected() -> Vec<Case> {
    vec![
        case(
            "a remainder",
            Function::new(&[("a", INT), ("n", INT)], "0 <= a < 20; 0 <= n <= 1; a % 2 == n"),
            |v| within(&v["a"], 0..=19) && v["a"].int() % 2 == v["n"].int(),
        )
        .with_inputs(20),
        case(
            "an implication",
            Function::new(
                &[("a", signed(2)), ("x", DOUBLE)],
                r"a > 0 ==> x < 0; \is_finite(x); a != 0",
            ),
            |v| {
                let (a, x) = (v["a"].int(), v["x"].real());
                x.is_finite() && (a < 0 || (a > 0 && x < 0.0))
            },
        ),
        case(
            "some element",
            over_array(BOOL, r"1 <= n <= 4; \exists integer i; 0 <= i < n && a[i] == 1"),
            |v| has_n_elements(v, 4) && all_within(&v["a"], 0..=1) && v["a"].ints().contains(&1),
        )
        .with_inputs((1..=4).map(|n| (1 << n) - 1).sum()),
    ]
}

/// With inputs that all the calls of a run share.
fn shared() -> Vec<Case> {
    vec![
        case(
            "globals",
            Function::new(&[("n", INT)], "0 <= n < top <= 3")
                .global("top", INT)
                .global("table", array(BOOL, Some(2))),
            |v| {
                within(&v["n"], 0..=v["top"].int() - 1)
                    && v["top"].int() <= 3
                    && v.get("table")
                        .is_none_or(|table| table.count() == 2 && all_within(table, 0..=1))
            },
        )
        // The table is given, or keeps its initial value.
        .with_inputs((1 + 2 + 3) * (4 + 1)),
        case(
            "stubs",
            Function::new(&[], "")
                .calls("rand", StubRole::Library, INT)
                .calls("getenv", StubRole::Library, pointer(CHAR))
                .calls("sensor", StubRole::Undefined, unsigned(2)),
            |v| {
                let is_text = |s: &Value| *s == Value::Null || !s.text().contains(&0);
                all_within(&v["rand()"], 0..=i32::MAX.into())
                    && all_within(&v["sensor()"], 0..=65_535)
                    && v["getenv()"].items().iter().all(is_text)
            },
        ),
        case(
            "streams and allocation",
            Function::new(&[("a", pointer(FILE))], "")
                .with(|f| (f.reads_stdin, f.allocates) = (true, true)),
            |v| {
                v["a"].text().len() <= 32
                    && v.get(STDIN).is_none_or(|text| (1..=32).contains(&text.text().len()))
                    && within(&v[FAILING_ALLOCATION], 0..=16)
            },
        ),
    ]
}
