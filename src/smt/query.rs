//! A question for the solver: can all these conditions hold at once?

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::operators::{Binary, Compare, Float, mask};
use super::terms::{Id, Node, Op, Range};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Debug, Default)]
pub struct Query {
    /// Declarations and assertions, in SMT-LIB.
    pub text: String,
    pub variables: Vec<u32>,
    pub has_floats: bool,
    /// A rough count of the gates of its circuit.
    pub gates: u64,
}

/// The nodes that a term is made of and that are not yet `seen`, each after its operands.
fn parts(nodes: &[Node], term: Id, seen: &mut FxHashSet<Id>) -> Vec<Id> {
    let (mut parts, mut open) = (Vec::new(), vec![term]);
    while let Some(id) = open.pop() {
        if seen.insert(id) {
            parts.push(id);
            open.extend(nodes[id as usize].op.operands());
        }
    }
    parts.sort_unstable();
    parts
}

/// What a term is made of.
pub struct Makeup {
    pub variables: Vec<u32>,
    pub nodes: usize,
    /// As for a [`Query`].
    pub gates: u64,
}

pub fn makeup(nodes: &[Node], term: Id) -> Makeup {
    let parts = parts(nodes, term, &mut FxHashSet::default());
    let variables = parts.iter().filter_map(|&id| match nodes[id as usize].op {
        Op::Variable(number) => Some(number),
        _ => None,
    });
    let gates = parts.iter().map(|&id| gates(nodes, id)).sum();
    Makeup { variables: variables.collect(), nodes: parts.len(), gates }
}

/// The positions of the constraints that share variables with `wanted`, directly or through each other.
/// Each is given by its variables. The rest cannot stand in the way, if they can hold at all.
pub fn related(wanted: &[u32], others: &[&[u32]]) -> Vec<usize> {
    let mut users = FxHashMap::<u32, Vec<usize>>::default();
    for (position, variables) in others.iter().enumerate() {
        variables.iter().for_each(|&variable| users.entry(variable).or_default().push(position));
    }
    let (mut open, mut found) = (wanted.to_vec(), BTreeSet::new());
    while let Some(variable) = open.pop() {
        for position in users.remove(&variable).unwrap_or_default() {
            if found.insert(position) {
                open.extend(others[position]);
            }
        }
    }
    found.into_iter().collect()
}

impl Query {
    /// Each constraint is a term of one bit, which must be set.
    pub fn of(nodes: &[Node], constraints: &[Id]) -> Query {
        let (mut writer, mut roots, mut seen) =
            (Writer::default(), String::new(), FxHashSet::default());
        for &holds in constraints {
            parts(nodes, holds, &mut seen).into_iter().for_each(|id| writer.add(nodes, id));
            let _ = write!(roots, " {}", writer.truth(holds));
        }
        let mut text = String::new();
        for (number, &(width, range)) in &writer.variables {
            let _ = write!(text, "(declare-const v{number} (_ BitVec {width}))");
            if range != Range::full(width) {
                let [lo, hi] = [range.lo, range.hi].map(|end| literal(end as u128, width));
                let _ = write!(roots, " (bvsle {lo} v{number}) (bvsle v{number} {hi})");
            }
        }
        let closing = ")".repeat(writer.bound);
        let _ = write!(text, "(assert {}(and true{roots}){closing})", writer.bindings);
        let (has_floats, gates) = (writer.has_floats, writer.gates);
        Query { text, variables: writer.variables.into_keys().collect(), has_floats, gates }
    }
}

/// How SMT-LIB has the value of a node.
#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Bits,
    Truth,
    Real,
}

#[derive(Default)]
struct Writer {
    /// A `let` for each node, still open, and how many those are.
    bindings: String,
    bound: usize,
    names: FxHashMap<Id, (String, Sort, u32)>,
    variables: BTreeMap<u32, (u32, Range)>,
    has_floats: bool,
    gates: u64,
}

fn literal(bits: u128, width: u32) -> String {
    format!("(_ bv{} {width})", bits & mask(width))
}

