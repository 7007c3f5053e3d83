//! Worker processes that carry out batches, whose results are handed on in order.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, bail};

use super::batch::{Batch, BatchResult, Task};
use super::executor::Executor;
use super::pair::{BothVersions, Versions};
use super::path_set::PathSet;
use super::problem::Problem;
use super::runner::Runner;
use super::strategies;
use super::workers::Workers;
use crate::exec::driver::CompiledDriver;
use crate::exec::process::{self, Child, Parent};
use crate::exec::shared::Shared;
use crate::exec::target::Target;
use crate::exec::{job_state, worker};
use crate::model::cost::{MILLISECOND, Work};

/// A busy worker is sent so many batches, so that it never waits for the coordinator. Together they
/// must fit a socket's buffer, or the two would block each other.
const QUEUE_DEPTH: usize = 3;
const LARGEST_QUEUED: usize = 48 << 10;
/// A batch that has killed this many workers ends at its last fatal run: it may have thousands.
const MOST_DEATHS: usize = 8;
/// About what compiling a driver takes. A search that has drawn for so long is likely to go on as long again.
const WORK_BEFORE_A_DRIVER: Work = 130 * MILLISECOND;

struct Worker {
    child: Child,
    /// The number of the run under way, from 1; zero between batches.
    current_run: Shared,
    /// The numbers of the batches that it was sent.
    busy_with: VecDeque<u64>,
}

struct Pending {
    batch: Batch,
    /// The batch as it is sent; missing while a worker has it.
    message: Option<Vec<u8>>,
    result: Option<BatchResult>,
}

pub struct Pool<'a> {
    target: &'a Target<'a>,
    /// Where two versions are compared, each input is run on both. `target` is then the old version.
    versions: Option<&'a Versions<'a>>,
    problem: &'a Problem<'a>,
    jobs: usize,
    workers: Vec<Worker>,
    pending: VecDeque<Pending>,
    /// The number of the first pending batch.
    first: u64,
    /// The work of the batches of uniform draws so far.
    uniform_work: Work,
    driver: Option<CompiledDriver>,
}

impl Workers for Pool<'_> {
    fn submit(&mut self, batch: Batch) -> Result<()> {
        if let [Task::Uniform, ..] = batch.tasks[..] {
            let was_short = self.uniform_work < WORK_BEFORE_A_DRIVER;
            self.uniform_work += batch.work;
            if was_short && self.uniform_work >= WORK_BEFORE_A_DRIVER && self.versions.is_none() {
                self.add_driver()?;
            }
        }
        let message = Some(postcard::to_stdvec(&batch)?);
        self.pending.push_back(Pending { batch, message, result: None });
        Ok(())
    }

    /// With one job, nothing runs while the caller merges the result.
    fn collect(&mut self, known: &PathSet) -> Result<(Batch, BatchResult)> {
        let jobs = job_state::share_of(self.jobs);
        loop {
            let is_ready = self.pending.front().is_some_and(|first| first.result.is_some());
            if !is_ready || jobs > 1 {
                self.dispatch(known, jobs)?;
            }
            if is_ready
                && let Some(Pending { batch, result: Some(result), .. }) = self.pending.pop_front()
            {
                self.first += 1;
                return Ok((batch, result));
            }
            if let Some(worker) =
                process::first_ready(self.workers.iter().map(|worker| &worker.child))
            {
                self.receive(worker)?;
            }
        }
    }
}

impl<'a> Pool<'a> {
    pub fn new(target: &'a Target<'a>, problem: &'a Problem<'a>, jobs: usize) -> Self {
        Pool {
            target,
            versions: None,
            problem,
            jobs,
            workers: Vec::new(),
            pending: VecDeque::new(),
            first: 0,
            uniform_work: 0,
            driver: None,
        }
    }

    pub fn of_versions(versions: &'a Versions<'a>, problem: &'a Problem<'a>, jobs: usize) -> Self {
        Pool { versions: Some(versions), ..Pool::new(versions.old, problem, jobs) }
    }

    /// Only new workers can have it, so the old ones end, and their batches are made again.
    fn add_driver(&mut self) -> Result<()> {
        let (name, plan) = (self.problem.name, self.problem.short_plan.as_ref());
        match process::guarded(|| {
            CompiledDriver::new(self.target, plan.unwrap_or(self.problem.plan))
        }) {
            Ok(driver) => self.driver = Some(driver),
            Err(error) => {
                log::info!("{name}: no driver is compiled, since {error:#}");
                return Ok(());
            }
        }
        log::info!("{name}: compiled a driver for its uniform draws");
        for number in self.workers.drain(..).flat_map(|worker| worker.busy_with) {
            let pending = &mut self.pending[(number - self.first) as usize];
            pending.message = Some(postcard::to_stdvec(&pending.batch)?);
        }
        Ok(())
    }

