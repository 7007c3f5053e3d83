//! Tells a build for another machine, and how C differs there.

use super::command_line::among;

/// Compilers whose names hold no target, with the target that they are for.
const VENDORS: [(&str, &str); 9] = [
    ("armcc iccarm armcl", "arm-none-eabi"),
    ("armclang tiarmclang", "arm-arm-none-eabi"),
    ("cl430 icc430", "msp430-elf"),
    ("xc32-gcc", "mipsel-elf"),
    ("xc16-gcc", "pic24-elf"),
    ("xc8 xc8-cc", "pic-elf"),
    ("sdcc", "mcs51-elf"),
    ("emcc", "wasm32-emscripten"),
    ("cl clang-cl", "x86_64-windows-msvc"),
];
// These three have the beginnings of the names of processors.
const UNSIGNED_CHAR: &str =
    "arm thumb aarch64 riscv powerpc ppc s390 xtensa msp430 hexagon arc rx mcs51";
const SIGNED_CHAR: &str = "x86_64 amd64 i386 i486 i586 i686 avr mips sparc m68k wasm loongarch \
    tricore microblaze nios2 pic24";
const SHORT_INT: &str = "avr msp430 pic mcs51 rl78";
/// Parts of a target, by which it is known even where its processor is not.
const SYSTEMS: &str = "elf none eabi linux unknown";
/// On these, `char` is signed whatever the processor.
const SYSTEMS_OF_SIGNED_CHAR: &str = "apple darwin windows w64 mingw32";

/// A machine that is not x86-64 Linux.
#[derive(Clone, Debug, PartialEq)]
pub struct Platform {
    /// As in `arm-none-eabi`.
    pub name: String,
    by_clang: bool,
}

impl Platform {
    /// The target of a build, from its `--target` or else its compiler. `None` is the host.
    pub fn find(compiler: &str, named: Option<&str>) -> Option<Platform> {
        let by_clang = named.is_some() || compiler.contains("clang");
        let vendor = VENDORS.iter().find(|(names, _)| among(names, compiler));
        let name = named.or(vendor.map(|(_, name)| *name)).or_else(|| prefix_of(compiler))?;
        let target = Platform { name: name.to_owned(), by_clang };
        let is_host = target.processor_is("x86_64 amd64")
            && (target.has("linux") || name == "x86_64")
            && !name.ends_with("x32");
        (!is_host).then_some(target)
    }

    /// The flags that make the host's C more like the target's.
    pub fn flags(&self) -> Vec<&'static str> {
        let unsigned_char = self.processor_is(UNSIGNED_CHAR) && !self.has(SYSTEMS_OF_SIGNED_CHAR);
        // On bare ARM, gcc packs enums and clang does not.
        let bare_arm = self.processor_is("arm thumb") && self.has("eabi eabihf");
        let short_enums =
            (bare_arm && !self.has("linux") && !self.by_clang) || self.processor_is("hexagon");
        let flags = [(unsigned_char, "-funsigned-char"), (short_enums, "-fshort-enums")];
        flags.into_iter().filter_map(|(applies, flag)| applies.then_some(flag)).collect()
    }

    /// What else differs, beside the size of `long` and pointers.
    pub fn remarks(&self) -> Vec<&'static str> {
        let processor = self.processor();
        let big_endian = processor.ends_with("eb")
            || processor.ends_with("_be")
            || (self.processor_is("powerpc ppc s390 sparc m68k mips")
                && !["le", "el"].iter().any(|end| processor.ends_with(end)));
        let known = self.processor_is(UNSIGNED_CHAR) || self.processor_is(SIGNED_CHAR);
        let remarks = [
            (self.processor_is(SHORT_INT), "`int` has 4 bytes and not 2"),
            (big_endian, "numbers are little-endian"),
            (!known, "`char` is signed unless a flag says otherwise"),
        ];
        remarks.into_iter().filter_map(|(applies, remark)| applies.then_some(remark)).collect()
    }

    fn processor(&self) -> &str {
        self.name.split('-').next().unwrap_or_default()
    }

    fn processor_is(&self, beginnings: &str) -> bool {
        beginnings.split(' ').any(|start| self.processor().starts_with(start))
    }

    fn has(&self, parts: &str) -> bool {
        self.name.split('-').any(|part| among(parts, part))
    }
}

/// The `arm-none-eabi` of `arm-none-eabi-gcc-13`, but not the `musl` of `musl-gcc`.
fn prefix_of(compiler: &str) -> Option<&str> {
    let tools = ["-gcc", "-clang", "-cc", "-g++", "-c++"];
    let prefix = &compiler[..tools.iter().find_map(|tool| compiler.rfind(tool))?];
    let target = Platform { name: prefix.to_owned(), by_clang: false };
    let known = [UNSIGNED_CHAR, SIGNED_CHAR].iter().any(|names| target.processor_is(names));
    (known || target.has(SYSTEMS)).then_some(prefix)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::toolchain::{Toolchain, predefined_macros};

    #[test]
    fn a_compiler_is_known_by_its_name() {
        let flags =
            |compiler| Platform::find(compiler, None).map(|target| target.flags().join(" "));
        for host in ["cc", "gcc-12", "clang-19", "musl-gcc", "afl-clang", "x86_64-linux-gnu-gcc-12"]
        {
            assert_eq!(flags(host), None, "{host}");
        }
        for (compiler, expected) in [
            ("arm-none-eabi-gcc-13.2.1", "-funsigned-char -fshort-enums"),
            ("arm-zephyr-eabi-gcc", "-funsigned-char -fshort-enums"),
            ("arm-linux-gnueabihf-gcc", "-funsigned-char"),
            ("aarch64-linux-android21-clang", "-funsigned-char"),
            ("avr-gcc", ""),
            ("x86_64-w64-mingw32-gcc", ""),
            ("newchip-elf-gcc", ""),
        ] {
            assert_eq!(flags(compiler).as_deref(), Some(expected), "{compiler}");
        }
    }

    #[test]
    fn what_is_said_of_a_target_is_what_clang_says() {
        let clang = Toolchain::find().unwrap().clang;
        let names = "thumbv7em-none-eabi armeb-linux-gnueabi aarch64-linux-gnu arm64-apple-darwin \
            riscv32-unknown-elf powerpc64le-linux-gnu powerpc-eabi mips-elf mipsel-elf avr wasm32 \
            s390x-linux-gnu i686-linux-gnu aarch64-windows-msvc";
        for name in names.split(' ') {
            let macros = predefined_macros(&clang, &[format!("--target={name}")]).unwrap();
            let target = Platform::find("clang", Some(name)).unwrap();
            let said = [target.flags(), target.remarks()].concat().join(" ");
            for (words, definition) in [
                ("-funsigned-char", "__CHAR_UNSIGNED__ 1"),
                ("-fshort-enums", "__ARM_SIZEOF_MINIMAL_ENUM 1"),
                ("`int`", "__SIZEOF_INT__ 2"),
                ("little-endian", "__BYTE_ORDER__ __ORDER_BIG_ENDIAN__"),
            ] {
                assert_eq!(said.contains(words), macros.contains(definition), "{name}: {words}");
            }
        }
    }
}
