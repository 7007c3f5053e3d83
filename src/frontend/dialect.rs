//! Makes clang accept the C of IAR, Keil and gcc for ARM, guided by its errors.
//!
//! Keywords and intrinsics become macros, which the exported tests get too. What no macro can mend is
//! patched here, and by `kpath_host.c` for those tests.

use super::flags;
use super::libclang::{FilePosition, SyntaxTree};
use super::text::{Patch, Text};
use crate::model::source::{ANY_ALIGNMENT, Source};

/// They place code or data, or choose how a function is called, and so mean nothing on the host.
const IGNORED: &str = "__no_init __ramfunc __root __task __irq __fiq __swi __interrupt __nested \
    __monitor __arm __thumb __interwork __stackless __intrinsic __absolute __no_alloc __ro_placement \
    __pure __softfp __value_in_regs __writeonly __flash __eeprom __far __near __huge \
    __cmse_nonsecure_entry __cmse_nonsecure_call __nounwind __naked __little_endian \
    __declspec(what) __svc(number) __svc_indirect(number)";
/// It says the attribute twice, by which `kpath_host.c` tells it from one that the source has itself.
const PACKED: &str = "__packed=__attribute__((__packed__,__packed__))";
const KEYWORDS: [&str; 9] = [
    PACKED,
    "__weak=__attribute__((__weak__))",
    "__noreturn=__attribute__((__noreturn__))",
    "__align(bytes)=__attribute__((__aligned__(bytes)))",
    "__ALIGNOF__=__alignof__",
    "__forceinline=__inline__",
    "__int64=long long",
    "__istate_t=unsigned",
    "asm=__asm__",
];
/// Attributes that x86 has too, with other rules. Under another name they are ignored.
const ATTRIBUTES: [&str; 2] = ["interrupt", "__interrupt__"];
/// The intrinsics that only compute, with their names in CMSIS and in ACLE.
const COMPUTED: [(&str, &str); 5] = [
    ("__CLZ __clz", "(x)=({ unsigned __v = (x); __v ? __builtin_clz(__v) : 32; })"),
    ("__REV __rev", "(x)=__builtin_bswap32(x)"),
    ("__REV16 __rev16", "(x)=({ unsigned __v = __builtin_bswap32(x); __v >> 16 | __v << 16; })"),
    ("__REVSH __revsh", "(x)=((short)__builtin_bswap16(x))"),
    (
        "__ROR __ror",
        "(x,n)=({ unsigned __v = (x), __n = (n); __v >> (__n & 31) | __v << (-__n & 31); })",
    ),
];
/// The others are stubs, with these prototypes. A name that ends in `_` stands for all that start so.
const STUBBED: [(&str, &str); 8] = [
    (
        "__disable_interrupt __enable_interrupt __enable_irq __enable_fiq __disable_fault_irq \
         __enable_fault_irq __no_operation __nop __NOP __wfi __WFI __wfe __WFE __sev __SEV __yield \
         __DSB __DMB __ISB __CLREX __clrex __schedule_barrier __force_stores __memory_changed",
        "void NAME(void)",
    ),
    ("__dsb __dmb __isb __breakpoint __BKPT __set_ __builtin_arm_set_", "void NAME(unsigned)"),
    ("__disable_irq __disable_fiq", "int NAME(void)"),
    ("__get_ __current_sp __current_pc __return_address __builtin_arm_get_", "unsigned NAME(void)"),
    ("__RBIT __rbit", "unsigned NAME(unsigned)"),
    ("__SSAT __ssat __USAT __usat __QADD __qadd __QSUB __qsub", "int NAME(int, int)"),
    ("__LDREX __LDREXW __ldrex", "unsigned NAME(const volatile void *)"),
    ("__STREX __STREXW __strex", "unsigned NAME(unsigned, volatile void *)"),
];
/// The headers that declare those. They are read as empty.
const HEADERS: [&str; 4] = ["intrinsics.h", "arm_compat.h", "arm_acle.h", "iccarm_builtin.h"];

/// An attribute may have arguments, so it cannot be defined away. Compilers ignore one that they do not know.
const UNKNOWN_ATTRIBUTE: &str = "kpath_ignored";

