//! The length of the longest path, for a search that must know when it has found it.

use super::dimensions::{self, DimensionSlot};
use super::function::StudiedFunction;
use super::measure::{self, exact_with_lower_bounds};
use crate::exec::job_state::interrupted;
use crate::exec::target::Target;
use crate::model::settings::Settings;

/// Sizes 0 to 8 are enough points to fit and check a polynomial of the highest degree that is tried.
const LARGEST_SIZE: u64 = 8;
/// Each size has one of so many shares of the default budget, so that together they add little to it.
const SHARES: usize = 64;

/// From an exact formula that holds at small sizes. It needs no cap on loops.
pub fn longest_path(target: &Target<'_>) -> Option<usize> {
    let settings = Settings { runs: None, time: None, ..target.settings.clone() };
    let function = StudiedFunction { build: target.build, name: &target.function.name, settings };
    let axes = dimensions::lengths(target);
    let size = dimensions::size_of(&axes);
    let ranges =
        |axes: &[DimensionSlot]| axes.iter().map(|axis| axis.dimension.clone()).collect::<Vec<_>>();
    // A formula in one size says nothing where the lengths have different bounds.
    let alike = dimensions::lengths(&function.at_size(Some(size)).ok()?);
    if axes.is_empty() || !target.plan.raised_lengths.is_empty() || ranges(&alike) != ranges(&axes)
    {
        return None;
    }
    let (mut points, mut certain) = (Vec::new(), 0);
    for small in (0..=LARGEST_SIZE).take_while(|_| !interrupted()) {
        let Ok(mut target) = function.at_size(Some(small)) else { continue };
        if dimensions::size_of(&dimensions::lengths(&target)) != small {
            continue;
        }
        let Ok(found) = measure::search(&mut target, &[], SHARES) else { continue };
        points.push((small, found.longest));
        certain = if found.exhaustive { points.len() } else { certain };
    }
    let formula =
        exact_with_lower_bounds(&points, certain).filter(|formula| formula.from <= size)?;
    formula.curve.at(size)?.try_into().ok()
}
