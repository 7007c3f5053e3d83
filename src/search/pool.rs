//! Worker processes that carry out batches, whose harvests are handed on in order.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, bail};

use super::batch::{Batch, Harvest};
use super::explorer::Explorer;
use super::known::Known;
use crate::exec::machine::Machine;
use crate::exec::process::{self, Channel, Child};
use crate::exec::shared::Shared;
use crate::exec::target::Target;

/// A request up to this size fits the channel, so it can be sent to a worker that is still busy.
const QUEUEABLE: usize = 48 << 10;
/// A batch that kills this many workers is given up.
const MOST_DEATHS: usize = 8;

struct Worker {
    child: Child,
    progress: Shared,
    /// The numbers of the batches that it was sent.
    busy_with: VecDeque<u64>,
}

struct Pending<T> {
    batch: Batch,
    label: T,
    request: Option<Vec<u8>>,
    harvest: Option<Harvest>,
}

pub struct Pool<'a, T> {
    target: &'a Target<'a>,
    workers: Vec<Worker>,
    pending: VecDeque<Pending<T>>,
    /// The number of the first pending batch.
    first: u64,
}

impl<'a, T> Pool<'a, T> {
    pub fn new(target: &'a Target<'a>) -> Self {
        Pool { target, workers: Vec::new(), pending: VecDeque::new(), first: 0 }
    }

    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn push(&mut self, batch: Batch, label: T) -> Result<()> {
        let request = Some(postcard::to_stdvec(&batch)?);
        self.pending.push_back(Pending { batch, label, request, harvest: None });
        Ok(())
    }

    /// The harvest of the oldest batch. With one job, nothing runs while the caller merges it.
    pub fn pop(&mut self, known: &Known, jobs: usize) -> Result<(Batch, T, Harvest)> {
        loop {
            let ready = self.pending.front().is_some_and(|first| first.harvest.is_some());
            if !ready || jobs > 1 {
                self.dispatch(known, jobs)?;
            }
            if ready
                && let Some(Pending { batch, label, harvest: Some(harvest), .. }) =
                    self.pending.pop_front()
            {
                self.first += 1;
                return Ok((batch, label, harvest));
            }
            if let Some(worker) =
                process::first_ready(self.workers.iter().map(|worker| &worker.child))
            {
                self.collect(worker)?;
            }
        }
    }

    fn dispatch(&mut self, known: &Known, jobs: usize) -> Result<()> {
        for (number, pending) in (self.first..).zip(&mut self.pending) {
            let Some(request) = &pending.request else { continue };
            if self.workers.len() < jobs
                && self.workers.iter().all(|worker| !worker.busy_with.is_empty())
            {
                self.workers.push(start(self.target, known)?);
            }
            let depth = if jobs > 1 && request.len() <= QUEUEABLE { 3 } else { 1 };
            let idlest =
                self.workers.iter_mut().take(jobs).min_by_key(|worker| worker.busy_with.len());
            let Some(worker) = idlest.filter(|worker| worker.busy_with.len() < depth) else {
                break;
            };
            // If the worker has died, that shows when its answer is awaited.
            let _ = worker.child.channel.send(request);
            worker.busy_with.push_back(number);
            pending.request = None;
        }
        Ok(())
    }

    fn collect(&mut self, index: usize) -> Result<()> {
        let worker = &mut self.workers[index];
        if let (Ok(answer), Some(&number)) =
            (worker.child.channel.receive(), worker.busy_with.front())
        {
            let answer: Result<Harvest, String> =
                postcard::from_bytes(&answer).context("a worker's answer is damaged")?;
            self.pending[(number - self.first) as usize].harvest =
                Some(answer.map_err(anyhow::Error::msg)?);
            worker.busy_with.pop_front();
            return Ok(());
        }
        let mut dead = self.workers.swap_remove(index);
        let run = dead.progress[0].load(Relaxed);
        for (position, &number) in dead.busy_with.iter().enumerate() {
            let pending = &mut self.pending[(number - self.first) as usize];
            if position == 0 && (run == 0 || pending.batch.deadly.contains(&run)) {
                bail!("a worker {} outside any run", dead.child.cause_of_death());
            }
            pending.batch.deadly.extend((position == 0).then_some(run));
            if pending.batch.deadly.len() >= MOST_DEATHS {
                pending.batch.max_runs = pending.batch.max_runs.min(run);
            }
            pending.request = Some(postcard::to_stdvec(&pending.batch)?);
        }
        Ok(())
    }
}

fn start(target: &Target<'_>, known: &Known) -> Result<Worker> {
    let progress = Shared::new(1)?;
    let serve = |channel: &mut Channel| -> Result<()> {
        known.protect();
        let mut machine = Machine::start(target, channel)?;
        let mut explorer = Explorer::new(&mut machine, known, &progress[0]);
        while let Ok(request) = channel.receive() {
            let harvest = explorer.carry_out(postcard::from_bytes(&request)?);
            progress[0].store(0, Relaxed);
            channel.send(&postcard::to_stdvec(&Ok::<_, String>(harvest))?)?;
        }
        Ok(())
    };
    let child = Child::fork(|mut channel| {
        if let Err(error) = process::guarded(|| serve(&mut channel)) {
            let _ = channel.send(
                &postcard::to_stdvec(&Err::<Harvest, _>(format!("{error:#}"))).unwrap_or_default(),
            );
        }
    })?;
    Ok(Worker { child, progress, busy_with: VecDeque::new() })
}
