//! A loop that draws uniform inputs and runs them, compiled for one plan with the function inlined.
//!
//! It makes the very draws that the worker would, and previews their paths. The worker then makes only those
//! runs itself that may be news, so a search has the same result with a driver as without.

#![allow(unsafe_code)]

mod text;

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use anyhow::{Context, Result, ensure};
use kpath_runtime::Runtime;
use kpath_runtime::layout::PAGE;
use kpath_runtime::outcome::Outcome;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};

use super::target::Target;
use crate::frontend::glue::THUNK_PREFIX;
use crate::input::flat::FlatPlan;
use crate::input::plan::Plan;
use crate::input::random;
use crate::model::cost::Work;

/// The runs of one call: enough that the call costs little, and few enough that their steps stay in the cache.
const MOST_RUNS: usize = 64;
/// The steps that there is room for. No run is begun in the second half.
const MOST_STEPS: usize = 1 << 16;
/// More code would take longer to optimise than a search gains.
const MOST_INSTRUCTIONS: usize = 1_500;

/// The address of `void driver(Records *, void *result)`.
#[derive(Clone, Copy)]
pub struct CompiledDriver(u64);

/// A run that returned.
pub struct Preview<'a> {
    /// The state of the random numbers before its draw.
    pub random: &'a random::State,
    /// The first `len` of them are its own.
    pub steps: &'a [u16],
    pub len: usize,
    pub work: Work,
}

/// How a call of a driver has ended.
pub struct Progress {
    /// The state after the last draw that has a preview.
    pub random: random::State,
    /// The next run is not an ordinary one.
    pub has_given_up: bool,
}

/// How things stand after a run. Its `work` is that of making its input.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Record {
    random: random::State,
    work: Work,
    steps_end: usize,
}

#[repr(C)]
struct Records {
    count: usize,
    /// No run is begun once the steps have come here.
    enough_steps: usize,
    /// The first is given, and one follows for each run.
    all: [Record; MOST_RUNS + 1],
}

/// A driver in a worker.
pub struct Driver {
    code: CompiledDriver,
    records: Box<Records>,
    /// [`MOST_STEPS`] of them, and then a page that cannot be written. They are never unmapped.
    steps: NonNull<u16>,
}

impl CompiledDriver {
    /// An error says why the target can have none. The `plan` must be one of the target's.
    pub fn new(target: &Target<'_>, plan: &Plan) -> Result<CompiledDriver> {
        let reach = target.reach;
        ensure!(target.settings.k.is_none() && !target.is_judged(), "its runs are judged");
        ensure!(target.helpers.is_none() && reach.writes.is_empty(), "it has state");
        ensure!(!reach.calls_pointers && !reach.converts_addresses, "it looks at addresses");
        ensure!(reach.instructions <= MOST_INSTRUCTIONS, "it is too large");
        let thunk = format!("{THUNK_PREFIX}{}", target.function.name);
        let text = FlatPlan::of(plan).and_then(|plan| text::of(&plan, &thunk, MOST_RUNS));
        let text = text.context("its inputs are more than integers and arrays of them")?;
        target.build.compile_driver(&text).map(CompiledDriver)
    }
}

impl Driver {
    pub(super) fn new(code: CompiledDriver) -> Result<Driver> {
        let (room, flags) = (MOST_STEPS * size_of::<u16>(), MapFlags::MAP_PRIVATE);
        let [whole, room] =
            [room + PAGE as usize, room].map(|it| NonZeroUsize::MIN.saturating_add(it - 1));
        // SAFETY: the first mapping is new, and the second replaces only its start. The sandbox forbids `mprotect`.
        let steps = unsafe {
            let start = mmap_anonymous(None, whole, ProtFlags::PROT_NONE, flags)?;
            let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
            mmap_anonymous(Some(start.addr()), room, access, flags | MapFlags::MAP_FIXED)?
        };
        let enough_steps = steps.addr().get() + room.get() / 2;
        let records = Records { count: 0, enough_steps, all: [Record::default(); _] };
        Ok(Driver { code, records: records.into(), steps: steps.cast() })
    }

