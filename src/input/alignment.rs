//! Makes the alignment of arrays an input, for code that looks at addresses.

use super::assumption::Assumption;
use super::domain::Domain;
use super::plan::{Layout, Plan, Pointee, Root, RootKind, Shape, Slot, SlotRole};
use crate::model::value::{INPUT_ALIGNMENT, offset_key};

/// How far past an aligned address an array may start, by the size of its elements. Code aligns
/// itself to a word or to a vector of 16 bytes.
fn offsets(element_size: u64) -> Option<Domain> {
    match element_size {
        1 => Some(Domain::up_to(15)),
        2 => Some(Domain::OneOf(&[0, 2, 4, 6, 8, 10, 12, 14])),
        4 => Some(Domain::OneOf(&[0, 4, 8, 12])),
        8 => Some(Domain::OneOf(&[0, 8])),
        _ => None,
    }
}

/// Adds an offset for each array of numbers that a parameter or a global leads to.
pub fn add_offsets(plan: &mut Plan) {
    let mut arrays = Vec::new();
    for root in &plan.roots {
        if matches!(root.kind, RootKind::Param(_) | RootKind::Global { .. }) {
            find_arrays(&root.shape, &mut arrays);
        }
    }
    for (object, array) in arrays {
        let (info, array) = (&mut plan.objects[object], &plan.arrays[array]);
        let can_move = array.lens.len() == 1 && !info.is_cast;
        let Some(domain) = offsets(array.layout.size()).filter(|_| can_move) else { continue };
        let (slot, layout) = (plan.slots.len(), Layout::Int { size: 1, signed: false });
        plan.slots.push(Slot { domain, role: SlotRole::Choice, is_leading: false });
        info.offset = Some(slot);
        plan.roots.push(Root {
            name: offset_key(&info.in_c),
            kind: RootKind::Offset { object },
            shape: Shape::Number { slot, layout, high: None },
        });
    }
    if plan.has_offsets() {
        plan.assumptions.push(Assumption::simplification(format!(
            "arrays start under 16 bytes past a multiple of {INPUT_ALIGNMENT}, and are as aligned as accesses, assertions and `free` need"
        )));
    }
}

/// Adds the arrays of numbers behind a shape's pointers to `found`, as an object's id and an array's index.
fn find_arrays(shape: &Shape, found: &mut Vec<(usize, usize)>) {
    match shape {
        Shape::Record(members) | Shape::Union { members, .. } => {
            members.iter().for_each(|member| find_arrays(&member.shape, found))
        }
        Shape::Items { items, .. } => items.iter().for_each(|item| find_arrays(item, found)),
        Shape::Pointer { pointee, .. } => {
            let Pointee::Object { id, shape, .. } = pointee.separate() else { return };
            match **shape {
                Shape::Numbers(array) => found.push((*id, array)),
                _ => find_arrays(shape, found),
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;

    #[test]
    fn an_offset_is_described_only_with_its_array_and_keeps_elements_aligned() {
        let params = [("a", pointer(INT)), ("s", pointer(CHAR))];
        let contract = r"a == \null || \valid(a + (0 .. 1)); valid_string(s)";
        let mut plan = Function::new(&params, contract).plan();
        add_offsets(&mut plan);
        let read_back = |json| described(&plan, &given(&plan, json));
        let both = r#"{"a": [1, 2], "s": "x", "a % 64": 8, "s % 64": 3}"#;
        assert_eq!(read_back(both), values(both));
        let neither = read_back(r#"{"a": null, "s": "x", "a % 64": 8}"#);
        assert_eq!(neither, values(r#"{"a": null, "s": "x"}"#));
        assert!(!given(&plan, r#"{"a": [1, 2], "s": "", "a % 64": 2}"#).meets(&plan));
    }
}
