//! What stands for assembly that the host cannot run. `kpath_host.c` follows the same rules for the
//! exported tests, from the text in C where this has that of the IR.

/// How the name begins of a stub that stands for assembly.
pub const PREFIX: &str = "asm_";
/// Enough for an instruction and its register.
const WORDS: usize = 3;

/// The name of the stub for a statement: its first words, without its operands. One with no text needs none.
pub fn stub_name(template: &str) -> Option<String> {
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let (mut words, mut before) = (Vec::new(), b' ');
    for part in template.as_bytes().chunk_by(|a, b| is_word(*a) && is_word(*b)) {
        if part[0].is_ascii_alphabetic() && !b"%$[:{(".contains(&before) {
            words.push(String::from_utf8_lossy(part).to_lowercase());
        }
        before = part[0];
    }
    words.truncate(WORDS);
    (!template.trim().is_empty()).then(|| format!("{PREFIX}{}", words.join("_")))
}

/// How many of the operands in LLVM's constraints are outputs in registers, outputs in memory, and inputs.
pub fn operands(constraints: &str) -> [usize; 3] {
    let mut counts = [0; 3];
    for constraint in
        constraints.split(',').filter(|it| !it.is_empty() && !it.starts_with(['~', '!']))
    {
        let is_output = constraint.starts_with('=');
        counts[if is_output { usize::from(constraint.contains('*')) } else { 2 }] += 1;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_the_same_for_the_text_in_c_and_in_the_ir() {
        for (in_c, in_ir, name) in [
            ("cpsid i", "cpsid i", "asm_cpsid_i"),
            (" MRS %0, ipsr\n", " MRS $0, ipsr\n", "asm_mrs_ipsr"),
            ("ldrex %w[to], [%1]", "ldrex ${0:w}, [$1]", "asm_ldrex"),
            ("push {r4}; mov r0, #0x10; isb", "push $(r4$); mov r0, #0x10; isb", "asm_push_mov_r0"),
        ] {
            assert_eq!([in_c, in_ir].map(|it| stub_name(it).unwrap()), [name; 2]);
        }
        assert_eq!(stub_name(" \n"), None);
    }
}
