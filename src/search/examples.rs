//! Learns from short searches of other functions what a function's own search would hardly find:
//! the arguments that its constructors accept, and well-formed data. What `deflate` puts out is an
//! example for `inflate`.

use indexmap::IndexSet;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::function::Options;
use super::revision;
use super::survey::Survey;
use crate::api::Operation;
use crate::exec::build::Build;
use crate::exec::helpers::{Helpers, needs};
use crate::exec::machine::Machine;
use crate::exec::target::{Sizing, Target};
use crate::exec::worker::sandboxed;
use crate::exec::written;
use crate::input::call_list::as_earlier_call;
use crate::input::examples::Examples;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::settings::Settings;

/// For the search of each function that writes example data: a tenth of the default budget.
const WRITER_WORK: Work = 200 * MILLISECOND;
/// For all constructors together. Steering gets past the checks of a few arguments in much less.
const CONSTRUCTORS_WORK: Work = 150 * MILLISECOND;
/// The most inputs examined for each function, spread over its paths from the shortest to the longest.
const MOST_EXAMPLES: usize = 64;

pub fn gather(target: &Target<'_>, jobs: usize) -> Examples {
    if !target.settings.builds_state() {
        return Examples::default();
    }
    Examples {
        buffers: buffers(target, jobs),
        arguments: arguments(target, jobs),
        ..Examples::default()
    }
}

/// The functions that [`gather`] may search for the function `name`, each with its settings.
pub fn sources<'a>(
    build: &'a Build<'a>,
    name: &str,
    helpers: Option<&Helpers<'a>>,
    settings: &Settings,
) -> Vec<(&'a str, Settings)> {
    let earlier = helpers.iter().flat_map(|it| &it.earlier).map(|it| it.operation);
    let all =
        build.api().writers_for(name).into_iter().chain(earlier.filter(|it| is_constructor(it)));
    let all = all.filter(|_| settings.builds_state());
    all.map(|it| (&*it.function.name, settings_for(build, settings, it))).collect()
}

fn is_constructor(operation: &Operation) -> bool {
    operation.makes() != 0 && needs(operation).is_empty()
}

fn buffers(target: &Target<'_>, jobs: usize) -> Vec<Vec<u8>> {
    let mut buffers = IndexSet::new();
    for writer in target.build.api().writers_for(&target.function.name) {
        let (name, settings) =
            (&writer.function.name, settings_for(target.build, &target.settings, writer));
        let settings = Settings { max_len: None, values: None, ..settings };
        if let Ok(writer) = revision::target(target.build, name, &settings, Sizing::default()) {
            buffers.extend(sample(&writer, jobs, WRITER_WORK, written::by_call));
            let count = buffers.len();
            log::info!("{}: has {count} examples, with those of {name}", target.function.name);
        }
    }
    buffers.into_iter().collect()
}

fn arguments(target: &Target<'_>, jobs: usize) -> Vec<Vec<Vec<u64>>> {
    let (Some(helpers), Some(calls)) = (&target.helpers, &target.plan.calls) else {
        return Vec::new();
    };
    let is_wanted = |index: usize| {
        is_constructor(helpers.earlier[index].operation)
            && !calls.positions[0].calls[index].slots.is_empty()
    };
    let count = (0..calls.operations.len()).filter(|&index| is_wanted(index)).count();
    let of_operation = |index: usize| {
        let operation = is_wanted(index).then_some(helpers.earlier[index].operation)?;
        let (name, settings) =
            (&operation.function.name, settings_for(target.build, &target.settings, operation));
        let maker =
            Target::new(target.build, name, &settings, Sizing::default(), &Default::default())
                .ok()?;
        Some(sample(&maker, jobs, CONSTRUCTORS_WORK / count as u64, |machine, input| {
            let arguments = as_earlier_call(&target.plan, index, input);
            Vec::from_iter(arguments.filter(|_| machine.constructs(input)))
        }))
    };
    (0..calls.operations.len()).map(|index| of_operation(index).unwrap_or_default()).collect()
}

fn settings_for(build: &Build<'_>, of_tested: &Settings, operation: &Operation) -> Settings {
    let corrections = &build.sources.project.corrections;
    let require = corrections.get(&operation.function.name).map(|it| it.require.clone());
    let Settings { seed, limits, max_len, values, .. } = of_tested.clone();
    let require = require.unwrap_or_default();
    Settings { require, seed, limits, max_len, values, no_solver: true, ..Settings::default() }
}

/// What `examine` makes of some of the inputs that a short search finds.
fn sample<T: Serialize + DeserializeOwned>(
    target: &Target<'_>,
    jobs: usize,
    budget: Work,
    examine: impl Fn(&mut Machine<'_>, &Input) -> Vec<T>,
) -> Vec<T> {
    let Ok(survey) = Survey::new(target, &Options::plain(jobs, budget)) else { return Vec::new() };
    let inputs = survey.examples();
    let examined = sandboxed(target, |machine| {
        let spread = inputs.iter().step_by(inputs.len().div_ceil(MOST_EXAMPLES).max(1));
        let unpacked = spread.map(|(_, packed)| Input::unpacked(&target.plan, packed));
        unpacked.flat_map(|input| examine(machine, &input)).collect::<Vec<_>>()
    });
    examined.unwrap_or_default()
}
