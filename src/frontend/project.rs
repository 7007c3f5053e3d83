//! All the given sources together: which defines what, and what needs a stub.

mod interface;
mod linkage;
mod peers;
mod symbols;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::Path;

use anyhow::Result;

use self::symbols::Symbols;
use super::files::SourceFile;
use super::stubs::{allocators, callbacks, errno_stub, stub_for};
use super::toolchain::Toolchain;
use super::unit::{Function, Unit, Visibility};
use super::{assembly, regions};
use crate::model::ctype::Variable;
use crate::model::role::Corrections;
use crate::model::source::Stub;

/// Says which undefined names need no stub.
pub trait Surroundings {
    /// The function or datum is there for real, or the runtime stands in for it.
    fn provides(&self, symbol: &str) -> bool;
    /// The C library defines it.
    fn in_c_library(&self, symbol: &str) -> bool;
}

/// Where the search puts extern devices, and the room of each.
const EXTERN_DEVICES: u64 = 0x6000_0000;
pub const EXTERN_DEVICE_ROOM: u64 = 1 << 16;

#[derive(Debug)]
pub struct ExternDevice {
    pub name: String,
    /// The address that it has in the search.
    pub address: u64,
}

pub struct Project {
    pub toolchain: Toolchain,
    pub units: Vec<Unit>,
    /// For each unit, whether its functions are tested.
    pub tested: Vec<bool>,
    /// The names of all stubs, each once.
    pub stub_names: Vec<String>,
    /// The weak symbols that nothing defines, whose address is null unless an input says otherwise.
    pub absent: BTreeSet<String>,
    /// The volatile data that nothing defines.
    pub extern_devices: Vec<ExternDevice>,
    pub corrections: Corrections,
    /// Files that were left out, and why, and macros that kpath chose to define.
    pub warnings: Vec<String>,
}

impl Project {
    pub fn load(
        files: &[SourceFile],
        clauses: &[String],
        corrections: &Corrections,
        surroundings: &dyn Surroundings,
    ) -> Result<Project> {
        let mut project = Project {
            toolchain: Toolchain::find()?,
            units: Vec::new(),
            tested: Vec::new(),
            stub_names: Vec::new(),
            absent: BTreeSet::new(),
            extern_devices: Vec::new(),
            corrections: corrections.clone(),
            warnings: Vec::new(),
        };
        let mut first_error = None;
        for file in files {
            let unit = Unit::parse(&project.toolchain, file, clauses, files.len() == 1);
            match unit.and_then(|mut it| Ok((assembly::replace(&project.toolchain, &mut it)?, it)))
            {
                Ok((replaced, unit)) => {
                    project.warnings.extend(replaced);
                    let flags = super::flags::for_clang(&unit.source).join(" ");
                    log::info!("{}: parsed with {flags}", file.name);
                    project.warnings.extend(unit.source.defines.iter().map(|name| {
                        format!(
                            "{} is tested with {name} defined, which seems to switch on its \
                             implementation; choose with `-- -D{name}` or `-- -U{name}`",
                            file.name
                        )
                    }));
                    project.units.push(unit);
                    project.tested.push(file.tested);
                }
                Err(error) if file.named => return Err(error),
                Err(error) => {
                    project.warnings.push(format!("left out, since {error:#}"));
                    first_error.get_or_insert(error);
                }
            }
        }
        match first_error {
            Some(error) if project.units.is_empty() => Err(error),
            _ => {
                interface::apply(&project.toolchain, &mut project.units, corrections);
                project.resolve(surroundings)?;
                Ok(project)
            }
        }
    }

    /// The definition that a call in `unit` reaches.
    pub fn callee(&self, unit: usize, name: &str) -> Option<&Function> {
        self.units[unit].function(name).or_else(|| {
            let mut linked = self.units[unit].source.links.iter();
            linked.find_map(|&other| self.units[other].function(name).filter(|f| f.external))
        })
    }

    /// The same for a call anywhere in the unit's program, which may reach another's static function.
    pub fn callee_or_static(&self, unit: usize, name: &str) -> Option<&Function> {
        let mut linked = self.units[unit].source.links.iter();
        self.callee(unit, name).or_else(|| linked.find_map(|&at| self.units[at].function(name)))
    }

