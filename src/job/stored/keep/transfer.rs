//! Moves functions from an earlier report to a new one, with all that their indexes refer to.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::lookup::{result_for, source_at};
use crate::job::report_builder::RoutineTable;
use crate::job::stored::sources::{are_same, with_links};
use crate::job::stored::type_import::TypeImport;
use crate::model::report::{FunctionReport, Report};
use crate::model::sequence::Signature;
use crate::model::source::{Listing, Source, Stub, StubRole};

pub struct Transfer<'a> {
    earlier: &'a Report,
    new: &'a Report,
    sources: Vec<Source>,
    /// The indexes among `sources` of earlier sources that were taken over whole.
    taken_over: HashMap<usize, usize>,
    imports: HashMap<usize, TypeImport>,
    routines: RoutineTable,
    listings: BTreeMap<String, Listing>,
}

impl<'a> Transfer<'a> {
    pub fn new(earlier: &'a Report, new: &'a Report) -> Self {
        let mut routines = RoutineTable::default();
        routines.add(new.routines.iter().cloned());
        Transfer {
            earlier,
            new,
            sources: new.sources.clone(),
            taken_over: HashMap::new(),
            imports: HashMap::new(),
            routines,
            listings: new.listings.iter().map(|it| (it.file.clone(), it.clone())).collect(),
        }
    }

    pub fn keep(&mut self, old: &FunctionReport) -> FunctionReport {
        let (earlier, mut function) = (self.earlier, old.clone());
        let source = &earlier.sources[old.source];
        let mut is_outdated = earlier.version != self.new.version;
        match source_at(self.new, &source.path) {
            Some(index) => {
                let today = with_links(self.new, &self.new.sources[index]);
                is_outdated |= !are_same(with_links(earlier, source), today);
                self.fit_to_source(&mut function, index);
            }
            None => function.source = self.take_over(old.source),
        }
        let mut routines: Vec<_> = earlier.routines_of(old).into_iter().cloned().collect();
        for routine in &mut routines {
            if let Some(listing) = earlier.listing(&routine.file) {
                routine.file = self.list(listing, is_outdated);
            }
        }
        FunctionReport { routines: self.routines.add(routines), ..function }
    }

    /// Has a function use today's reading of its source, with which its tests share a program.
    fn fit_to_source(&mut self, function: &mut FunctionReport, index: usize) {
        let old = &self.earlier.sources[function.source];
        let source = &mut self.sources[index];
        if old.types != self.new.sources[index].types {
            let import = self.imports.entry(function.source).or_default();
            let mut import = |id| import.add(id, &old.types, &mut source.types);
            let calls =
                function.sequences_mut().flat_map(|it| it.before.iter_mut().chain(&mut it.after));
            calls.flat_map(|call| call.signature.type_ids()).for_each(|id| *id = import(*id));
            function
                .signature
                .iter_mut()
                .flat_map(Signature::type_ids)
                .for_each(|id| *id = import(*id));
            for stub in old.stubs.iter().filter(|stub| stub.role == StubRole::Callback) {
                if source.stubs.iter().all(|known| known.name != stub.name) {
                    source.stubs.push(Stub { ty: import(stub.ty), ..stub.clone() });
                }
            }
        }
        // What is no longer a stub takes no values.
        let source = &self.sources[index];
        let linked = source.links.iter().map(|&link| &self.sources[link]);
        let today = stub_keys(linked.chain([source]));
        let mut gone = stub_keys(with_links(self.earlier, old));
        gone.retain(|key| !today.contains(key));
        for sequence in function.sequences_mut() {
            sequence.inputs.retain(|key, _| !gone.contains(key));
        }
        // Nor are its calls logged, so a test that expects any of them no longer checks the calls of stubs.
        let stubs = with_links(self.earlier, old).flat_map(|source| &source.stubs);
        let gone = Vec::from_iter(stubs.filter(|it| gone.contains(&it.key(0))).map(|it| &it.name));
        for test in function.tests.iter_mut().chain(&mut function.extra_tests) {
            test.stub_calls.take_if(|it| it.unfolded().any(|call| gone.contains(&&call.stub)));
        }
        function.source = index;
    }

