//! Finds the devices that a source names by their addresses, and what it calls them.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use super::libclang::Cursor;
use super::text::readable;
use super::types::TypeTable;
use super::volatile::{constant_address, is_registers};
use crate::model::ctype::TypeId;

/// A longer expression is no name for a test to repeat on each line.
const LONGEST_NAME: usize = 48;

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub name: String,
    /// The name stands for a pointer to it, and not for itself.
    pub is_pointer: bool,
    pub address: u64,
    pub ty: TypeId,
}

/// Those below a function's body or a global's declaration, each once.
pub fn below(root: Cursor<'_>, table: &mut TypeTable) -> Vec<Device> {
    let mut devices: Vec<Device> = Vec::new();
    if !root.descendants().into_iter().any(|node| address_of(node).is_some()) {
        return devices;
    }
    let (mut open, mut path) = (vec![(root, 0)], Vec::new());
    while let Some((node, depth)) = open.pop() {
        path.truncate(depth);
        path.push(node);
        let Some(address) = address_of(node) else {
            open.extend(node.children().into_iter().rev().map(|child| (child, depth + 1)));
            continue;
        };
        let ty = table.add(node.ty().element(), "0");
        if devices.iter().all(|known| (known.address, known.ty) != (address, ty)) {
            let (name, is_pointer) = name(&path).unwrap_or((format!("{address:#x}"), true));
            devices.push(Device { name, is_pointer, address, ty });
        }
    }
    devices
}

fn address_of(node: Cursor<'_>) -> Option<u64> {
    let to = (node.kind() == CXCursor_CStyleCastExpr).then(|| node.ty().element())?;
    let address = constant_address(node)?;
    let has_registers = || to.fields().iter().any(|field| is_registers(field.ty()));
    (is_registers(to) || has_registers()).then_some(address)
}

/// `path` leads down to a cast. The name is the macro or the variable that stands for the cast, or
/// for what it points to, or else its text.
fn name(path: &[Cursor<'_>]) -> Option<(String, bool)> {
    let (cast, above) = path.split_last()?;
    let is_wrapper =
        |it: &&Cursor<'_>| [CXCursor_ParenExpr, CXCursor_UnexposedExpr].contains(&it.kind());
    let mut above = above.iter().rev().filter(|it| !is_wrapper(it));
    let mut parent = *above.next()?;
    let in_macro = macro_around(*cast);
    if parent.kind() == CXCursor_VarDecl && in_macro.is_none() {
        return Some((parent.name(), true));
    }
    let is_followed = parent.unary_operator() == CXUnaryOperator_Deref
        && in_macro.is_some()
        && macro_around(parent) == in_macro;
    if is_followed {
        parent = *above.next()?;
    }
    // Within another macro, every node has the text of that macro's use.
    let text = readable(cast.text()).split_whitespace().collect::<Vec<_>>().join(" ");
    let is_own = parent.text() != cast.text()
        && (1..=LONGEST_NAME).contains(&text.len())
        && text.matches('(').count() == text.matches(')').count()
        && !text.contains(['"', '\'', '\\', '/', '#']);
    let name = match in_macro {
        Some(_) if is_own => text,
        Some((name, has_parameters)) => Some(name).filter(|_| !has_parameters)?,
        None => is_own.then(|| format!("({text})"))?,
    };
    Some((name, !is_followed))
}

/// The macro in whose definition a node starts, and whether that has parameters.
fn macro_around(node: Cursor<'_>) -> Option<(String, bool)> {
    let place = node.start().spelled();
    let before = &place.content[..place.offset];
    let is_continued = |end: usize| before[..end].trim_ascii_end().ends_with(b"\\");
    let start = memchr::memrchr_iter(b'\n', before).find(|&end| !is_continued(end));
    let line = readable(&before[start.map_or(0, |end| end + 1)..]);
    let rest =
        line.trim_start().strip_prefix('#')?.trim_start().strip_prefix("define")?.trim_start();
    let end = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
    Some((rest[..end].to_owned(), rest[end..].starts_with('(')))
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::function;

    #[test]
    fn a_device_has_the_name_that_the_source_gives_it() {
        let macros = "typedef struct { volatile int A; int RESERVED0[2]; volatile int B; } block;
            #define PORT ((block *)(0x4000 + 0x100))
            #define TICK \\\n (*(volatile int *)0x4200)
            #define REG(address) (*(volatile int *)(address))
            #define MODE REG(0x4300)
            #define SET(what) ((what) |= 1)
            #define BOTH() (PORT->A = TICK)
            #define HIDDEN() (MODE = 1)\n";
        for (body, expected) in [
            ("PORT->A = 1;", &[("PORT", true)][..]),
            ("SET(PORT->B);", &[("PORT", true)]),
            ("TICK = MODE;", &[("TICK", false), ("MODE", false)]),
            ("BOTH();", &[("PORT", true), ("TICK", false)]),
            ("HIDDEN();", &[("0x4300", true)]),
            ("block *uart = (block *)0x4400;", &[("uart", true)]),
            ("*(int *)0x4500 = *(volatile int *)0;", &[]),
        ] {
            let found = function(&format!("{macros} void f(void) {{ {body} }}")).devices;
            let found = Vec::from_iter(found.iter().map(|it| (&*it.name, it.is_pointer)));
            assert_eq!(found, expected, "{body}");
        }
    }
}