    /// A function of a unit, and then the private ones that it comes to by no public one. Each is
    /// given by its unit and its position there.
    pub fn with_private_callees(&self, unit: usize, name: &str) -> Vec<(usize, usize)> {
        let neighbours = &self.units[unit].functions;
        let calls = neighbours.iter().flat_map(|it| &it.usage.calls);
        let called: HashSet<_> = calls.map(|call| &call.callee).collect();
        let (mut all, mut next) = (Vec::from_iter(self.units[unit].function(name)), 0);
        while let Some(caller) = all.get(next).map(|it| &it.usage) {
            let named =
                caller.calls.iter().filter_map(|it| self.callee_or_static(unit, &it.callee));
            // A static function that is never called by name must be called through a pointer.
            let is_pointed_to = |it: &&Function| {
                !caller.indirect_calls.is_empty() && !it.external && !called.contains(&it.name)
            };
            for callee in named.chain(neighbours.iter().filter(is_pointed_to)) {
                let is_new = all.iter().all(|known| !std::ptr::eq(*known, callee));
                all.extend((is_new && callee.visibility == Visibility::Private).then_some(callee));
            }
            next += 1;
        }
        let origin = |function: &Function| {
            let position =
                |unit: &Unit| unit.functions.iter().position(|it| std::ptr::eq(it, function));
            self.units.iter().enumerate().find_map(|(at, unit)| Some((at, position(unit)?)))
        };
        all.into_iter().filter_map(origin).collect()
    }

    /// The name by which the user knows a file that the compiler found at `path`.
    pub fn display_name(&self, path: &str) -> String {
        if let Some(unit) = self.units.iter().find(|unit| unit.source.path == path) {
            return unit.source.file.clone();
        }
        let absolute = Path::new(path).canonicalize().unwrap_or_else(|_| path.into());
        let here = std::env::current_dir().unwrap_or_default();
        absolute.strip_prefix(here).unwrap_or(&absolute).to_string_lossy().into_owned()
    }

    /// Gives each unit its links, and stubs for what those leave undefined.
    fn resolve(&mut self, surroundings: &dyn Surroundings) -> Result<()> {
        let is_outside =
            |name: &str| surroundings.provides(name) || surroundings.in_c_library(name);
        let symbols = Symbols::new(&self.toolchain, &self.units, is_outside)?;
        self.absent = symbols.only_weakly_needed();
        self.absent.retain(|name| !is_outside(name));
        let resolutions: Vec<_> = (0..self.units.len())
            .map(|index| self.resolution(index, &symbols, surroundings))
            .collect();
        let reads_errno = self.units.iter().any(|unit| unit.imports.contains_key(ERRNO_LOCATION));
        let handed_in =
            |unit: &Unit| unit.functions.iter().flat_map(|it| it.handed.clone()).collect();
        let handed: Vec<_> = self.units.iter().map(handed_in).collect();
        for (index, (unit, resolution)) in self.units.iter_mut().zip(resolutions).enumerate() {
            for symbol in &resolution.overridden {
                log::info!("{}: another source overrides the weak `{symbol}`", unit.source.file);
            }
            unit.functions.retain(|function| !resolution.overridden.contains(&function.symbol));
            unit.peers = resolution.peers;
            let mut stubs: Vec<Stub> = (resolution.missing_functions.iter())
                .map(|name| stub_for(name, (unit, index), surroundings.in_c_library(name), &handed))
                .collect();
            if reads_errno {
                stubs.extend(errno_stub(&stubs, &mut unit.source.types));
            }
            stubs.extend(callbacks(unit, index, &handed));
            let source = &mut unit.source;
            source.stubs.splice(0..0, stubs);
            source.undefined_data = resolution.missing_data;
            source.links = resolution.links;
            let data = source.undefined_data.iter().map(|data| &data.name);
            let missing = source.stubs.iter().map(|stub| &stub.symbol).chain(data);
            source.weak = missing.filter(|name| self.absent.contains(*name)).cloned().collect();
        }
        let names =
            self.units.iter().flat_map(|unit| &unit.source.stubs).map(|stub| stub.name.clone());
        self.stub_names = names.collect::<BTreeSet<_>>().into_iter().collect();
        allocators::pair(&mut self.units);
        regions::apply(&mut self.units);
        self.place_extern_devices();
        Ok(())
    }

    /// A datum is a device only if every unit that uses it declares it as one.
    fn place_extern_devices(&mut self) {
        let mut is_device = BTreeMap::<String, bool>::new();
        for unit in &self.units {
            for global in &unit.globals {
                let Variable { name, ty, .. } = &global.variable;
                if unit.source.undefined_data.contains(&global.variable) {
                    *is_device.entry(name.clone()).or_insert(true) &= global.is_registers
                        && !self.absent.contains(name)
                        && unit.source.types[*ty].size <= EXTERN_DEVICE_ROOM;
                }
            }
        }
        is_device.retain(|_, is_device| *is_device);
        for Unit { source, .. } in &mut self.units {
            let names = source.undefined_data.iter().map(|data| data.name.clone());
            source.devices = names.filter(|name| is_device.contains_key(name)).collect();
        }
        let addresses = (EXTERN_DEVICES..).step_by(EXTERN_DEVICE_ROOM as usize);
        let placed = is_device.into_keys().zip(addresses);
        self.extern_devices =
            placed.map(|(name, address)| ExternDevice { name, address }).collect();
    }

