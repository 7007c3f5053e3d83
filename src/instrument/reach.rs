//! Sums up what each function and variable adds to the reach of a call: the stubs and externals that
//! it needs, whether it can fault, and the constants that are worth trying as inputs.

use std::ops::Range;

use super::ir::{Node, Opcode, ValueClass};
use super::program::Reach;
use crate::frontend::glue::STUB_PREFIX;
use crate::model::library;

/// A longer string is a message, not something that input is compared with.
const LONGEST_WORD: usize = 24;
/// Adding up to this much moves a counter or an index. Small inputs are tried anyway.
const LARGEST_SMALL_OFFSET: u64 = 8;
/// From tab to `~`. Such an argument may be a character to look for, as in `strchr(s, ',')`.
const CHARACTERS: Range<i64> = 9..127;
/// The functions of `<fenv.h>` start with one of these.
const FENV_FUNCTIONS: [&str; 9] = [
    "feclear",
    "fedisable",
    "feenable",
    "feget",
    "fehold",
    "feraise",
    "feset",
    "fetest",
    "feupdate",
];
/// Parts of the names of the instructions and intrinsics that use the floating-point environment.
const FENV_INSTRUCTIONS: [&str; 9] =
    ["mxcsr", "ldcw", "stsw", "ldenv", "stenv", "clex", "init", "rstor", "et.rounding"];

/// What one function or variable adds to the reach of all that come to it.
pub fn summary(node: Node<'_>) -> Reach {
    let mut reach = Reach::default();
    let name = node.name();
    if let Some(stub) = name.strip_prefix(STUB_PREFIX) {
        reach.stubs.insert(stub.to_owned());
        reach.can_fault = library::find(stub).is_some_and(|function| function.has_effects());
    } else if node.is_declaration() {
        reach.uses_float_environment = match name.strip_prefix("llvm.") {
            Some(intrinsic) => names_fenv_instruction(intrinsic),
            None => FENV_FUNCTIONS.iter().any(|start| name.starts_with(start)),
        };
        reach
            .externals
            .extend((!name.starts_with("llvm.") && !name.starts_with("__ubsan")).then_some(name));
    } else if node.is_variable() {
        // An assertion's texts are no words of the input, and one is the file's path on this machine.
        let asserts =
            |user: &Node<'_>| user.callee_name().is_some_and(|it| it.starts_with("__assert"));
        let is_word = node.is_read_only() && !node.users().iter().all(asserts);
        let text = node.initializer().and_then(Node::string).filter(|_| is_word);
        let word =
            text.map(|text| text.split(|&byte| byte == 0).next().unwrap_or_default().to_vec());
        reach.strings.extend(
            word.map(|word| instance_of(&word))
                .filter(|word| (1..=LONGEST_WORD).contains(&word.len())),
        );
    } else if !name.starts_with("__kpath") {
        let is_called =
            |user: &Node<'_>| user.callee() == Some(node) && !user.arguments().contains(&node);
        // A function whose address is taken may be called through a pointer.
        reach.hidden_choices = !node.users().iter().all(is_called);
        node.all_instructions()
            .into_iter()
            .for_each(|instruction| note_instruction(instruction, &mut reach));
    }
    reach
}

/// Whether it is a weak definition, a variable in a section of its own such as `.noinit`, or a volatile constant.
pub fn is_replaceable(node: Node<'_>) -> bool {
    fn is_read_as_volatile(address: Node<'_>) -> bool {
        let leads_on =
            |user: Node<'_>| user.is(Opcode::LLVMGetElementPtr) && is_read_as_volatile(user);
        address.users().into_iter().any(|user| user.is_volatile() || leads_on(user))
    }
    let is_special =
        || node.section().is_some() || (node.is_read_only() && is_read_as_volatile(node));
    !node.is_declaration() && (node.is_weak() || (node.is_variable() && is_special()))
}

fn names_fenv_instruction(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    FENV_INSTRUCTIONS.iter().any(|part| text.contains(part))
}

/// Text that a `scanf` format accepts: each conversion becomes a digit.
fn instance_of(format: &[u8]) -> Vec<u8> {
    let mut parts = format.split(|&byte| byte == b'%');
    let mut text = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let letter = part.iter().position(|byte| {
            *byte == b']' || (byte.is_ascii_alphabetic() && !b"hlLzjt".contains(byte))
        });
        text.push(b'1');
        text.extend(&part[letter.map_or(0, |at| at + 1)..]);
    }
    text
}