fn to_real(width: u32) -> &'static str {
    if width == 32 { "(_ to_fp 8 24)" } else { "(_ to_fp 11 53)" }
}

impl Writer {
    fn bits(&self, id: Id) -> String {
        match &self.names[&id] {
            (name, Sort::Bits, _) => name.clone(),
            (name, Sort::Truth, _) => format!("(ite {name} #b1 #b0)"),
            (name, Sort::Real, _) => format!("(fp.to_ieee_bv {name})"),
        }
    }

    fn truth(&self, id: Id) -> String {
        match &self.names[&id] {
            (name, Sort::Truth, _) => name.clone(),
            (name, ..) => format!("(= {name} #b1)"),
        }
    }

    fn real(&self, id: Id) -> String {
        match &self.names[&id] {
            (name, Sort::Real, _) => name.clone(),
            (name, _, width) => format!("({} {name})", to_real(*width)),
        }
    }

    fn add(&mut self, nodes: &[Node], id: Id) {
        let Node { op, width, range, .. } = nodes[id as usize];
        let (name, sort) = match op {
            Op::Constant(bits) | Op::Opaque(bits, _) => (literal(bits, width), Sort::Bits),
            Op::Variable(number) => {
                self.variables.insert(number, (width, range));
                (format!("v{number}"), Sort::Bits)
            }
            _ => {
                let (expression, sort) = self.expression(op, width);
                let _ = write!(self.bindings, "(let ((t{} {expression}))", self.bound);
                self.bound += 1;
                (format!("t{}", self.bound - 1), sort)
            }
        };
        self.names.insert(id, (name, sort, width));
        self.has_floats |= matches!(op, Op::Float(..)) && self.on_bits(op).is_none();
        self.gates += gates(nodes, id);
    }

    fn expression(&self, op: Op, width: u32) -> (String, Sort) {
        let added = |inner: Id| width - self.names[&inner].2;
        let bits = match op {
            Op::Binary(operator @ (Binary::And | Binary::Or | Binary::Xor), a, b) if width == 1 => {
                let name = binary_name(operator).trim_start_matches("bv");
                return (format!("({name} {} {})", self.truth(a), self.truth(b)), Sort::Truth);
            }
            Op::Compare(operator, a, b) => {
                let name = match operator {
                    Compare::Equal => "=",
                    Compare::Less => "bvult",
                    Compare::SignedLess => "bvslt",
                };
                return (format!("({name} {} {})", self.bits(a), self.bits(b)), Sort::Truth);
            }
            Op::Float(operator, a, b) => {
                return self
                    .on_bits(op)
                    .map_or_else(|| self.float(operator, a, b, width), |it| (it, Sort::Truth));
            }
            Op::Binary(operator, a, b) => {
                format!("({} {} {})", binary_name(operator), self.bits(a), self.bits(b))
            }
            Op::Extract(a, low) => {
                format!("((_ extract {} {low}) {})", low + width - 1, self.bits(a))
            }
            Op::ZeroExtend(a) => format!("((_ zero_extend {}) {})", added(a), self.bits(a)),
            Op::SignExtend(a) => format!("((_ sign_extend {}) {})", added(a), self.bits(a)),
            Op::Concat(a, b) => format!("(concat {} {})", self.bits(a), self.bits(b)),
            Op::Select(test, yes, no) => {
                format!("(ite {} {} {})", self.truth(test), self.bits(yes), self.bits(no))
            }
            Op::Constant(_) | Op::Variable(_) | Op::Opaque(..) => unreachable!("it has a name"),
        };
        (bits, Sort::Bits)
    }

