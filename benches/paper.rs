//! Recomputes the tables of Tahbildar and Kalita (IJSEA 1(4), 2010) with the real binary, and prints
//! them beside the paper's figures. It fails if they differ in a way that is not known.

use std::fmt::Display;
use std::process::{Command, ExitCode};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// The paper's figure for one cell.
enum Printed {
    Is(String),
    /// What the paper prints, where that is known, and what its own rules give.
    Wrong(Option<String>, String),
    /// It rests on the random numbers, so no other run need repeat it.
    Luck(String),
    Nothing,
}

fn is(figure: impl Display) -> Printed {
    Printed::Is(figure.to_string())
}

fn wrong(printed: impl Display, right: impl Display) -> Printed {
    Printed::Wrong(Some(printed.to_string()), right.to_string())
}

fn misprinted(right: impl Display) -> Printed {
    Printed::Wrong(None, right.to_string())
}

#[derive(Default)]
struct Tables {
    rows: Vec<Vec<String>>,
    equal: usize,
    known: usize,
    new: usize,
}

impl Tables {
    fn begin(&mut self, title: &str, key: &str, columns: &[&str]) {
        self.flush();
        println!("\n{title}");
        let pairs = columns.iter().flat_map(|&column| [column, "paper"]);
        self.rows.push([key].into_iter().chain(pairs).map(str::to_owned).collect());
    }

    fn row<const N: usize>(&mut self, key: impl Display, cells: [(&Value, Printed); N]) {
        let mut row = vec![key.to_string()];
        for (ours, printed) in cells {
            let ours = match ours {
                Value::Null => "-".to_owned(),
                Value::String(text) => text.clone(),
                number => number.to_string(),
            };
            let (count, theirs) = match printed {
                Printed::Nothing => (&mut 0, "-".to_owned()),
                Printed::Is(figure) | Printed::Luck(figure) if figure == ours => {
                    (&mut self.equal, figure)
                }
                Printed::Luck(figure) => (&mut self.known, format!("{figure} ~")),
                Printed::Wrong(figure, right) if right == ours => {
                    (&mut self.known, format!("{} *", figure.as_deref().unwrap_or("misprint")))
                }
                Printed::Is(figure) | Printed::Wrong(_, figure) => {
                    (&mut self.new, format!("{figure} !"))
                }
            };
            *count += 1;
            row.extend([ours, theirs]);
        }
        self.rows.push(row);
    }

    fn flush(&mut self) {
        let rows = std::mem::take(&mut self.rows);
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        for row in &rows {
            let cell = |(column, cell)| format!("  {cell:<0$}", width(column));
            println!("{}", row.iter().enumerate().map(cell).collect::<String>().trim_end());
        }
    }
}

