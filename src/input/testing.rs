//! Plans for unit tests, made with no C source, and ways to read the inputs that they give.

use super::calls::{Looping, Outline, Position};
use super::describe::describe_call;
use super::describe::{AllUsed, describe};
use super::domain::Domain;
use super::parse::GivenCall;
use super::parse::parse;
use super::plan::{Layout, Plan, Root, RootKind, Shape, Slot, SlotRole};
use super::planner;
use super::specification::{PlanError, Queue, Sizing, Specification, StreamContent};
use super::walk::Input;
use crate::contract::evidence::Evidence;
use crate::contract::expr::Clause;
use crate::contract::expr::Expr;
use crate::contract::parse_clauses;
use crate::contract::revisions::Revisions;
use crate::contract::subject::{Brackets, Param, Subject};
use crate::contract::usage::{Holder, PointerUse, Usage};
use crate::model::ctype::{CType, Field, Kind, TypeId, Types, Variable};
use crate::model::settings::Settings;
use crate::model::source::{Stub, StubRole};
use crate::model::value::{Value, Values};

/// One `long` parameter for each inclusive range. Parameter `i` is in slot `i`.
pub fn integers(ranges: &[(i64, i64)]) -> Plan {
    let mut plan = Plan::default();
    for (slot, &(lo, hi)) in ranges.iter().enumerate() {
        let domain = Domain::whole(lo.into(), hi.into()).unwrap();
        plan.slots.push(Slot { domain, role: SlotRole::Number, is_leading: false });
        let shape =
            Shape::Number { slot, layout: Layout::Int { size: 8, signed: true }, high: None };
        plan.roots.push(Root { name: format!("x{slot}"), kind: RootKind::Param(TypeId(0)), shape });
    }
    plan
}