/// Mends what it can of a tree's errors. Returns whether that has changed anything.
pub fn adapt(tree: &SyntaxTree, source: &mut Source, text: &mut Text) -> bool {
    let (flags, patches) = (source.flags.len(), text.patches.len());
    for (message, place) in tree.errors() {
        let (spelled, in_file) = (place.spelled(), place.in_file());
        let quoted = Vec::from_iter(message.split('\'').skip(1).step_by(2));
        let lines = [&spelled, &in_file].map(|it| String::from_utf8_lossy(line_of(it).1));
        let words =
            lines.iter().flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let keywords = words.chain(quoted.iter().copied()).filter_map(keyword);
        let mut found = Vec::from_iter(operand(&message, &spelled).or_else(|| placement(&spelled)));
        for definition in keywords.chain(quoted.iter().filter_map(|name| named(name, &message))) {
            if !flags::is_given(source, definition.split('=').next().unwrap_or_default()) {
                flags::add_own(source, format!("-D{definition}"));
            }
            if definition == PACKED {
                found.extend(leading_packed(&tree.user_files()));
                // No attribute can say, as `__packed int *` does, that a pointer may have any address.
                flags::add_own(source, ANY_ALIGNMENT.to_owned());
            }
            if definition.ends_with(UNKNOWN_ATTRIBUTE) || definition == PACKED {
                flags::add_own(source, "-Wno-attributes".to_owned());
            }
        }
        source.is_foreign |= !found.is_empty();
        let is_meant =
            |name: &&str| quoted.contains(name) || in_file.file().ends_with(&format!("/{name}"));
        for header in HEADERS.into_iter().filter(is_meant) {
            found.extend(tree.user_files().iter().flat_map(|file| includes(file, header)));
            if !source.empty_headers.iter().any(|known| known == header) {
                source.empty_headers.push(header.to_owned());
            }
        }
        found.retain(|patch| !text.patches.contains(patch));
        text.patches.extend(found);
    }
    (source.flags.len(), text.patches.len()) != (flags, patches)
}

/// The definition of a macro for a keyword.
fn keyword(word: &str) -> Option<String> {
    let defines = |definition: &str| definition.split(['=', '(']).next() == Some(word);
    let ignored = IGNORED.split(' ').find(|it| defines(it)).map(|it| format!("{it}="));
    ignored.or_else(|| Some(KEYWORDS.into_iter().find(|it| defines(it))?.to_owned()))
}

/// The same for a name that an error is about.
fn named(name: &str, message: &str) -> Option<String> {
    if message.contains("attribute") {
        return ATTRIBUTES.contains(&name).then(|| format!("{name}={UNKNOWN_ATTRIBUTE}"));
    }
    (message.contains("undeclared") || message.contains("unknown builtin")).then_some(())?;
    let is_among = |names: &str| {
        names.split(' ').any(|it| it == name || (it.ends_with('_') && name.starts_with(it)))
    };
    if let Some((_, definition)) = COMPUTED.iter().find(|(names, _)| is_among(names)) {
        return Some(format!("{name}{}", definition.replace("=({", "=__extension__({")));
    }
    // No function may have the name of a built-in one.
    let stub = name.replace("__builtin_", "__");
    let prototype = STUBBED.iter().find(|(names, _)| is_among(names))?.1.replace("NAME", &stub);
    Some(format!("{name}(...)=__extension__({{ extern {prototype}; {stub}(__VA_ARGS__); }})"))
}

/// The offset and the bytes of the line that a place is on.
fn line_of<'t>(place: &FilePosition<'t>) -> (usize, &'t [u8]) {
    let start = memchr::memrchr(b'\n', &place.content[..place.offset]).map_or(0, |at| at + 1);
    let rest = &place.content[start..];
    (start, &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())])
}

/// `bytes`, and then spaces up to `len`.
fn patch(file: &FilePosition<'_>, offset: usize, len: usize, bytes: &str) -> Patch {
    Patch { path: file.file(), offset, bytes: format!("{bytes:len$}").into_bytes() }
}

/// Gives assembly a register or a constraint that x86 has. The error is at that string, or at the
/// operand after it.
fn operand(message: &str, place: &FilePosition<'_>) -> Option<Patch> {
    let is_register = message.contains("register name") && message.contains("asm");
    (is_register || message.contains("constraint")).then_some(())?;
    let (content, is_at_string) = (place.content, place.content.get(place.offset) == Some(&b'"'));
    let end = match is_at_string {
        true => place.offset + 1 + memchr::memchr(b'"', &content[place.offset + 1..])?,
        false => content[..place.offset].iter().rposition(|byte| !b" \t(".contains(byte))?,
    };
    let start = memchr::memrchr(b'"', &content[..end]).filter(|_| content[end] == b'"')?;
    // A variable's register must differ from those that a statement destroys.
    let is_of_variable = content[..start].trim_ascii_end().ends_with(b"(");
    let replacement = match content[start + 1] {
        _ if is_register && is_of_variable => "\"1\"",
        _ if is_register => "\"0\"",
        b'=' => "\"=r\"",
        b'+' => "\"+r\"",
        _ => "\"r\"",
    };
    (replacement.len() <= end + 1 - start)
        .then(|| patch(place, start, end + 1 - start, replacement))
}

