//! The registers that the runs of one target can use, with their names.

use std::collections::{BTreeMap, BTreeSet};

use kpath_runtime::Runtime;
use kpath_runtime::devices::{Record, Touched, Window};
use kpath_runtime::stubs::QUEUES_PER_STUB;

use super::build::Build;
use super::mixed_records::MixedRecord;
use crate::frontend::devices::Device;
use crate::frontend::project::EXTERN_DEVICE_ROOM;
use crate::frontend::unit::Unit;
use crate::input::specification::RegisterQueue;
use crate::instrument::program::Reach;
use crate::model::ctype::{CType, Field, Kind, TypeId, Types};
use crate::model::sequence::Register;
use crate::model::value::{OTHER_REGISTERS, register_key};

/// Of an array of registers, and behind a pointer to one, so many have names.
const MOST_ELEMENTS: u64 = 256;
/// Nested arrays multiply.
const MOST_REGISTERS: usize = 1 << 14;
/// Most devices have words of this size.
const USUAL_SIZE: u64 = 4;

#[derive(Default)]
pub struct Registers {
    windows: Vec<Window>,
    /// The first is for the registers that have none of their own. Empty if no run can use a device.
    pub queues: Vec<RegisterQueue>,
    names: BTreeMap<u64, String>,
    /// Those of the devices.
    pub addresses: BTreeSet<u64>,
    pub records: Vec<MixedRecord>,
}

/// The devices that some code names, each with its unit.
fn named_in<'a>(build: &Build<'a>, reaches: &[&Reach]) -> Vec<(&'a Unit, &'a Device)> {
    let routines = BTreeSet::from_iter(reaches.iter().flat_map(|reach| &reach.routines));
    let origins = routines.into_iter().map(|&routine| build.program.routines[routine].origin);
    let units = &build.sources.project.units;
    let of_origin = |(unit, at): (usize, usize)| {
        let unit = &units[unit];
        unit.functions[at].devices.iter().chain(&unit.devices).map(move |device| (unit, device))
    };
    origins.flat_map(of_origin).collect()
}

/// The types of the pointers that lead to a device in a function, each with the devices of its type that
/// the function names. Where it treats anything as memory, that is only a type which has such a device.
pub fn pointers(build: &Build<'_>, reach: &Reach) -> BTreeMap<TypeId, BTreeSet<u64>> {
    let (unit, named) = (build.unit(), named_in(build, &[reach]));
    let types = &unit.source.types;
    let usages = Vec::from_iter(reach.routines.iter().map(|&it| &build.function_of(it).usage));
    let is_mentioned = |name: &String| usages.iter().any(|usage| usage.members.contains(name));
    // A vendor's block may have a plain member, such as a `const` one, that this code does not use.
    let is_used_as_registers = |to: TypeId| {
        let is_register = |it: &Field| unit.volatile_members.contains(&(to, it.name.clone()));
        unit.names_device_of(to)
            && types.members(to).iter().all(|it| is_register(it) || !is_mentioned(&it.name))
    };
    let with_addresses = |id: TypeId| {
        let to = types.element(id)?;
        (unit.leads_to_registers(id) || (types[id].is_pointer() && is_used_as_registers(to)))
            .then_some(())?;
        let to = &types[to];
        let is_alike = |(other, device): &&(&Unit, &Device)| match &other.source.types[device.ty] {
            ty if ty.is_number() => to.is_number() && to.size == ty.size,
            ty => other.canonical_name(ty) == unit.canonical_name(to),
        };
        let addresses =
            BTreeSet::from_iter(named.iter().filter(is_alike).map(|(_, it)| it.address));
        (!reach.needs_memory || (!to.is_number() && !addresses.is_empty()))
            .then_some((id, addresses))
    };
    (0..types.0.len() as u32).map(TypeId).filter_map(with_addresses).collect()
}