    /// Adds a source as the earlier report has it, with those that it links. Returns its index.
    fn take_over(&mut self, old: usize) -> usize {
        if let Some(&index) = self.taken_over.get(&old) {
            return index;
        }
        let (source, index) = (&self.earlier.sources[old], self.sources.len());
        // A source that was read again serves only if it needs and stubs the same as before.
        if let Some(same) = source_at(self.new, &source.path).filter(|&at| {
            let today = &self.new.sources[at];
            let paths = |report, source| with_links(report, source).map(|source| &source.path);
            paths(self.earlier, source).eq(paths(self.new, today))
                && stub_keys([source].into_iter()) == stub_keys([today].into_iter())
        }) {
            return same;
        }
        self.taken_over.insert(old, index);
        self.sources.push(source.clone());
        self.sources[index].links = source.links.iter().map(|&link| self.take_over(link)).collect();
        index
    }

    /// Adds the text that a kept routine's lines refer to, and returns the name of that listing. If the file
    /// has changed since, the listing gets a name of its own.
    fn list(&mut self, listing: &Listing, is_outdated: bool) -> String {
        let is_current = !is_outdated
            && self.listings.get(&listing.file).is_none_or(|known| known.text == listing.text);
        let mut listing = listing.clone();
        if !is_current && !listing.path.is_empty() {
            let name = listing.file.clone();
            let is_free = |name: &String| {
                let mut known =
                    self.listings.get(name).into_iter().chain(self.earlier.listing(name));
                known.all(|known| known.text == listing.text)
            };
            let mut names = (1..).map(|number| format!("{name} (earlier text {number})"));
            listing.file = names.find(is_free).unwrap_or_default();
            listing.path.clear();
        }
        let name = listing.file.clone();
        self.listings.entry(name.clone()).or_insert(listing);
        name
    }

    /// Puts sources and functions in the earlier order, so that files keep their names and tests
    /// their places. New ones come last.
    pub fn finish(
        self,
        mut functions: Vec<(FunctionReport, Option<usize>)>,
    ) -> (Report, Vec<Option<usize>>) {
        let (earlier, sources) = (self.earlier, self.sources);
        let mut order: Vec<usize> = (0..sources.len()).collect();
        order.sort_by_key(|&index| source_at(earlier, &sources[index].path).unwrap_or(usize::MAX));
        let moved = |index| order.iter().position(|&old| old == index).unwrap_or(index);
        let mut report = Report {
            interrupted: self.new.interrupted || earlier.interrupted,
            sources: order.iter().map(|&index| sources[index].clone()).collect(),
            routines: self.routines.into_routines(),
            listings: self.listings.into_values().collect(),
            functions: Vec::new(),
            ..self.new.clone()
        };
        let links = report.sources.iter_mut().flat_map(|source| &mut source.links);
        let homes = functions.iter_mut().map(|(function, _)| &mut function.source);
        links.chain(homes).for_each(|index| *index = moved(*index));
        functions.sort_by_cached_key(|(function, _)| {
            (function.source, result_for(earlier, &report, function).unwrap_or(usize::MAX))
        });
        let is_needed =
            |path: &&String| Path::new(path).is_file() && !self.new.libraries.contains(path);
        report.libraries.extend(earlier.libraries.iter().filter(is_needed).cloned());
        let (functions, origins) = functions.into_iter().unzip();
        (Report { functions, ..report }, origins)
    }
}

/// The keys among a test's inputs that belong to the stubs of these sources.
fn stub_keys<'a>(sources: impl Iterator<Item = &'a Source>) -> Vec<String> {
    let keys = |stub: &'a Stub| [&0].into_iter().chain(&stub.stores).map(|&at| stub.key(at));
    sources.flat_map(|source| &source.stubs).flat_map(keys).collect()
}