/// A C type, as a tree.
#[derive(Clone)]
pub enum Type {
    /// A type with no parts, and its size.
    Basic(Kind, u64),
    Pointer(Box<Type>),
    Array(Box<Type>, Option<u64>),
    Struct(Vec<(&'static str, Type)>),
    Union(Vec<(&'static str, Type)>),
    /// A bit-field of this width.
    Bits(Box<Type>, u32),
    /// The innermost record that is being declared.
    Enclosing,
}

pub const BOOL: Type = Type::Basic(Kind::Bool, 1);
pub const CHAR: Type = Type::Basic(Kind::Char, 1);
pub const INT: Type = signed(4);
pub const FLOAT: Type = Type::Basic(Kind::Float, 4);
pub const DOUBLE: Type = Type::Basic(Kind::Float, 8);
pub const FILE: Type = Type::Basic(Kind::Stream, 0);

pub const fn signed(size: u64) -> Type {
    Type::Basic(Kind::Int { signed: true }, size)
}

pub const fn unsigned(size: u64) -> Type {
    Type::Basic(Kind::Int { signed: false }, size)
}

pub fn enumeration(enumerators: &[(&str, i64)]) -> Type {
    let enumerators = enumerators.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
    Type::Basic(Kind::Enum { signed: true, enumerators }, 4)
}

pub fn pointer(to: Type) -> Type {
    Type::Pointer(Box::new(to))
}

pub fn array(of: Type, len: Option<u64>) -> Type {
    Type::Array(Box::new(of), len)
}

pub fn bit_field(of: Type, width: u32) -> Type {
    Type::Bits(Box::new(of), width)
}

/// What the front end would find out about a function. Unless it is told otherwise, the function
/// reads through each of its pointers and names each member of its records.
#[derive(Clone, Default)]
pub struct Function {
    types: Types,
    params: Vec<Param>,
    globals: Vec<Variable>,
    /// Each with the type that it returns.
    stubs: Vec<(Stub, TypeId)>,
    usage: Usage,
    contract: String,
    pub settings: Settings,
    pub sizing: Sizing,
    pub reads_stdin: bool,
    pub allocates: bool,
}

impl Function {
    /// `contract` has clauses that are separated by semicolons.
    pub fn new(params: &[(&str, Type)], contract: &str) -> Function {
        let mut function = Function { contract: contract.to_owned(), ..Function::default() };
        for (position, (name, ty)) in params.iter().enumerate() {
            let variable = function.variable(name, ty, Holder::Param(position));
            function.params.push(Param { variable, dimensions: Vec::new(), variadic: false });
            function.usage.params.push((*name).to_owned());
        }
        function
    }

    pub fn global(mut self, name: &str, ty: Type) -> Function {
        let variable = self.variable(name, &ty, Holder::Global(name.to_owned()));
        self.globals.push(variable);
        self
    }

    /// Has it call a stub.
    pub fn calls(mut self, name: &str, role: StubRole, returns: Type) -> Function {
        let returns = self.variable(name, &returns, Holder::Result(name.to_owned())).ty;
        let ty = self.intern(Kind::Function { returns, params: Vec::new(), variadic: false }, 0);
        let stub = Stub::new(name, role, ty);
        self.stubs.push((stub, returns));
        self
    }

    /// Changes what it does with the pointer parameter at a position.
    pub fn uses(mut self, position: usize, change: fn(&mut PointerUse)) -> Function {
        change(self.usage.pointers.entry(Holder::Param(position)).or_default());
        self
    }

    /// Declares a parameter as a variable-length array, with the names of its lengths.
    pub fn dimensions(mut self, position: usize, lengths: &[&str]) -> Function {
        let dimension = |&name: &&str| Brackets::Variable(Expr::Name(name.to_owned()));
        self.params[position].dimensions = lengths.iter().map(dimension).collect();
        self
    }

    pub fn with(mut self, change: impl FnOnce(&mut Function)) -> Function {
        change(&mut self);
        self
    }

    pub fn has_only_parameters(&self) -> bool {
        self.globals.is_empty() && self.stubs.is_empty() && !self.reads_stdin && !self.allocates
    }

    pub fn try_plan(&self) -> Result<Plan, PlanError> {
        planner::plan(&self.specification(&self.parts()))
    }

    /// Panics if there is any warning, so that no test passes for a clause that was left out.
    pub fn plan(&self) -> Plan {
        self.plan_after(&[])
    }

    /// The plan of a run that makes as many calls first as `before` has, each of any of those.
    pub fn plan_after(&self, before: &[&Function]) -> Plan {
        let mut plan = self.try_plan().unwrap();
        if !before.is_empty() {
            let parts: Vec<_> = before.iter().map(|function| function.parts()).collect();
            let outline = Outline { looping: Looping::Alone, ..Outline::default() };
            let specs = before
                .iter()
                .zip(&parts)
                .map(|(it, parts)| (outline.clone(), it.specification(parts)));
            plan =
                planner::add_calls(plan, Vec::new(), &Vec::from_iter(specs), before.len() as u64)
                    .unwrap();
        }
        assert!(plan.warnings.is_empty(), "{:?}", plan.warnings);
        plan
    }

    /// What a specification borrows.
    fn parts(&self) -> (Vec<Clause>, Evidence, Revisions) {
        let clauses = parse_clauses(&self.contract, &Default::default());
        let evidence = Evidence::gather(&self.usage, &[], &|_| None);
        (clauses.into_iter().map(Result::unwrap).collect(), evidence, Revisions::default())
    }

    fn specification<'a>(
        &'a self,
        (clauses, evidence, revisions): &'a (Vec<Clause>, Evidence, Revisions),
    ) -> Specification<'a> {
        let types = &self.types;
        let queues = (0..).zip(&self.stubs).map(|(id, (stub, ty))| Queue {
            stub,
            parameter: 0,
            id,
            types,
            ty: *ty,
            foreign: false,
        });
        Specification {
            subject: Subject { types, params: &self.params, globals: &self.globals },
            clauses,
            evidence,
            settings: &self.settings,
            callbacks: &[],
            undefined: &[],
            queues: queues.collect(),
            devices: const { &std::collections::BTreeMap::new() },
            registers: Vec::new(),
            turns: None,
            reads_stdin: self.reads_stdin,
            streams: StreamContent::Text,
            allocates: self.allocates,
            made: &[],
            links: &[],
            sizing: self.sizing,
            revisions,
        }
    }

    fn variable(&mut self, name: &str, ty: &Type, holder: Holder) -> Variable {
        self.usage.pointers.entry(holder).or_default().read = true;
        Variable { name: name.to_owned(), ty: self.declare(ty, None), declared_len: None }
    }

    fn declare(&mut self, ty: &Type, enclosing: Option<TypeId>) -> TypeId {
        match ty {
            Type::Basic(kind, size) => self.intern(kind.clone(), *size),
            Type::Pointer(to) => {
                let to = self.declare(to, enclosing);
                self.intern(Kind::Pointer { to, to_const: false }, 8)
            }
            Type::Array(of, len) => {
                let of = self.declare(of, enclosing);
                self.intern(Kind::Array { of, len: *len }, len.unwrap_or(0) * self.types[of].size)
            }
            Type::Struct(members) => self.record(members, false),
            Type::Union(members) => self.record(members, true),
            Type::Bits(of, _) => self.declare(of, enclosing),
            Type::Enclosing => enclosing.expect("a record is being declared"),
        }
    }

    /// It is packed, since nothing in a plan depends on alignment.
    fn record(&mut self, members: &[(&str, Type)], union: bool) -> TypeId {
        let id = TypeId(self.types.0.len() as u32);
        let spelling = format!("struct s{}", id.0);
        self.types.0.push(CType { spelling, size: 0, cast: false, bits: None, kind: Kind::Opaque });
        let (mut fields, mut end) = (Vec::new(), 0);
        for (name, member) in members {
            let (name, ty) = ((*name).to_owned(), self.declare(member, Some(id)));
            let bit_width = if let Type::Bits(_, width) = member { Some(*width) } else { None };
            let bit_offset = if union { 0 } else { end };
            end = end.max(bit_offset + bit_width.map_or(8 * self.types[ty].size, u64::from));
            self.usage.pointers.entry(Holder::Field(name.clone())).or_default().read = true;
            self.usage.members.insert(name.clone());
            fields.push(Field { name, ty, bit_offset, bit_width });
        }
        let record = &mut self.types.0[id.0 as usize];
        (record.size, record.kind) = (end.div_ceil(8), Kind::Record { union, fields });
        id
    }

    fn intern(&mut self, kind: Kind, size: u64) -> TypeId {
        let ty = CType { spelling: String::new(), size, cast: false, bits: None, kind };
        if !self.types.0.contains(&ty) {
            self.types.0.push(ty.clone());
        }
        TypeId(self.types.0.iter().position(|known| *known == ty).unwrap() as u32)
    }
}

pub fn values(json: &str) -> Values {
    serde_json::from_str(json).unwrap()
}

/// The input with these values, whether they meet the contract or not.
pub fn given(plan: &Plan, json: &str) -> Input {
    parse(plan, &values(json)).unwrap()
}

pub fn described(plan: &Plan, input: &Input) -> Values {
    describe(plan, input, &AllUsed)
}

/// Reads a value as the kind that a test expects, and panics if it is of another.
pub trait ReadValue {
    fn int(&self) -> i128;
    fn real(&self) -> f64;
    fn text(&self) -> &[u8];
    fn items(&self) -> &[Value];
    fn fields(&self) -> &Values;

    fn ints(&self) -> Vec<i128> {
        self.items().iter().map(Value::int).collect()
    }

    /// The number of its elements, in the type that it is compared with.
    fn count(&self) -> i128 {
        self.items().len() as i128
    }
}

impl ReadValue for Value {
    fn int(&self) -> i128 {
        let Value::Int(n) = self else { panic!("{self} is no integer") };
        *n
    }

    fn real(&self) -> f64 {
        let Value::Float(x) = self else { panic!("{self} is no real number") };
        *x
    }

    fn text(&self) -> &[u8] {
        let (Value::Text(bytes) | Value::Stream(bytes)) = self else { panic!("{self} is no text") };
        bytes
    }

    fn items(&self) -> &[Value] {
        let Value::List(items) = self else { panic!("{self} is no list") };
        items
    }

    fn fields(&self) -> &Values {
        let Value::Fields(fields) = self else { panic!("{self} is no record") };
        fields
    }
}

/// The calls that come before the one under test.
pub fn earlier_calls(plan: &Plan, input: &Input) -> Vec<GivenCall> {
    let Some(calls) = &plan.calls else { return Vec::new() };
    let given = |position: &Position| {
        let ((times, counting), call) =
            (calls.repeat(position, &input.values), position.call(&input.values));
        GivenCall {
            operation: position.index(&input.values),
            times,
            counting,
            values: describe_call(plan, call, input),
        }
    };
    calls.in_use(&input.values).iter().map(given).collect()
}