    fn dispatch(&mut self, known: &PathSet, jobs: usize) -> Result<()> {
        for (number, pending) in (self.first..).zip(&mut self.pending) {
            let Some(message) = &pending.message else { continue };
            if self.workers.len() < jobs
                && self.workers.iter().all(|worker| !worker.busy_with.is_empty())
            {
                self.workers.push(start(
                    self.target,
                    self.versions,
                    self.driver,
                    self.problem,
                    known,
                )?);
            }
            let depth = if jobs > 1 && message.len() <= LARGEST_QUEUED { QUEUE_DEPTH } else { 1 };
            let idlest =
                self.workers.iter_mut().take(jobs).min_by_key(|worker| worker.busy_with.len());
            let Some(worker) = idlest.filter(|worker| worker.busy_with.len() < depth) else {
                break;
            };
            // If the worker has died, that shows when its answer is awaited.
            let _ = worker.child.channel.send(message);
            worker.busy_with.push_back(number);
            pending.message = None;
        }
        Ok(())
    }

    fn receive(&mut self, index: usize) -> Result<()> {
        let worker = &mut self.workers[index];
        let (Ok(answer), Some(&number)) =
            (worker.child.channel.receive(), worker.busy_with.front())
        else {
            let dead = self.workers.swap_remove(index);
            return self.resubmit(dead);
        };
        worker.busy_with.pop_front();
        let answer: Result<BatchResult, String> =
            postcard::from_bytes(&answer).context("a worker's answer is damaged")?;
        self.pending[(number - self.first) as usize].result =
            Some(answer.map_err(anyhow::Error::msg)?);
        Ok(())
    }

    /// Has the batches of a dead worker made again, without the run that killed it.
    fn resubmit(&mut self, mut dead: Worker) -> Result<()> {
        let run = dead.current_run[0].load(Relaxed);
        for (position, &number) in dead.busy_with.iter().enumerate() {
            let Pending { batch, message, .. } = &mut self.pending[(number - self.first) as usize];
            if position == 0 {
                if run == 0 || batch.fatal_runs.contains(&run) {
                    bail!("a worker {} outside any run", dead.child.cause_of_death());
                }
                batch.fatal_runs.push(run);
                if batch.fatal_runs.len() >= MOST_DEATHS {
                    batch.max_runs = batch.max_runs.min(run);
                }
            }
            *message = Some(postcard::to_stdvec(batch)?);
        }
        Ok(())
    }
}

fn serve<'a, E: Executor>(mut runner: Runner<'a, E>, parent: &mut Parent) -> Result<()> {
    while let Ok(message) = parent.channel.receive() {
        let result = runner.run_batch(postcard::from_bytes(&message)?, strategies::perform);
        parent.channel.send(&postcard::to_stdvec(&Ok::<_, String>(result))?)?;
    }
    Ok(())
}

fn start<'a>(
    target: &'a Target<'a>,
    versions: Option<&'a Versions<'a>>,
    driver: Option<CompiledDriver>,
    problem: &Problem<'_>,
    known: &PathSet,
) -> Result<Worker> {
    let current_run = Shared::new(1)?;
    let work = |parent: &mut Parent| {
        known.protect();
        worker::with_machine(target, versions.map(|it| it.new), parent, |machine, parent| {
            driver.map(|driver| machine.use_driver(driver)).transpose()?;
            match versions {
                None => serve(Runner::new(problem, machine, known, &current_run[0]), parent),
                Some(versions) => serve(
                    Runner::new(
                        problem,
                        &mut BothVersions::new(machine, versions),
                        known,
                        &current_run[0],
                    ),
                    parent,
                ),
            }
        })
    };
    let child = Child::fork(|parent| {
        if let Err(error) = process::guarded(|| work(parent)) {
            let answer = postcard::to_stdvec(&Err::<BatchResult, _>(format!("{error:#}")));
            let _ = parent.channel.send(&answer.unwrap_or_default());
        }
    })?;
    Ok(Worker { child, current_run, busy_with: VecDeque::new() })
}
