//! More cores, and more paths.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;

use crate::support::{Scratch, group_members, sample};
use crate::throughput::{KPATH, on_one_core, search_seconds};
use crate::{Table, medians};

pub fn two_cores(table: &mut Table) {
    let (scratch, file) = (Scratch::new(), sample("bubble_sort"));
    for (strategy, runs) in [("random", "50000000"), ("guided", "20000000")] {
        let options = [
            &file,
            "--values",
            "0..999",
            "--strategy",
            strategy,
            "--stop",
            "budget",
            "--runs",
            runs,
            "--no-solver",
            "--jobs",
        ];
        let [one, two] = medians(3, || {
            let alone: Value = serde_json::from_str(&on_one_core(
                &scratch,
                KPATH,
                &[&options[..], &["1", "--json"]].concat(),
            ))
            .unwrap();
            [alone, scratch.json(&[&options[..], &["2"]].concat())]
                .map(|report| search_seconds(&report["functions"][0]))
        });
        let measured = format!("{:.2}× one ({two:.2} s against {one:.2} s)", one / two);
        table.row(
            &format!("Two cores, bubble_sort, {strategy}"),
            measured,
            "1.7×",
            Some(one / two >= 1.7),
        );
    }
}

/// Nearly every input takes a path of its own.
const FORTY_BITS: &str = "int bits(unsigned long x) { int n = 0; for (int i = 0; i < 40; i++) if (x >> i & 1) n++; return n; }";

/// The paths, the seconds, and the most MB that all of kpath's processes held together.
fn measure(runs: u64) -> [f64; 3] {
    let scratch = Scratch::with(FORTY_BITS);
    let mut command =
        scratch.command(KPATH, &["code.c", "--strategy", "random", "--runs", &runs.to_string()]);
    let mut child = command.stdout(Stdio::null()).process_group(0).spawn().unwrap();
    let mut peak = 0;
    while child.try_wait().unwrap().is_none() {
        // Proportional sizes count a shared page once.
        let held = |pid: u32| {
            let sizes = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
            sizes.lines().find_map(|line| {
                line.strip_prefix("Pss:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok()
            })
        };
        peak = peak.max(group_members(child.id()).into_iter().filter_map(held).sum());
        std::thread::sleep(Duration::from_millis(50));
    }
    let report: Value = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
    let function = &report["functions"][0];
    [function["path_count"].as_f64().unwrap(), search_seconds(function), peak as f64 * 1024.0 / 1e6]
}

pub fn ten_million_paths(table: &mut Table) {
    let ([_, small_time, small_memory], [paths, time, memory]) =
        (measure(1_000_100), measure(10_001_000));
    let measured = format!(
        "{memory:.0} MB and {time:.1} s; for 1 million, {small_memory:.0} MB and {small_time:.2} s"
    );
    let met = paths >= 1e7
        && memory < 1000.0
        && memory <= 10.0 * small_memory
        && time <= 12.0 * small_time;
    table.row(
        "10 million distinct paths",
        measured,
        "under 1 GB, and linear from 1 million",
        Some(met),
    );
}