fn kpath(command: &str, sample: &str, options: &[&str]) -> Result<Value> {
    let file = format!("{}/c-samples/{sample}.c", env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(env!("CARGO_BIN_EXE_kpath"))
        .args([command, &file, "--json"])
        .args(options)
        .output()
        .context("cannot run kpath")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn paths(tables: &mut Tables) -> Result<()> {
    let path = |sample, input: &str| {
        anyhow::Ok(kpath("trace", sample, &["--input", input])?["path"].take())
    };
    tables.begin("Table 1: paths of the matrix product", "input", &["path"]);
    for (m, n, q, printed) in [
        (1, 1, 1, "a b c -c -b -a"),
        (1, 2, 2, "a b c c -c b c c -c -b -a"),
        (2, 1, 2, "a b c -c b c -c -b a b c -c b c -c -b -a"),
    ] {
        let input = serde_json::json!({ "a": vec![vec![1; n]; m], "b": vec![vec![1; q]; n] });
        let ours = path("matrix_product", &input.to_string())?;
        tables.row(format!("{m}x{n} by {n}x{q}"), [(&ours, is(printed))]);
    }
    tables.begin("Table 2: a path of the linear search", "input", &["path"]);
    let ours = path("linear_search", r#"{"a": [0, 2, 5], "key": 7}"#)?;
    tables.row("7 in [0, 2, 5]", [(&ours, is("a -b a -b a -b -a"))]);
    tables.begin("Table 3: paths of bubble sort", "input", &["path"]);
    for (array, printed) in [
        ("[]", is("-a")),
        ("[2]", is("-a")),
        ("[2, 4]", is("a b -c -b -a")),
        ("[2, 4, 3]", is("a b -c b c -b a b -c -b -a")),
        ("[2, 4, 3, 7]", misprinted("a b -c b c b -c -b a b -c b -c -b a b -c -b -a")),
    ] {
        tables.row(array, [(&path("bubble_sort", &format!(r#"{{"a": {array}}}"#))?, printed)]);
    }
    Ok(())
}

fn rounds(
    tables: &mut Tables,
    title: &str,
    (sample, size): (&str, &str),
    printed: impl IntoIterator<Item = (usize, Printed, Printed)>,
) -> Result<()> {
    let sweep = kpath("sweep", sample, &["--max-len", size, "--fixed-data"])?;
    tables.begin(title, "k", &["UFP", "LLP"]);
    for (k, ufp, llp) in printed {
        tables.row(k, [(&sweep["rows"][k]["ufp"], ufp), (&sweep["rows"][k]["llp"], llp)]);
    }
    Ok(())
}

fn sweeps(tables: &mut Tables) -> Result<()> {
    let search = [0, 1, 2, 10, 50, 80, 95, 98, 99, 100].map(|k| {
        let llp = if (80..100).contains(&k) { misprinted(2 * k + 1) } else { is(2 * k + 1) };
        (k, is(k + 1), llp)
    });
    rounds(
        tables,
        "Table 4: linear search of up to 100 elements",
        ("linear_search", "100"),
        search,
    )?;

    let bubble = [
        (0, is(1), is(1)),
        (1, is(2), is(5)),
        (2, wrong(4, 3), is(9)),
        (10, wrong(70, 36), is(41)),
        (20, wrong(201, 143), is(77)),
        (30, wrong(320, 262), is(97)),
        (40, wrong(426, 368), is(117)),
        (50, wrong(521, 463), wrong(131, 137)),
        (60, wrong(606, 548), is(157)),
        (100, wrong(861, 803), is(237)),
        (120, wrong(946, 888), is(277)),
        (150, wrong(1022, 964), is(337)),
        (170, wrong(1045, 987), is(377)),
        (171, wrong(1046, 988), is(379)),
        (172, wrong(1046, 988), is(379)),
    ];
    let title = "Table 5: bubble sort of up to 19 elements (the paper has 58 more early paths, of unknown cause)";
    rounds(tables, title, ("bubble_sort", "19"), bubble)?;

    let k = [0, 1, 2, 3, 5, 10, 15, 20, 30, 40, 50, 60, 62, 63, 64, 65];
    let ufp = [1, 2, 9, 32, 140, 350, 502, 602, 733, 797, 831, 841, 843, 844, 845, 845];
    let llp = [1, 6, 11, 16, 24, 39, 54, 61, 71, 81, 91, 101, 103, 104, 105, 105];
    let matrix = (0..k.len())
        .map(|i| (k[i], if k[i] == 10 { wrong(ufp[i], 354) } else { is(ufp[i]) }, is(llp[i])));
    rounds(tables, "Table 6: matrix product, up to 4x4 by 4x4", ("matrix_product", "4"), matrix)
}

const LEVELS: [&str; 3] = ["k_L", "k_S", "lmax"];

fn levels(sweep: &Value, [k_l, k_s, lmax]: [Printed; 3]) -> [(&Value, Printed); 3] {
    [(&sweep["k_l"], k_l), (&sweep["k_s"], k_s), (&sweep["lmax"], lmax)]
}

fn at_sizes(sample: &str, sizes: &[u64], options: &[&str]) -> Result<Vec<Value>> {
    let list = sizes.iter().map(u64::to_string).collect::<Vec<_>>().join(",");
    let mut all = kpath("sweep", sample, &[&["--sizes", &list], options].concat())?;
    Ok(serde_json::from_value(all["sweeps"].take())?)
}

fn merge_and_search(tables: &mut Tables) -> Result<()> {
    tables.begin("Tables 7 and 8: levels of merge, with fresh data", "n", &LEVELS);
    let sizes = [2, 3, 5, 6, 7, 8, 9, 10, 20, 50];
    let (k_l, k_s) = ([3, 8, 10, 14, 15, 16, 18, 19, 41, 100], [15, 49, 1198, 5252]);
    // The paper gives no k_S beyond the fourth size, so those sweeps can end soon after k_L.
    let (small, large) = sizes.split_at(k_s.len());
    let sweeps = [at_sizes("merge", small, &[])?, at_sizes("merge", large, &["--max-k", "150"])?];
    for (i, (n, sweep)) in sizes.into_iter().zip(sweeps.concat()).enumerate() {
        let luck = |figure: &u64| Printed::Luck(figure.to_string());
        let printed = [luck(&k_l[i]), k_s.get(i).map_or(Printed::Nothing, luck), is(6 * n + 2)];
        tables.row(n, levels(&sweep, printed));
    }
    tables.begin(
        "Tables 7 and 8: levels of the linear search, beside the paper's rule",
        "n",
        &LEVELS,
    );
    let sizes = [2, 3, 5, 10, 20, 30, 100];
    for (n, sweep) in sizes.into_iter().zip(at_sizes("linear_search", &sizes, &["--fixed-data"])?) {
        tables.row(n, levels(&sweep, [n, n + 1, 2 * n + 1].map(is)));
    }
    Ok(())
}

fn bubble_sort_and_matrices(tables: &mut Tables) -> Result<()> {
    tables.begin("Table 9: levels of bubble sort; size s holds up to s - 1 elements", "s", &LEVELS);
    let lengths = [2, 3, 5, 6, 7, 8, 10, 20, 30, 40].map(|size| size - 1);
    for (n, sweep) in lengths.into_iter().zip(at_sizes("bubble_sort", &lengths, &["--fixed-data"])?)
    {
        let figures = [n * (n - 1) / 2, n * (n - 1) / 2 + 1, n * n + n - 1];
        let printed = if n == 29 { figures.map(misprinted) } else { figures.map(is) };
        tables.row(n + 1, levels(&sweep, printed));
    }
    tables.begin("Table 10: levels of the matrix product, m x n by n x q", "m n q", &LEVELS);
    for (m, n, q) in [
        (1, 2, 1),
        (1, 3, 1),
        (1, 3, 2),
        (1, 3, 3),
        (5, 3, 8),
        (3, 4, 6),
        (4, 5, 6),
        (6, 3, 2),
        (2, 2, 2),
        (3, 3, 3),
        (4, 4, 4),
    ] {
        let bounds = format!("m <= {m} && n <= {n} && q <= {q}");
        let sweep = kpath("sweep", "matrix_product", &["--require", &bounds, "--fixed-data"])?;
        let printed = [m * n * q, m * n * q + 1, 1 + m * (2 + q * (2 + n))].map(is);
        tables.row(format!("{m} {n} {q}"), levels(&sweep, printed));
    }
    Ok(())
}

fn main() -> Result<ExitCode> {
    let (started, mut tables) = (Instant::now(), Tables::default());
    println!("Each figure of kpath stands beside the paper's. Marks on the latter:");
    println!("  *  known, and listed in docs/method.md   ~  depends on luck   !  new");
    for part in [paths, sweeps, merge_and_search, bubble_sort_and_matrices] {
        part(&mut tables)?;
    }
    tables.flush();
    let Tables { equal, known, new, .. } = tables;
    let seconds = started.elapsed().as_secs_f64();
    println!("\n{equal} equal, {known} marked * or ~, {new} marked !, in {seconds:.1} s");
    Ok(if new == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
