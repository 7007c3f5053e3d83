//! What each flag of gcc and clang does to the meaning of code. Paths and macros are not here.

use super::command_line::{Flag, among};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FlagEffect {
    /// It changes the meaning, and gcc and clang both take it in this spelling.
    Shared(&'static str),
    /// The same, as it is written.
    SharedAsWritten,
    /// It restores the default that a flag with this beginning changed.
    Cancels(&'static str),
    /// It can be honoured if the installed compilers and the processor have it.
    IfAvailable,
    /// It changes the sizes of types or how functions are called, so the code could not run in
    /// kpath or with the C library.
    OtherAbi,
    /// It changes the meaning in a way that tests could not repeat.
    Unrepeatable,
    /// Correct code can tell it only by a macro that begins like this.
    OnlyDefines(&'static str),
    /// It is about diagnostics, output, debugging, linking or speed.
    None,
    Unknown,
}

const SHARED: &str = "-ansi -pthread -nostdinc -undef -trigraphs -m64 -mms-bitfields -fwrapv \
    -fno-strict-overflow -funsigned-char -fsigned-char -fshort-enums -fshort-wchar -fcommon \
    -fgnu89-inline -fms-extensions -fno-strict-aliasing -fno-builtin -fpack-struct -ffreestanding \
    -fno-asm -fno-delete-null-pointer-checks";
const SHARED_BEGINNINGS: &str = "-fpack-struct= -fno-builtin-";
const STANDARDS: &str = "c89 c90 c99 c9x c11 c1x c17 c18 c2x gnu89 gnu90 gnu99 gnu9x gnu11 gnu1x \
    gnu17 gnu18 gnu2x iso9899:1990 iso9899:199409 iso9899:1999 iso9899:2011 iso9899:2017 iso9899:2018";
const OTHER_ABI: &str = "-m32 -mx32 -m16 -miamcu -mabi=ms -mrtd -mlong-double-64 \
    -mlong-double-128 -m96bit-long-double -malign-double -msoft-float -mno-80387 -mno-x87 \
    -mno-fp-ret-in-387 -mno-sse -mno-sse2 -mgeneral-regs-only -fpcc-struct-return -triple -arch";
const UNREPEATABLE: &str = "-Ofast -ffast-math -ffinite-math-only -funsafe-math-optimizations \
    -fassociative-math -freciprocal-math -fno-signed-zeros -ffp-contract=fast -ffp-contract=on \
    -ffp-model=fast -fsingle-precision-constant -funsigned-bitfields -fno-signed-bitfields \
    -fopenmp -fopenacc -mfpmath=387 -mfpmath=both";
const ONLY_DEFINE: [(&str, &str); 8] = [
    ("-O", "__OPTIMIZE"),
    ("-fPIC", "__PIC__"),
    ("-fpic", "__pic__"),
    ("-fPIE", "__PIE__"),
    ("-fpie", "__pie__"),
    ("-fsanitize=", "__SANITIZE_"),
    ("-fstack-protector", "__SSP"),
    ("-fexceptions", "__EXCEPTIONS"),
];
const NO_EFFECT: &str = "-c -S -E -o -w -v -H -P -C -s -p -pg -pipe -pedantic -pedantic-errors \
    --pedantic -L -l -z -u -e -T -B -Xlinker -Xassembler -mllvm -shared -rdynamic -pie -no-pie \
    -nostdlib -nostartfiles -nodefaultlibs --coverage -coverage --param -aux-info -dumpbase \
    -dumpbase-ext -dumpdir --serialize-diagnostics -Qunused-arguments -no-canonical-prefixes \
    -emit-llvm -O0 -ffp-contract=off -fno-fast-math -fno-finite-math-only -fsigned-bitfields \
    -fno-unsigned-bitfields -fmath-errno -fno-rounding-math -fno-openmp -fdollars-in-identifiers \
    -finput-charset=UTF-8 -finput-charset=utf-8 -fexec-charset=UTF-8 -fexec-charset=utf-8 \
    -mfpmath=sse -mabi=sysv -mlong-double-80 -m128bit-long-double -mhard-float";
const NO_EFFECT_BEGINNINGS: &str = "-W -g -M -T -static -save-temps -mtune= -mcmodel= \
    -mindirect-branch -mfunction-return -mretpoline -mharden-sls -mstack -mpreferred-stack-boundary \
    -mtls-dialect -mno-red-zone -mno-omit-leaf-frame-pointer -momit-leaf-frame-pointer -mfentry \
    -mrecord-mcount -mprefer-vector-width";
/// The beginnings of what follows `-f` or `-fno-`.
const NO_EFFECT_FEATURES: &str = "PIC pic PIE pie plt visibility semantic-interposition \
    function-sections data-sections zero-initialized-in-bss merge- ident addrsig \
    omit-frame-pointer stack- cf-protection zero-call-used-regs exceptions rtti threadsafe-statics \
    use-cxa-atexit asynchronous-unwind-tables unwind-tables diagnostics- color-diagnostics \
    ansi-escape-codes caret-diagnostics show- message-length max-errors error-limit analyzer \
    syntax-only track-macro-expansion lto fat-lto-objects use-ld use-linker-plugin whole-program \
    profile- test-coverage coverage- sanitize debug- eliminate-unused-debug standalone-debug \
    limit-debug-info var-tracking dump- record- callgraph-info verbose-asm time- file-prefix-map \
    macro-prefix-map random-seed pch- canonical-system-headers inline keep-inline-functions \
    partial-inlining unroll- peel-loops tree- ipa- align- reorder- toplevel-reorder schedule- gcse \
    vectorize slp-vectorize jump-tables conserve-stack defer-pop optimize-sibling-calls \
    move-loop-invariants expensive-optimizations strength-reduce printf-return-value \
    strict-volatile-bitfields trapping-math excess-precision tls-model integrated-as";

pub fn of(flag: &Flag) -> FlagEffect {
    match (flag.name.as_str(), flag.value.as_deref()) {
        // gcc before 14 knows C23 only by its draft's name.
        ("-std=", Some("c23" | "iso9899:2024")) => FlagEffect::Shared("-std=c2x"),
        ("-std=", Some("gnu23")) => FlagEffect::Shared("-std=gnu2x"),
        ("-std=", Some(standard)) if among(STANDARDS, standard) => FlagEffect::SharedAsWritten,
        ("-x", Some("c" | "none")) | ("-arch", Some("x86_64")) => FlagEffect::None,
        ("-x", _) => FlagEffect::Unrepeatable,
        ("-Xlinker", Some(word)) if renames_symbols(word) => FlagEffect::Unrepeatable,
        ("-Xclang", Some(word)) => match of_word(word) {
            effect @ (FlagEffect::None | FlagEffect::OtherAbi) => effect,
            _ => FlagEffect::Unknown,
        },
        (word, _) => of_word(word),
    }
}

pub fn of_word(word: &str) -> FlagEffect {
    let begins = |list: &str, word: &str| list.split(' ').any(|start| word.starts_with(start));
    let feature = word.strip_prefix("-fno-").or(word.strip_prefix("-f"));
    let is_opposite = |shared: &&str| match shared.strip_prefix("-fno-") {
        Some(name) => word.strip_prefix("-f") == Some(name),
        None => shared.strip_prefix("-f").is_some_and(|name| Some(name) == feature),
    };
    match word {
        "-fno-signed-char" => FlagEffect::Shared("-funsigned-char"),
        "-fno-unsigned-char" => FlagEffect::Shared("-fsigned-char"),
        "--ansi" => FlagEffect::Shared("-ansi"),
        "-fhosted" => FlagEffect::Cancels("-ffreestanding"),
        "-mno-ms-bitfields" => FlagEffect::Cancels("-mms-bitfields"),
        // kpath reports an overflow where this flag would trap.
        "-ftrapv" => FlagEffect::Cancels("-fwrapv"),
        _ if among(SHARED, word) || begins(SHARED_BEGINNINGS, word) => FlagEffect::SharedAsWritten,
        _ if among(OTHER_ABI, word) => FlagEffect::OtherAbi,
        _ if among(UNREPEATABLE, word) || word.starts_with("-fopenmp=") => FlagEffect::Unrepeatable,
        _ if word.starts_with("-Wl,") && renames_symbols(word) => FlagEffect::Unrepeatable,
        _ if among(NO_EFFECT, word) || begins(NO_EFFECT_BEGINNINGS, word) => FlagEffect::None,
        _ => {
            if let Some(changed) = SHARED.split(' ').find(is_opposite) {
                FlagEffect::Cancels(changed)
            } else if let Some((_, name)) = ONLY_DEFINE.iter().find(|(f, _)| word.starts_with(f)) {
                FlagEffect::OnlyDefines(name)
            } else if feature.is_some_and(|feature| begins(NO_EFFECT_FEATURES, feature)) {
                FlagEffect::None
            } else if begins("-m -ftrivial-auto-var-init=", word) {
                FlagEffect::IfAvailable
            } else {
                FlagEffect::Unknown
            }
        }
    }
}

/// With these, the linker sends a call to another function than the one that it names.
fn renames_symbols(linker_words: &str) -> bool {
    let mut names = linker_words.split([',', '=']).map(|word| word.trim_start_matches('-'));
    names.any(|name| among("wrap defsym", name))
}