    fn resolution(
        &self,
        index: usize,
        symbols: &Symbols<'_>,
        surroundings: &dyn Surroundings,
    ) -> Resolution {
        let peers = peers::of(&self.units, index);
        let wanted: Vec<&str> = peers.iter().map(|(_, peer)| peer.symbol.as_str()).collect();
        let (unit, program) = (&self.units[index], symbols.program_of(index, &wanted));
        let linked_peers = peers.iter().filter(|(at, _)| program.contains(at));
        let is_missing = |name: &str| {
            symbols.definers(name, &program).is_empty()
                && !surroundings.provides(name)
                && (!self.absent.contains(name) || symbols.can_stand_in_for(name))
        };
        let is_overridden = |name: &String| {
            symbols.is_weak(index, name)
                && symbols
                    .definers(name, &program)
                    .iter()
                    .any(|&other| !symbols.is_weak(other, name))
        };
        Resolution {
            links: program[1..].to_vec(),
            peers: linked_peers.filter_map(|(_, peer)| peers::as_seen_from(unit, peer)).collect(),
            overridden: unit
                .functions
                .iter()
                .map(|f| f.symbol.clone())
                .filter(is_overridden)
                .collect(),
            missing_functions: unit
                .imports
                .keys()
                .filter(|name| is_missing(name))
                .cloned()
                .collect(),
            missing_data: (unit.globals.iter())
                .filter(|global| {
                    global.used && !global.defined && is_missing(&global.variable.name)
                })
                .map(|global| global.variable.clone())
                .collect(),
        }
    }
}

/// What glibc's `errno` calls.
const ERRNO_LOCATION: &str = "__errno_location";

/// What becomes of the names of one unit.
struct Resolution {
    links: Vec<usize>,
    peers: Vec<Function>,
    /// Its weak functions that are no part of the program, since a linked unit defines them too.
    overridden: Vec<String>,
    missing_functions: Vec<String>,
    missing_data: Vec<Variable>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::files;
    use crate::frontend::testing::{SmallLibrary, folder, project};
    use crate::model::source::StubRole;

    #[test]
    fn a_unit_links_what_it_needs_directly_or_not() {
        let (project, _folder) = project(&[
            ("a.c", "int b(void); int main(void) { return b(); }"),
            ("unneeded.c", "static int b(void) { return 0; }"),
            ("b.c", "extern int c; int b(void) { return c; } int main(void) { return 0; }"),
            ("c.c", "int c;"),
        ]);
        let links: Vec<_> = project.units.iter().map(|unit| &unit.source.links[..]).collect();
        assert_eq!(links, [&[2, 3][..], &[], &[3], &[]]);
        assert!(project.callee(0, "b").unwrap().path.ends_with("/b.c"));
        assert!(project.stub_names.is_empty());
    }

    #[test]
    fn a_unit_that_defines_a_name_again_is_not_linked() {
        let (project, _folder) = project(&[
            ("a.c", "int g(void); int twice(void) { return g(); }"),
            ("b.c", "int g(void) { return 0; } int twice(void) { return 0; }"),
        ]);
        assert!(project.units[0].source.links.is_empty());
        assert_eq!(project.stub_names, ["g"]);
    }

    #[test]
    fn a_weak_definition_yields_to_a_strong_one_of_the_same_program() {
        let (project, _folder) = project(&[
            ("hal.c", "__attribute__((weak)) void hook(void) {} void irq(void) { hook(); }"),
            ("one.c", "void irq(void); void hook(void) {} int main(void) { irq(); }"),
            ("two.c", "void irq(void); int main(void) { irq(); }"),
        ]);
        let links: Vec<_> = project.units.iter().map(|unit| &unit.source.links[..]).collect();
        assert_eq!(links, [&[1][..], &[0], &[0]]);
        assert!(project.callee(0, "hook").unwrap().path.ends_with("/one.c"));
    }

    #[test]
    fn only_what_is_used_and_missing_gets_a_stand_in() {
        let code = "unsigned long strlen(const char *); int rand(void), sensor(void), unused(void);
                extern int table[], idle;
                int f(char *s) { return strlen(s) + rand() + sensor() + table[1]; }";
        let (project, _folder) = project(&[("a.c", code)]);
        let source = &project.units[0].source;
        let stubs: Vec<_> = source.stubs.iter().map(|stub| (&*stub.name, stub.role)).collect();
        assert_eq!(stubs, [("rand", StubRole::Library), ("sensor", StubRole::Undefined)]);
        let [table] = &source.undefined_data[..] else { panic!("{:?}", source.undefined_data) };
        assert_eq!(source.types[table.ty].size, 4 * table.declared_len.unwrap());
    }

    #[test]
    fn a_broken_file_of_a_folder_is_left_out_with_a_warning() {
        let folder = folder(&[("bad.c", "int ("), ("good.c", "void f(void) {}")]);
        let files = files::collect(&[folder.path().into()], None, &[]).unwrap().0;
        let project = Project::load(&files, &[], &Default::default(), &SmallLibrary).unwrap();
        assert_eq!((project.units.len(), project.warnings.len()), (1, 1));
        assert!(project.warnings[0].contains("bad.c"));
    }
}
