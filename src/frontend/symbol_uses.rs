//! What a unit does with the addresses of the data that it only declares.

#![allow(non_upper_case_globals)]

use std::collections::{BTreeSet, HashMap, HashSet};

use clang_sys::*;

use super::libclang::Cursor;
use super::terms::uncast;
use crate::contract::names::words;

const STARTS: [&str; 5] = ["start", "begin", "base", "bottom", "first"];
const ENDS: [&str; 5] = ["end", "stop", "limit", "top", "last"];
/// No one writes a deeper address.
const MOST_LEVELS: usize = 8;

#[derive(Debug, Default)]
pub struct SymbolUses {
    /// Pairs whose addresses are compared or subtracted, the lower one first.
    pub ordered: BTreeSet<(String, String)>,
    /// Those of which `&` is taken, and those that are named in any other way.
    pub addressed: BTreeSet<String>,
    pub accessed: BTreeSet<String>,
}

/// A symbol that an address is computed from.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Base {
    name: String,
    /// The address has been through a variable.
    is_cursor: bool,
}

/// By the identity of a variable or member, the symbols whose addresses it is given.
type Cursors = HashMap<usize, BTreeSet<String>>;

/// `roots` are the unit's functions and globals.
pub fn uses(roots: &[Cursor<'_>]) -> SymbolUses {
    let nodes =
        Vec::from_iter(roots.iter().flat_map(|&root| [root].into_iter().chain(root.descendants())));
    let (mut uses, mut cursors, mut under_ampersand) =
        (SymbolUses::default(), Cursors::new(), HashSet::new());
    for &node in &nodes {
        let assigned = match (node.kind(), &node.operands()[..]) {
            (CXCursor_VarDecl, &[.., value]) => Some((node, value)),
            (CXCursor_BinaryOperator, &[place, value])
                if node.binary_operator() == CXBinaryOperator_Assign =>
            {
                place.bare().referenced().zip(Some(value))
            }
            (CXCursor_UnaryOperator, &[operand])
                if node.unary_operator() == CXUnaryOperator_AddrOf =>
            {
                under_ampersand.insert(operand.bare().expression_identity());
                None
            }
            (CXCursor_DeclRefExpr, _) => {
                let is_addressed = under_ampersand.contains(&node.expression_identity());
                if is_addressed { &mut uses.addressed } else { &mut uses.accessed }
                    .extend(symbol(node));
                None
            }
            _ => None,
        };
        if let Some((variable, value)) = assigned {
            let bases = bases(value, &cursors, MOST_LEVELS).into_iter().map(|base| base.name);
            cursors.entry(variable.identity()).or_default().extend(bases);
        }
    }
    for node in nodes.iter().filter(|node| node.kind() == CXCursor_BinaryOperator) {
        let operator = node.binary_operator();
        let relates = operator == CXBinaryOperator_Sub
            || (CXBinaryOperator_LT..=CXBinaryOperator_NE).contains(&operator);
        let (true, &[left, right]) = (relates, &node.operands()[..]) else { continue };
        for left in bases(left, &cursors, MOST_LEVELS) {
            for right in
                bases(right, &cursors, MOST_LEVELS).into_iter().filter(|it| it.name != left.name)
            {
                let [lower, higher] = in_order(left.clone(), operator, right);
                if !uses.ordered.contains(&(higher.clone(), lower.clone())) {
                    uses.ordered.insert((lower, higher));
                }
            }
        }
    }
    uses
}

/// A test may as well be the one that ends a loop, so its direction counts only where nothing else tells.
fn in_order(left: Base, operator: CXBinaryOperatorKind, right: Base) -> [String; 2] {
    let by_name = |Base { name, .. }: &Base| {
        let words = words(name);
        let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
        match (has(&STARTS), has(&ENDS)) {
            (false, false) => i8::from(name.starts_with("_e")) - i8::from(name.starts_with("_s")),
            (starts, ends) => i8::from(ends) - i8::from(starts),
        }
    };
    let is_reversed = match operator {
        _ if by_name(&left) * by_name(&right) < 0 => by_name(&left) > 0,
        CXBinaryOperator_Sub => true,
        _ if left.is_cursor != right.is_cursor => right.is_cursor,
        _ => matches!(operator, CXBinaryOperator_GT | CXBinaryOperator_GE),
    };
    if is_reversed { [right.name, left.name] } else { [left.name, right.name] }
}

fn symbol(name: Cursor<'_>) -> Option<String> {
    let variable = name.referenced().filter(|it| it.kind() == CXCursor_VarDecl)?;
    (variable.is_declared_extern() && variable.definition().is_none()).then(|| variable.name())
}

fn bases(value: Cursor<'_>, cursors: &Cursors, levels: usize) -> Vec<Base> {
    let (node, Some(levels)) = (uncast(value), levels.checked_sub(1)) else { return Vec::new() };
    let itself = |name| Vec::from_iter(symbol(name).map(|name| Base { name, is_cursor: false }));
    let below = |operand| bases(operand, cursors, levels);
    match (node.kind(), &node.operands()[..]) {
        (CXCursor_DeclRefExpr, _) if node.ty().is_array() => itself(node),
        (CXCursor_DeclRefExpr | CXCursor_MemberRefExpr, _) => {
            let names =
                node.referenced().and_then(|it| cursors.get(&it.identity())).into_iter().flatten();
            names.map(|name| Base { name: name.clone(), is_cursor: true }).collect()
        }
        (CXCursor_UnaryOperator, &[operand]) => match (node.unary_operator(), operand.bare()) {
            (CXUnaryOperator_AddrOf, place) if place.kind() == CXCursor_DeclRefExpr => {
                itself(place)
            }
            (CXUnaryOperator_AddrOf, place) if place.kind() == CXCursor_ArraySubscriptExpr => {
                below(place.operands()[0])
            }
            (CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec, _) => below(operand),
            _ => Vec::new(),
        },
        (CXCursor_BinaryOperator, &[left, right]) => match node.binary_operator() {
            CXBinaryOperator_Add | CXBinaryOperator_And => [below(left), below(right)].concat(),
            // The difference of two addresses is a length.
            CXBinaryOperator_Sub if below(right).is_empty() => below(left),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