    /// A comparison of floats that no arithmetic has made. Z3 is far quicker without its theory of them.
    fn on_bits(&self, op: Op) -> Option<String> {
        let Op::Float(operator @ (Float::Equal | Float::Less), a, b) = op else { return None };
        let ((a, Sort::Bits, width), (b, Sort::Bits, _)) = (&self.names[&a], &self.names[&b])
        else {
            return None;
        };
        let infinity =
            if *width == 32 { f32::INFINITY.to_bits().into() } else { f64::INFINITY.to_bits() };
        let [zero, infinity, unsigned] =
            [0, infinity.into(), mask(width - 1)].map(|it| literal(it, *width));
        let [x, y] = [a, b].map(|it| format!("(bvand {it} {unsigned})"));
        let are_zeros = format!("(and (= {x} {zero}) (= {y} {zero}))");
        let holds = match operator {
            Float::Equal => format!("(or (= {a} {b}) {are_zeros})"),
            _ => format!(
                "(not {are_zeros}) (ite (and (bvslt {a} {zero}) (bvslt {b} {zero})) (bvult {b} {a}) (bvslt {a} {b}))"
            ),
        };
        Some(format!("(and (bvule {x} {infinity}) (bvule {y} {infinity}) {holds})"))
    }

    fn float(&self, operator: Float, a: Id, b: Id, width: u32) -> (String, Sort) {
        let (x, y) = (self.real(a), self.real(b));
        let expression = match operator {
            Float::Equal => return (format!("(fp.eq {x} {y})"), Sort::Truth),
            Float::Less => return (format!("(fp.lt {x} {y})"), Sort::Truth),
            Float::ToSigned => return (format!("((_ fp.to_sbv {width}) RTZ {x})"), Sort::Bits),
            Float::ToUnsigned => return (format!("((_ fp.to_ubv {width}) RTZ {x})"), Sort::Bits),
            Float::Add => format!("(fp.add RNE {x} {y})"),
            Float::Subtract => format!("(fp.sub RNE {x} {y})"),
            Float::Multiply => format!("(fp.mul RNE {x} {y})"),
            Float::Divide => format!("(fp.div RNE {x} {y})"),
            Float::SquareRoot => format!("(fp.sqrt RNE {x})"),
            Float::Floor => format!("(fp.roundToIntegral RTN {x})"),
            Float::Ceiling => format!("(fp.roundToIntegral RTP {x})"),
            Float::Truncate => format!("(fp.roundToIntegral RTZ {x})"),
            Float::Resize => format!("({} RNE {x})", to_real(width)),
            Float::FromSigned => format!("({} RNE {})", to_real(width), self.bits(a)),
            Float::FromUnsigned => {
                format!("({} RNE ((_ zero_extend 1) {}))", to_real(width), self.bits(a))
            }
        };
        (expression, Sort::Real)
    }
}

fn binary_name(operator: Binary) -> &'static str {
    match operator {
        Binary::Add => "bvadd",
        Binary::Subtract => "bvsub",
        Binary::Multiply => "bvmul",
        Binary::Divide => "bvudiv",
        Binary::SignedDivide => "bvsdiv",
        Binary::Remainder => "bvurem",
        Binary::SignedRemainder => "bvsrem",
        Binary::ShiftLeft => "bvshl",
        Binary::ShiftRight => "bvlshr",
        Binary::SignedShiftRight => "bvashr",
        Binary::And => "bvand",
        Binary::Or => "bvor",
        Binary::Xor => "bvxor",
    }
}

/// Multiplying and dividing take an adder for each bit.
fn gates(nodes: &[Node], id: Id) -> u64 {
    use Binary::*;
    let Node { op, width, .. } = nodes[id as usize];
    let width = u64::from(op.operands().map(|it| nodes[it as usize].width).fold(width, u32::max));
    match op {
        Op::Float(Float::Equal | Float::Less | Float::Resize, ..) => 8 * width,
        Op::Float(Float::Divide | Float::SquareRoot, ..) => 16 * width * width,
        Op::Binary(Divide | SignedDivide | Remainder | SignedRemainder, ..) | Op::Float(..) => {
            3 * width * width
        }
        Op::Binary(Multiply, ..) => width * width,
        Op::Binary(Add | Subtract, ..) => 3 * width,
        Op::Binary(..) | Op::Compare(..) | Op::Select(..) => width,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constraints_are_related_through_each_other() {
        assert_eq!(related(&[1], &[&[3, 4], &[2, 3], &[7], &[1, 2], &[]]), [0, 1, 3]);
    }
}