impl Registers {
    /// `unnamed` are the devices of a plan.
    pub fn of(
        build: &Build<'_>,
        reaches: &[&Reach],
        unnamed: &BTreeMap<u64, (String, TypeId)>,
        records: Vec<MixedRecord>,
    ) -> Registers {
        let (project, named) = (&build.sources.project, named_in(build, reaches));
        let addresses = named.iter().map(|(_, it)| it.address).chain(unnamed.keys().copied());
        let mut registers = Registers { addresses: addresses.collect(), ..Registers::default() };
        if !reaches.iter().any(|reach| reach.accesses_volatile)
            || (registers.addresses.is_empty()
                && records.is_empty()
                && !reaches.iter().any(|it| it.makes_addresses))
        {
            return registers;
        }
        let id = project.stub_names.len() as u32 * QUEUES_PER_STUB;
        registers.queues.push(RegisterQueue {
            key: OTHER_REGISTERS.into(),
            id,
            size: USUAL_SIZE,
            is_bool: false,
            is_member: false,
        });
        let routines = reaches.iter().flat_map(|reach| &reach.routines);
        let usages = Vec::from_iter(routines.map(|&routine| &build.function_of(routine).usage));
        let mut namer = Namer {
            registers,
            mentioned: usages.iter().flat_map(|usage| &usage.members).collect(),
            read: usages.iter().flat_map(|usage| &usage.read_members).collect(),
        };
        for (unit, device) in named {
            namer.device(&unit.source.types, device, 1);
        }
        let (own, used) =
            (build.unit(), Vec::from_iter(reaches.iter().flat_map(|it| &it.addresses)));
        for unit in own.source.links.iter().map(|&at| &project.units[at]).chain([own]) {
            for device in project.extern_devices.iter().filter(|it| used.contains(&&it.address)) {
                let data = unit.source.undefined_data.iter().filter(|it| it.name == device.name);
                for data in data {
                    let (name, address) = (data.name.clone(), device.address);
                    namer.device(
                        &unit.source.types,
                        &Device { name, is_pointer: false, address, ty: data.ty },
                        1,
                    );
                }
            }
        }
        for (&address, (name, ty)) in unnamed {
            let device = Device { name: name.clone(), is_pointer: true, address, ty: *ty };
            namer.device(&own.source.types, &device, MOST_ELEMENTS);
        }
        records.into_iter().for_each(|record| namer.record(&own.source.types, record));
        namer.registers
    }

    /// `arguments` are where those of the call under test have been placed.
    pub fn add_records(&self, runtime: &mut Runtime, arguments: &[u64]) {
        for &MixedRecord { parameter, size, known_as, .. } in &self.records {
            let start =
                bytemuck::pod_read_unaligned(runtime.arena().bytes(arguments[parameter], 8));
            if start != 0 {
                runtime.add_record(Record { start, size, known_as });
            }
        }
    }

    pub fn define(&self, runtime: &mut Runtime) {
        runtime.devices_mut().define(&self.windows, self.queues.first().map(|queue| queue.id));
    }

    pub fn name(&self, address: u64) -> String {
        self.names.get(&address).cloned().unwrap_or_else(|| format!("*{address:#x}"))
    }

    /// A register as a test declares it.
    pub fn describe(&self, build: &Build<'_>, touched: Touched, reads: Vec<u64>) -> Register {
        let window = touched.window;
        let mut records = self.records.iter().filter(|_| touched.member.is_some());
        let record = records.find(|it| window.address.wrapping_sub(it.known_as) < it.size);
        let mut devices = build.sources.project.extern_devices.iter();
        let device =
            devices.find(|it| window.address.wrapping_sub(it.address) < EXTERN_DEVICE_ROOM);
        Register {
            name: self.name(window.address),
            symbol: device.map(|it| it.name.clone()),
            parameter: record.map(|it| it.name.clone()),
            address: window.address
                - record.map(|it| it.known_as).or(device.map(|it| it.address)).unwrap_or(0),
            size: window.size,
            reads,
        }
    }
}

struct Namer<'a> {
    registers: Registers,
    /// The members that the code mentions, and those that it reads.
    mentioned: BTreeSet<&'a String>,
    read: BTreeSet<&'a String>,
}

/// A register, or a record or an array of them.
#[derive(Clone)]
struct Part {
    name: String,
    /// The name without its indexes. The elements of an array share a queue.
    key: String,
    address: u64,
    is_read: bool,
}

impl Part {
    fn within(&self, name: &str, key: &str, offset: u64) -> Part {
        let [name, key] = [(&self.name, name), (&self.key, key)].map(|(a, b)| format!("{a}{b}"));
        Part { name, key, address: self.address + offset, is_read: self.is_read }
    }
}

