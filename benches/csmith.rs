//! Holds 200 seeded Csmith programs, instrumented and in the JIT, against their native checksums.

#[path = "../tests/kpath/csmith.rs"]
mod csmith;
#[allow(dead_code)]
#[path = "../tests/kpath/support.rs"]
mod support;

use std::process::ExitCode;

const PROGRAMS: usize = 200;

fn main() -> ExitCode {
    let scratch = support::Scratch::new();
    let (mut agreed, mut differed, mut endless) = (0, 0, 0);
    for seed in 1.. {
        match csmith::check(&scratch, seed) {
            Ok(true) => agreed += 1,
            Ok(false) => endless += 1,
            Err(difference) => {
                println!("seed {seed}: {difference}");
                differed += 1;
            }
        }
        if agreed + differed == PROGRAMS {
            break;
        }
    }
    println!(
        "{agreed} of {PROGRAMS} programs print the native checksum; {endless} more were left out, since they do not end natively"
    );
    if differed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