/// Blanks IAR's `@ address` or `@ "section"` after a declarator.
fn placement(place: &FilePosition<'_>) -> Option<Patch> {
    let (start, line) = line_of(place);
    let at = line.iter().position(|byte| b"@\"/".contains(byte)).filter(|&at| line[at] == b'@')?;
    let len =
        line[at..].iter().position(|byte| b";={,\\\r".contains(byte)).unwrap_or(line.len() - at);
    Some(patch(place, start + at, len, ""))
}

/// Turns each `__packed struct` into `struct __packed`, since an attribute that comes first is ignored. A
/// macro that is defined as `__packed` alone counts too.
fn leading_packed(files: &[FilePosition<'_>]) -> Vec<Patch> {
    const KEYWORD: &[u8] = b"__packed";
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    // Each word of a file with its offset, and between them all else.
    let parts = |content| {
        let start = |part: &[u8]| part.as_ptr().addr() - <[u8]>::as_ptr(content).addr();
        let parts = <[u8]>::chunk_by(content, |a, b| is_word(a) == is_word(b));
        Vec::from_iter(parts.map(|part| (start(part), part)))
    };
    let files = Vec::from_iter(files.iter().map(|file| (file, parts(file.content))));
    let mut names = vec![KEYWORD];
    for parts in files.iter().flat_map(|(_, parts)| parts.windows(6)) {
        if let [(_, b"define"), _, (_, name), _, (_, KEYWORD), (_, rest)] = parts
            && rest.iter().any(|byte| b"\r\n/".contains(byte))
        {
            names.push(name);
        }
    }
    let mut patches = Vec::new();
    for (file, parts) in &files {
        for (at, &(offset, name)) in
            parts.iter().enumerate().filter(|(_, it)| names.contains(&it.1))
        {
            if let Some(end) = end_of_keyword(&parts[at + 1..]) {
                let bytes = [&file.content[offset + name.len() + 1..end], b" ", name].concat();
                patches.push(Patch { path: file.file(), offset, bytes });
            }
        }
    }
    patches
}

/// The offset behind `struct` or `union`, if that follows on the line, past any qualifiers, and does not only
/// name the type of a member. The parts are words with their offsets, each after what lies before it.
fn end_of_keyword(parts: &[(usize, &[u8])]) -> Option<usize> {
    let is_blank = |gap: &[u8]| gap.iter().all(|byte| b" \t".contains(byte));
    match parts {
        [(_, gap), ..] if !is_blank(gap) => None,
        [_, (_, b"const" | b"volatile" | b"typedef" | b"static"), rest @ ..] => {
            end_of_keyword(rest)
        }
        [_, (_, b"struct" | b"union"), (_, gap), _, (_, after), ..]
            if is_blank(gap) && (is_blank(after) || after.trim_ascii().starts_with(b"*")) =>
        {
            None
        }
        [_, (offset, word @ (b"struct" | b"union")), ..] => Some(offset + word.len()),
        _ => None,
    }
}

/// Blanks each line of a file that includes a header.
fn includes(file: &FilePosition<'_>, header: &str) -> Vec<Patch> {
    let blank = |offset| {
        let (start, line) = line_of(&file.at(offset));
        let end = offset + header.len() + 1;
        let is_include = line.trim_ascii_start().starts_with(b"#")
            && offset > 0
            && b"<\"".contains(&file.content[offset - 1]);
        is_include.then(|| patch(file, start, end - start, ""))
    };
    memchr::memmem::find_iter(file.content, header).filter_map(blank).collect()
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::{try_project, unit};

    #[test]
    fn only_what_a_source_needs_is_defined() {
        let unit =
            unit("__ramfunc\nint f(int interrupt) { __set_BASEPRI(1); return __CLZ(interrupt); }");
        let defined = unit
            .source
            .flags
            .iter()
            .filter_map(|it| it.strip_prefix("-D")?.split(['=', '(']).next());
        assert_eq!(Vec::from_iter(defined), ["__ramfunc", "__set_BASEPRI", "__CLZ"]);
        assert_eq!(Vec::from_iter(unit.imports.keys()), ["__set_BASEPRI"]);
        assert!(!unit.source.is_foreign);
    }

    #[test]
    fn an_error_of_the_user_is_shown_without_those_of_the_dialect() {
        let error =
            try_project(&[("a.c", "__root int a;\nint f(void) { return 1 }")]).err().unwrap();
        assert!(
            error.to_string().contains("a.c:2:") && !error.to_string().contains("a.c:1:"),
            "{error}"
        );
    }
}
