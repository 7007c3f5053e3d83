//! The IR of a driver for one plan. It must draw what `input::draw::Uniform` does.

use std::fmt::{Display, Write};

use kpath_runtime::layout::{self, ARENA, CELL_SHIFT, FIRST_LOCAL_CELL};

use crate::input::draw::HALF_WORD_SPAN;
use crate::input::flat::{Elements, FlatArray, FlatParam, FlatPlan, Interval, Length};
use crate::input::walk::BLOCK;

/// Filling so many bytes takes less time than a loop whose end is mispredicted.
const MOST_FILLED_WHOLE: u64 = 256;

/// `None` if an array is empty, or does not fit one cell.
pub fn of(plan: &FlatPlan, thunk: &str, most_runs: usize) -> Option<String> {
    let mut writer = Writer {
        module: include_str!("loop.ll").replace("$MOST_RUNS", &most_runs.to_string()),
        work: plan.work_of_numbers().to_string(),
        ..Writer::default()
    };
    for &(slot, values) in &plan.leading {
        writer.line(format_args!("%slot.{slot} = {}", draw(values)));
    }
    let count = plan.params.len();
    let mut values = Vec::new();
    for (nth, param) in plan.params.iter().enumerate() {
        values.push(match param {
            FlatParam::Leading { slot } => format!("%slot.{slot}"),
            FlatParam::Number(values) => writer.value(draw(*values)),
            // Like those of an ordinary run, the arrays lie in the order of the parameters.
            FlatParam::Array(array) => {
                writer.array(array, nth, FIRST_LOCAL_CELL - (count - nth) as u64)?.to_string()
            }
        });
    }
    // Just before the call, so that LLVM sees which address each parameter has.
    for (nth, value) in values.iter().enumerate() {
        let argument = writer.value(format_args!("getelementptr i64, ptr %values, i64 {nth}"));
        let entry = writer.value(format_args!("getelementptr ptr, ptr %arguments, i64 {nth}"));
        writer.line(format_args!(
            "store i64 {value}, ptr {argument}\nstore ptr {argument}, ptr {entry}"
        ));
    }
    let Writer { module, body, work, cases, checks, .. } = writer;
    Some(format!(
        "{module}
        declare void @\"{thunk}\"(ptr, ptr)
        define i64 @driver.run(ptr %random, ptr %result) alwaysinline {{
            %arguments = alloca [{count} x ptr]
            %values = alloca [{count} x i64]
            {body}
            call void @\"{thunk}\"(ptr %arguments, ptr %result)
            ret i64 {work}
        }}
        define void @driver.check(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site) alwaysinline {{
            %origin = ptrtoint ptr %base to i64
            %first = ptrtoint ptr %address to i64
            %cell = lshr i64 %origin, {CELL_SHIFT}
            switch i64 %cell, label %other [ {cases} ]
        {checks}
        other:
            call void @kpath.check(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site)
            ret void
        }}"
    ))
}

#[derive(Default)]
struct Writer {
    module: String,
    /// The instructions of `driver.run` before the call, and the value that is its input's work.
    body: String,
    work: String,
    values: usize,
    /// The cases of `driver.check`, one for each array, and their blocks.
    cases: String,
    checks: String,
}

fn draw(Interval { lo, span }: Interval) -> String {
    let method = if span < HALF_WORD_SPAN { "narrow" } else { "wide" };
    format!("call i64 @driver.{method}(ptr %random, i64 {}, i64 {})", lo as i64, span as i64)
}

impl Writer {
    fn line(&mut self, instruction: impl Display) {
        let _ = writeln!(self.body, "{instruction}");
    }

    /// Returns the name of the instruction's result.
    fn value(&mut self, instruction: impl Display) -> String {
        self.values += 1;
        let name = format!("%v{}", self.values);
        self.line(format_args!("{name} = {instruction}"));
        name
    }