    /// Makes some runs from this state of the random numbers, and hands each to `preview`.
    ///
    /// # Safety
    /// As for [`Runtime::call`]. The runtime must be its target's, and have been reset. `result` must have room for
    /// the function's.
    #[inline(always)]
    pub(super) unsafe fn run(
        &mut self,
        runtime: &mut Runtime,
        result: u64,
        random: random::State,
        mut preview: impl FnMut(Preview<'_>),
    ) -> Progress {
        let (records, start) = (&mut *self.records, self.steps.addr().get());
        (records.count, records.all[0]) = (0, Record { random, work: 0, steps_end: start });
        // SAFETY: the caller's promise.
        let outcome =
            unsafe { runtime.call(self.code.0, std::ptr::from_mut(records) as u64, result) };
        // SAFETY: they are mapped, and nothing writes to them while `self` is borrowed.
        let steps = unsafe { std::slice::from_raw_parts(self.steps.as_ptr(), MOST_STEPS) };
        let position = |record: &Record| (record.steps_end - start) / size_of::<u16>();
        let made = &records.all[..=records.count];
        for (before, after) in made.iter().zip(&made[1..]) {
            let (steps, len) = (&steps[position(before)..], position(after) - position(before));
            preview(Preview { random: &before.random, steps, len, work: after.work });
        }
        Progress { random: made[records.count].random, has_given_up: outcome != Outcome::Returned }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::exec::target::Sizing;
    use crate::exec::testing::with_build;
    use crate::exec::worker::sandboxed;
    use crate::input::draw::Uniform;
    use crate::input::random::Random;
    use crate::input::walk::Input;
    use crate::model::cost;
    use crate::model::settings::Settings;

    const CODE: &str = r#"
        /*@ requires 0 <= n <= 11 && \valid_read(a + (0 .. n-1)) && sorted(a) && \valid(out + (0 .. n)); */
        int rises(const short *a, int n, long key, unsigned char *out) {
            int i = 0;
            while (i < n && a[i] < (short)key) out[i++] = 1;
            return i % 3 && key % 5 == 0;
        }
        /*@ requires 1 <= m <= 3 && 1 <= n <= 5;
            requires \forall integer i, j; 0 <= i < m && 0 <= j < n ==> -3 <= a[i][j] <= 9; */
        int faults(int m, int n, int a[m][n], unsigned char at) {
            static const int odd[4] = {0, 1, 0, 1};
            int sum = 0;
            for (int i = 0; i < m; i++) if (odd[a[i][n - 1] & 3]) sum += 6 / a[i][0];
            return at < 9 ? a[0][at] : sum;
        }
        int words(const char *s) { int n = 0; for (; *s; s++) if (*s == ' ' || *s < 0) n++; return n; }
        int atoi(const char *);
        int leaves(const char *s, _Bool calls) { if (calls) return atoi(s); for (int i = 0; i < 40 * *s; i++) {} return 0; }
        int counter;
        int counts(int x) { return counter += x > 0; }
        int has_reals(double x) { return x > 0; }"#;

    /// How many of 2,000 draws have a preview, and how many of the others return. Each preview must be right.
    fn previews(target: &Target<'_>) -> Result<(usize, usize)> {
        let code = CompiledDriver::new(target, &target.plan)?;
        sandboxed(target, |machine| {
            machine.use_driver(code).unwrap();
            let (mut random, mut input) = (random::stream(1, 0), Input::new(&target.plan));
            let (mut draws, mut right, mut left_out) = (0, 0, 0);
            while draws < 2_000 {
                let mut seen = Vec::new();
                let progress = machine.preview(random.state(), |it| {
                    seen.push((*it.random, it.steps[..it.len].to_vec(), it.work))
                });
                let progress = progress.unwrap();
                for preview in seen.iter().map(Some).chain(progress.has_given_up.then_some(None)) {
                    let state = random.state();
                    assert!(input.choose(&target.plan, &mut Uniform(&mut random)));
                    let returns = machine.run(&input) == Outcome::Returned;
                    let work =
                        input.work + cost::NUMBER * input.live_count() as u64 + machine.work();
                    match preview {
                        Some(preview) => {
                            assert!(returns && *preview == (state, machine.steps().to_vec(), work))
                        }
                        None => assert_eq!(state, progress.random),
                    }
                    draws += 1;
                    right += usize::from(draws <= 2_000 && preview.is_some());
                    left_out += usize::from(preview.is_none() && returns);
                }
                assert!(progress.has_given_up || random == Random::from_seed(progress.random));
            }
            (right, left_out)
        })
    }

    #[test]
    fn a_preview_is_what_the_ordinary_run_gives_and_a_fault_has_none() {
        with_build(CODE, |build| {
            let mut settings = Settings::default();
            settings.limits.max_steps = 3_000;
            let of = |name| {
                previews(
                    &Target::new(build, name, &settings, Sizing::default(), &Default::default())
                        .ok()
                        .unwrap(),
                )
            };
            assert_eq!(of("rises").unwrap(), (2_000, 0));
            assert_eq!(of("words").unwrap(), (2_000, 0));
            assert!(matches!(of("faults").unwrap(), (1_500..1_950, 0)));
            assert!(matches!(of("leaves").unwrap(), (500..1_000, 900..)));
            assert!(of("counts").is_err() && of("has_reals").is_err());
        });
    }
}