impl Namer<'_> {
    /// A pointer to a number leads to `count` of them.
    fn device(&mut self, types: &Types, device: &Device, count: u64) {
        let Device { name, is_pointer, address, ty } = device;
        let part =
            |name: String| Part { key: name.clone(), name, address: *address, is_read: true };
        match (&types[*ty].kind, is_pointer) {
            (Kind::Record { .. }, true) if !is_one_register(types, *ty) => {
                self.members(types, *ty, &part(format!("{name}->")))
            }
            (_, true) => {
                self.part(types, *ty, &part(format!("*{name}")));
                self.elements(types, *ty, 1..count, &Part { is_read: false, ..part(name.clone()) });
            }
            (_, false) => self.part(types, *ty, &part(name.clone())),
        }
    }

    fn record(&mut self, types: &Types, record: MixedRecord) {
        let others = self.registers.queues.len();
        for field in &record.registers {
            let member = field.name.rsplit('.').next().unwrap_or_default().to_owned();
            let (name, address) = (
                format!("{}->{}", record.name, field.name),
                record.known_as + field.bit_offset / 8,
            );
            let is_read = self.read.contains(&member);
            if self.mentioned.contains(&member) {
                self.part(types, field.ty, &Part { key: name.clone(), name, address, is_read });
            }
        }
        self.registers.queues[others..].iter_mut().for_each(|queue| queue.is_member = true);
        self.registers.records.push(record);
    }

    fn part(&mut self, types: &Types, id: TypeId, part: &Part) {
        match types[id].kind {
            _ if self.registers.windows.len() >= MOST_REGISTERS => {}
            _ if is_one_register(types, id) => self.register(part, &types[id]),
            Kind::Record { .. } => self.members(types, id, &part.within(".", ".", 0)),
            Kind::Array { of, len } => self.elements(types, of, 0..len.unwrap_or(0), part),
            _ => {}
        }
    }

    fn elements(&mut self, types: &Types, of: TypeId, indexes: std::ops::Range<u64>, array: &Part) {
        for index in indexes.take(MOST_ELEMENTS as usize) {
            let element = array.within(&format!("[{index}]"), "[]", index * types[of].size);
            self.part(types, of, &element);
        }
    }

    /// The name of the `record` ends in `.` or `->`.
    fn members(&mut self, types: &Types, id: TypeId, record: &Part) {
        for field in types
            .members(id)
            .iter()
            .filter(|it| self.mentioned.contains(&it.name))
            .collect::<Vec<_>>()
        {
            // The register of a bit-field is the word that holds it, and assigning to it reads that.
            let size = types[field.ty].size.max(1);
            let unit = if field.bit_width.is_some() { size } else { 1 };
            let member =
                record.within(&field.name, &field.name, field.bit_offset / 8 / unit * unit);
            let is_read = field.bit_width.is_some() || self.read.contains(&field.name);
            self.part(types, field.ty, &Part { is_read, ..member });
        }
    }

    /// Of two that start at one address, the first stays.
    fn register(&mut self, part: &Part, ty: &CType) {
        let (size, is_bool) = (ty.size, ty.kind == Kind::Bool);
        let Registers { windows, queues, names, .. } = &mut self.registers;
        if names.contains_key(&part.address) {
            return;
        }
        let key = register_key(&part.key);
        if part.is_read && queues.iter().all(|queue| queue.key != key) {
            queues.push(RegisterQueue {
                key: key.clone(),
                id: queues[0].id + queues.len() as u32,
                size,
                is_bool,
                is_member: false,
            });
        }
        let queue = queues.iter().find(|queue| queue.key == key).map(|queue| queue.id);
        names.insert(part.address, part.name.clone());
        windows.push(Window { address: part.address, size, queue });
    }
}

/// A number, or the union or the bit-fields through which one word is seen.
fn is_one_register(types: &Types, id: TypeId) -> bool {
    [1, 2, 4, 8].contains(&types[id].size)
        && match &types[id].kind {
            Kind::Record { union, fields } => {
                *union
                    || (types[id].size <= USUAL_SIZE
                        && fields.iter().all(|it| it.bit_width.is_some()))
            }
            _ => types[id].is_number() || types[id].is_pointer(),
        }
}