    /// `a` if `a` and `b` compare so, and otherwise `b`.
    fn extreme(&mut self, comparison: &str, ty: &str, a: impl Display, b: impl Display) -> String {
        let holds = self.value(format_args!("icmp {comparison} {ty} {a}, {b}"));
        self.value(format_args!("select i1 {holds}, {ty} {a}, {ty} {b}"))
    }

    fn length(&mut self, length: &Length) -> String {
        let (operator, a, b) = match length {
            Length::Constant(value) => return value.to_string(),
            Length::Slot(slot) => return format!("%slot.{slot}"),
            Length::Sum(a, b) => ("add", a, b),
            Length::Difference(a, b) => ("sub", a, b),
            Length::Product(a, b) => ("mul", a, b),
        };
        let (a, b) = (self.length(a), self.length(b));
        self.value(format_args!("{operator} i64 {a}, {b}"))
    }

    /// Makes the `nth` parameter's array in a cell, and returns its address.
    fn array(&mut self, array: &FlatArray, nth: usize, cell: u64) -> Option<u64> {
        let (capacity, start) = (array.capacity, layout::address_in(cell, 1));
        (capacity > 0 && layout::cells_for(array.bytes(capacity)) == 1).then_some(())?;
        let mut len = "1".to_owned();
        for dimension in &array.lens {
            let dimension = self.length(dimension);
            let dimension = self.extreme("sgt", "i64", dimension, 0);
            len = self.value(format_args!("mul i64 {len}, {dimension}"));
        }
        let is_too_long = self.value(format_args!("icmp ugt i64 {len}, {capacity}"));
        self.line(format_args!("call void @kpath.fault_if(i1 {is_too_long}, i32 0)"));
        self.elements(array, nth, start, &len);

        let bytes = self.value(format_args!("mul i64 {len}, {}", array.size));
        let bytes = self.value(format_args!("add i64 {bytes}, {}", array.bytes(0)));
        self.line(format_args!("store i64 {bytes}, ptr @driver.bytes.{nth}, !tbaa !12"));
        let _ = write!(self.cases, "i64 {}, label %array.{nth} ", (ARENA >> CELL_SHIFT) + cell);
        let _ = writeln!(
            self.checks,
            "array.{nth}:
            %bytes.{nth} = load i64, ptr @driver.bytes.{nth}, !tbaa !12
            call void @kpath.check_variable(i64 {start}, i64 %first, i64 %size, i64 %bytes.{nth}, i32 0, i32 0)
            ret void"
        );

        let works = Vec::from_iter((0..=capacity).map(|len| format!("i64 {}", array.work(len))));
        let (count, works) = (works.len(), works.join(", "));
        let _ = writeln!(self.module, "@driver.work.{nth} = constant [{count} x i64] [{works}]");
        let entry =
            self.value(format_args!("getelementptr i64, ptr @driver.work.{nth}, i64 {len}"));
        let work = self.value(format_args!("load i64, ptr {entry}"));
        self.work = self.value(format!("add i64 {}, {work}", self.work));
        Some(start)
    }