fn note_instruction(instruction: Node<'_>, reach: &mut Reach) {
    use Opcode::*;
    let Some(opcode) = instruction.opcode() else { return };
    let is_local = |address: Node<'_>| address.is(LLVMAlloca);
    reach.can_fault |= match opcode {
        LLVMLoad => !is_local(instruction.operand(0)),
        LLVMStore => !is_local(instruction.operand(1)),
        LLVMCall => instruction
            .callee()
            .is_some_and(|callee| !callee.is_function() || callee.is_declaration()),
        LLVMSDiv | LLVMUDiv | LLVMSRem | LLVMURem => true,
        _ => false,
    };
    // `x - 1000` is zero, or overflows, where x is near that constant.
    let checked = instruction.callee_name().is_some_and(|name| name.contains(".with.overflow"));
    if checked
        || (matches!(opcode, LLVMAdd | LLVMSub | LLVMXor) && !instruction.is_sanitizer_code())
    {
        let constants = instruction
            .operands()
            .into_iter()
            .filter_map(Node::int)
            .filter(|n| n.unsigned_abs() > LARGEST_SMALL_OFFSET);
        reach.offsets.extend(constants.flat_map(|n| [n, n.wrapping_neg()]));
    }
    if instruction.is_sanitizer_code() {
        return;
    }
    reach.instructions += 1;
    note_device_use(instruction, reach);
    match opcode {
        LLVMICmp | LLVMFCmp | LLVMSwitch | LLVMAnd => {
            reach.integers.extend(instruction.operands().into_iter().filter_map(Node::int));
            reach.reals.extend(instruction.operands().into_iter().filter_map(Node::real));
        }
        LLVMIndirectBr | LLVMCallBr => reach.hidden_choices = true,
        LLVMCall => {
            reach.calls_pointers |= instruction.calls_a_pointer();
            let assembly = instruction.callee().and_then(Node::assembly);
            reach.uses_float_environment |= assembly.is_some_and(|t| names_fenv_instruction(&t));
            let bytes = instruction
                .arguments()
                .into_iter()
                .filter_map(Node::int)
                .filter(|n| CHARACTERS.contains(n));
            reach.integers.extend(bytes);
        }
        _ => {}
    }
}

fn note_device_use(instruction: Node<'_>, reach: &mut Reach) {
    let operands = instruction.operands();
    for made in operands.iter().map(|it| it.base()).filter(|it| it.is(Opcode::LLVMIntToPtr)) {
        reach.makes_addresses = true;
        reach.addresses.extend(made.operand(0).int().map(|address| address as u64));
    }
    let is_bulk = |name: String| name.starts_with("llvm.memset") || name == "free";
    let addresses = match instruction.opcode() {
        Some(Opcode::LLVMStore) => &operands[1..],
        Some(Opcode::LLVMCall) => &operands[..operands.len() - 1],
        _ => &operands[..],
    };
    if addresses.iter().any(|it| it.class() == ValueClass::Pointer && !it.is_in_variable()) {
        reach.accesses_volatile |= instruction.is_volatile();
        reach.needs_memory |= instruction.is_atomic()
            || instruction.callee_name().is_some_and(is_bulk)
            || instruction.callee().is_some_and(Node::is_inline_assembly);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;

    #[test]
    fn a_reach_has_its_function_first_then_its_callees_stubs_and_externals() {
        let sample = Sample::of(
            "unsigned long strlen(const char *); int sensor(void);
         static int leaf(char *s) { return strlen(s); }
         int other(void) { return 0; }
         int middle(char *s) { return leaf(s) + sensor(); }
         int f(char *s) { return middle(s); }",
        );
        let reach = sample.reach("f");
        let names =
            reach.routines.iter().map(|&routine| &sample.program.routines[routine].routine.name);
        assert_eq!(Vec::from_iter(names), ["f", "leaf", "middle"]);
        assert_eq!(Vec::from_iter(&reach.stubs), ["sensor"]);
        assert!(reach.externals.contains("strlen") && !reach.externals.contains("sensor"));
        assert!(sample.reach("other").stubs.is_empty());
    }

    #[test]
    fn pointers_to_functions_and_labels_are_hidden_choices() {
        let sample = Sample::of(
            "static void target(void) {} static void callee(void) {}
         void (*table[])(void) = {target};
         void by_pointer(int i) { table[i](); }
         void by_label(int i) { static void *to[] = {&&a, &&b}; goto *to[i]; a: b:; }
         void direct(void) { callee(); }",
        );
        let functions = ["by_pointer", "by_label", "direct"];
        assert_eq!(functions.map(|f| sample.reach(f).hidden_choices), [true, true, false]);
        assert_eq!(functions.map(|f| sample.reach(f).calls_pointers), [true, false, false]);
    }

    #[test]
    fn only_code_that_depends_on_values_can_fault() {
        let sample = Sample::of(
            "int compares(int a) { return a < 1; }
         int loads(int *p) { return *p; }
         unsigned divides(unsigned a) { return 1 / a; }
         int adds(int a) { return a + 1; }",
        );
        let can_fault = ["compares", "loads", "divides", "adds"].map(|f| sample.reach(f).can_fault);
        assert_eq!(can_fault, [false, true, true, true]);
    }

    #[test]
    fn constants_that_input_is_compared_with_are_collected() {
        let sample = Sample::of(
            r#"#include <assert.h>
           int strcmp(const char *, const char *);
           int f(int a, double d, char *s) {
               assert(s);
               return a - 1000 == 77 || a + 1 == 77 || d > 2.5 || strcmp(s, "key")
                   || strcmp(s, "a message that is too long to be a keyword");
           }"#,
        );
        let reach = sample.reach("f");
        assert!(reach.integers.contains(&77));
        assert_eq!(reach.offsets, [-1000, 1000].into());
        assert_eq!(reach.reals, [2.5]);
        assert_eq!(reach.strings, [b"key".to_vec()].into());
    }

    #[test]
    fn a_format_becomes_text_that_it_accepts() {
        assert_eq!(instance_of(b"x=%ld,%5s;%[0-9]!"), b"x=1,1;1!");
    }
}