    /// Whole blocks of them are made. Those past the length go to the margin behind the object.
    fn elements(&mut self, array: &FlatArray, nth: usize, start: u64, len: &str) {
        let ty = format!("i{}", 8 * array.size);
        let zero = if let Elements::Text { blank, .. } = array.elements { blank } else { 0 };
        self.module += &(include_str!("array.ll").replace("$N", &nth.to_string()))
            .replace("$START", &start.to_string())
            .replace("$ZERO", &(zero as i64).to_string())
            .replace("$T", &ty);
        let some = self.extreme("ugt", "i64", len, 1);
        let beyond = self.value(format_args!("add i64 {some}, {}", BLOCK - 1));
        let blocks = self.value(format_args!("and i64 {beyond}, -{BLOCK}"));
        let count = match array.capacity {
            capacity @ ..=BLOCK => capacity.to_string(),
            capacity => self.extreme("ult", "i64", blocks, capacity),
        };
        let values = match array.elements {
            Elements::Output(filler) => {
                let filler = filler as i64;
                let is_small = array.bytes(array.capacity) <= MOST_FILLED_WHOLE;
                let count = if is_small { array.capacity.to_string() } else { count };
                return self.line(format_args!(
                    "call void @driver.repeat.{nth}(i64 {count}, i64 {filler})"
                ));
            }
            Elements::Any(values)
            | Elements::Text { values, .. }
            | Elements::Sorted { values, .. } => values,
        };
        let method = if values.span < HALF_WORD_SPAN { "in_pairs" } else { "singly" };
        let (lo, span) = (values.lo as i64, values.span as i64);
        self.line(format_args!(
            "call void @driver.{method}.{nth}(ptr %random, i64 {count}, i64 {lo}, i64 {span})"
        ));
        let address = |index: &dyn Display| {
            format!("getelementptr {ty}, ptr inttoptr (i64 {start} to ptr), i64 {index}")
        };
        match array.elements {
            Elements::Text { .. } => {
                let end = self.value(address(&len));
                self.line(format_args!("store {ty} 0, ptr {end}, !tbaa !13"));
            }
            Elements::Sorted { is_descending, .. } => {
                let places = Vec::from_iter((0..array.capacity).map(|at| self.value(address(&at))));
                let last = if is_descending { lo } else { lo.wrapping_add(span) };
                let sign = if array.is_signed { 's' } else { 'u' };
                let order = if is_descending { ["gt", "lt"] } else { ["lt", "gt"] };
                self.sort(&places, &ty, len, last, order.map(|it| format!("{sign}{it}")));
            }
            _ => {}
        }
    }

    /// Sorts the first `len` of the elements at the `places`, with no branch. The others become the value that is `last`.
    fn sort(
        &mut self,
        places: &[String],
        ty: &str,
        len: &str,
        last: i64,
        [before, after]: [String; 2],
    ) {
        let mut sorted = Vec::new();
        for (index, place) in places.iter().enumerate() {
            let element = self.value(format_args!("load {ty}, ptr {place}, !tbaa !13"));
            let is_live = self.value(format_args!("icmp ult i64 {index}, {len}"));
            sorted
                .push(self.value(format_args!("select i1 {is_live}, {ty} {element}, {ty} {last}")));
        }
        for (a, b) in sorting_network(places.len()) {
            (sorted[a], sorted[b]) = (
                self.extreme(&before, ty, &sorted[a], &sorted[b]),
                self.extreme(&after, ty, &sorted[a], &sorted[b]),
            );
        }
        for (element, place) in sorted.iter().zip(places) {
            self.line(format_args!("store {ty} {element}, ptr {place}, !tbaa !13"));
        }
    }
}

/// The pairs that Batcher's odd-even merge sort puts in order.
fn sorting_network(len: usize) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    for log in 0..len.next_power_of_two().ilog2() {
        let run = 1 << log;
        for gap in (0..=log).rev().map(|log| 1 << log) {
            let firsts = (gap % run..len).step_by(2 * gap).flat_map(|start| start..start + gap);
            let is_in_one_merge =
                |&(a, b): &(usize, usize)| b < len && a / (2 * run) == b / (2 * run);
            pairs.extend(firsts.map(|a| (a, a + gap)).filter(is_in_one_merge));
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A network that sorts all zeros and ones sorts anything.
    #[test]
    fn a_network_sorts_every_row_of_bits() {
        for len in 0..=16 {
            let pairs = sorting_network(len);
            for bits in 0..1u32 << len {
                let mut row = Vec::from_iter((0..len).map(|at| bits >> at & 1));
                pairs
                    .iter()
                    .for_each(|&(a, b)| (row[a], row[b]) = (row[a] & row[b], row[a] | row[b]));
                assert!(row.is_sorted(), "{bits:b} of {len}");
            }
        }
        assert_eq!(sorting_network(8).len(), 19);
    }
}
