//! Decides which flags of the build and of the user a source gets, and notes those that it does not.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::command_line::{self, CommandWord, Flag, among};
use super::cross::Platform;
use super::differences::{BuildDifference, Differences};
use super::effect::{self, FlagEffect};
use super::host::Host;
use super::paths;
use crate::frontend::toolchain::Toolchain;

/// What the C library has itself, so that linking it changes nothing.
const PARTS_OF_C_LIBRARY: &str = "c m pthread dl rt";

/// Sets of flags about the ABI, of which the last one counts.
const ALTERNATIVES: [&str; 5] = [
    "-m16 -m32 -mx32 -m64",
    "-mlong-double-64 -mlong-double-80 -mlong-double-128",
    "-m96bit-long-double -m128bit-long-double",
    "-msoft-float -mhard-float",
    "-mabi=ms -mabi=sysv",
];

/// How the build compiles one file.
#[derive(Clone, Debug, Default)]
pub struct Compilation {
    /// Without its folder.
    pub compiler: String,
    pub arguments: Vec<String>,
    pub directory: PathBuf,
}

/// The flags that a source is compiled with.
pub struct Adopted {
    pub flags: Vec<String>,
    pub differences: Differences,
}

#[derive(Clone, Copy, PartialEq)]
enum FlagOrigin {
    Build,
    User,
}

/// Holds what is the same for all files.
#[derive(Default)]
pub struct Adopter {
    /// The headers that the build precompiles.
    pub precompiled: Vec<PathBuf>,
    user: Vec<(Flag, PathBuf)>,
    host: Host,
}

impl Adopter {
    /// The user's flags come after the build's, and so overrule them.
    pub fn add_user_flags(&mut self, words: &[String], directory: &Path) -> Result<()> {
        for argument in command_line::parse(words, directory) {
            match argument {
                CommandWord::Flag(flag) => self.user.push((flag, directory.to_owned())),
                // It may be the value of a flag that is not known here. If not, clang objects.
                CommandWord::Input(name) => match self.user.last_mut() {
                    Some((flag, _))
                        if flag.value.is_none() && effect::of(flag) == FlagEffect::Unknown =>
                    {
                        flag.value = Some(name);
                    }
                    _ => bail!("`{name}` is no compiler flag; name sources before `--`"),
                },
                CommandWord::Broken(reason) => bail!("{reason}; correct the compiler flags"),
            }
        }
        Ok(())
    }

    /// `mentions` tells whether the source has some text.
    pub fn adopt(
        &mut self,
        build: &Compilation,
        mentions: &dyn Fn(&str) -> bool,
    ) -> Result<Adopted> {
        let mut adopted = Adopted { flags: Vec::new(), differences: Differences::default() };
        let arguments = command_line::parse(&build.arguments, &build.directory);
        let mut all: Vec<(&Flag, &Path, FlagOrigin)> = Vec::new();
        for argument in &arguments {
            match argument {
                CommandWord::Flag(flag) => all.push((flag, &build.directory, FlagOrigin::Build)),
                CommandWord::Broken(reason) => {
                    adopted.differences.add(BuildDifference::Unreadable, reason)
                }
                CommandWord::Input(_) => {}
            }
        }
        all.extend(
            self.user.iter().map(|(flag, folder)| (flag, folder.as_path(), FlagOrigin::User)),
        );
        drop_overruled(&mut all);
        let named = all.iter().rfind(|(flag, ..)| flag.name == "-target");
        let target = Platform::find(&build.compiler, named.and_then(|(f, ..)| f.value.as_deref()));
        let of_target = target.as_ref().map(Platform::flags).unwrap_or_default();
        adopted.flags.extend(of_target.iter().map(|&flag| flag.to_owned()));
        let mut about_headers = Vec::new();
        let cross = target.is_some();
        for (flag, directory, origin) in all {
            if paths::is_about_headers(flag) {
                about_headers.push((flag, directory));
            } else if cross && is_for_target(flag, origin) {
                adopted.differences.add(BuildDifference::OfTarget, flag);
            } else {
                adopted.take(flag, origin, &mut self.host, mentions)?;
            }
        }
        let Adopted { flags, differences } = &mut adopted;
        target.iter().for_each(|target| differences.add_target(target));
        for flag in of_target.iter().filter(|flag| flags.iter().any(|kept| kept == *flag)) {
            differences.add(BuildDifference::ForTarget, flag);
        }
        flags.splice(..0, paths::resolve(&about_headers, &self.precompiled, cross, differences));
        Ok(adopted)
    }
}

fn drop_overruled(all: &mut Vec<(&Flag, &Path, FlagOrigin)>) {
    for set in ALTERNATIVES {
        let mut left = all.iter().filter(|(flag, ..)| among(set, &flag.name)).count();
        all.retain(|(flag, ..)| {
            let is_in_set = among(set, &flag.name);
            left -= usize::from(is_in_set);
            !is_in_set || left == 0
        });
    }
}

/// Whether a flag of a build for another machine is about its processor or its C library.
fn is_for_target(flag: &Flag, origin: FlagOrigin) -> bool {
    match effect::of(flag) {
        FlagEffect::IfAvailable => flag.name.starts_with("-m"),
        FlagEffect::OtherAbi => origin == FlagOrigin::Build,
        _ => among("-specs= -nostdinc", &flag.name),
    }
}

impl Adopted {
    fn take(
        &mut self,
        flag: &Flag,
        origin: FlagOrigin,
        host: &mut Host,
        mentions: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let (name, value) = (flag.name.as_str(), flag.value.as_deref().unwrap_or_default());
        let from_user = origin == FlagOrigin::User;
        match effect::of(flag) {
            _ if name == "-target" => {}
            // Fortified calls have other names, and would pass by the stubs.
            _ if among("-D -U", name) && value.starts_with("_FORTIFY_SOURCE") => {}
            _ if among("-D -U", name) => self.flags.extend(flag.words()),
            FlagEffect::Shared(word) => self.keep(word.to_owned()),
            FlagEffect::SharedAsWritten => self.keep(flag.to_string()),
            FlagEffect::Cancels(start) => self.flags.retain(|kept| !kept.starts_with(start)),
            FlagEffect::IfAvailable
                if !host.clang_takes(&flag.words())? || !host.gcc_takes(&flag.words()) =>
            {
                self.differences.add(BuildDifference::Unavailable, flag);
            }
            FlagEffect::IfAvailable if !host.can_run(&flag.words())? => {
                self.differences.add(BuildDifference::BeyondProcessor, flag);
            }
            FlagEffect::IfAvailable => self.flags.extend(flag.words()),
            // `check_runnable` refuses it, as it does such a flag of a stored report.
            FlagEffect::OtherAbi if from_user => self.flags.extend(flag.words()),
            FlagEffect::OtherAbi if among("-m32 -mx32 -m16", name) => {
                self.differences.add_abi(flag);
            }
            FlagEffect::Unknown if from_user => {
                // If clang does not take it either, parsing fails with clang's message.
                if !host.gcc_takes(&flag.words()) && host.clang_takes(&flag.words())? {
                    let clang = Toolchain::find()?.clang.display().to_string();
                    self.differences.add(BuildDifference::OnlyClang(clang), flag);
                }
                self.flags.extend(flag.words());
            }
            FlagEffect::OtherAbi | FlagEffect::Unrepeatable | FlagEffect::Unknown => {
                self.differences.add(BuildDifference::LeftOut, flag);
            }
            FlagEffect::OnlyDefines(start) if mentions(start) => {
                self.differences.add(BuildDifference::MacroMissing, flag);
            }
            FlagEffect::None if from_user && name == "-l" && !among(PARTS_OF_C_LIBRARY, value) => {
                self.differences.add(BuildDifference::Library, flag);
            }
            FlagEffect::None if from_user => self.flags.extend(shared_warning(name)),
            FlagEffect::OnlyDefines(_) | FlagEffect::None => {}
        }
        Ok(())
    }

    fn keep(&mut self, word: String) {
        let is_sign = |word: &str| among("-fsigned-char -funsigned-char", word);
        if is_sign(&word) {
            self.flags.retain(|kept| !is_sign(kept));
        }
        self.flags.push(word);
    }
}

/// A flag about warnings, if it can be spelled so that neither compiler fails on it. One that turns
/// a warning off may be what lets clang accept the source.
fn shared_warning(word: &str) -> Option<String> {
    match word.strip_prefix("-Wno-error=") {
        Some(warning) => Some(format!("-Wno-{warning}")),
        None => (among("-w -Wall -Wextra", word) || word.starts_with("-Wno-")).then(|| word.into()),
    }
}

/// Refuses the flags with which code cannot run on this machine.
pub fn check_runnable(flags: &[String]) -> Result<()> {
    match flags.iter().find(|word| effect::of_word(word) == FlagEffect::OtherAbi) {
        Some(flag) => bail!(
            "{flag} changes the sizes of types or how functions are called, but kpath runs code \
             as x86-64 Linux does, where `long` and pointers have 64 bits; leave it out to test \
             the code that way"
        ),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::folder;

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(str::to_owned).collect()
    }

    /// The flags and the warnings, with `~` for the folder.
    fn adopt_in(directory: &Path, command: &str, user: &str) -> (String, String) {
        let (compiler, arguments) = command.split_once(' ').unwrap_or((command, ""));
        let directory = directory.canonicalize().unwrap();
        let mut adopter = Adopter::default();
        adopter.add_user_flags(&words(user), &directory).unwrap();
        let root = directory.to_str().unwrap().to_owned();
        let build =
            Compilation { compiler: compiler.into(), arguments: words(arguments), directory };
        let adopted = adopter.adopt(&build, &|text| "__SANITIZE_ADDRESS__".contains(text)).unwrap();
        let warnings = adopted.differences.warnings().join("\n");
        (adopted.flags.join(" ").replace(&root, "~"), warnings.replace(&root, "~"))
    }

    fn adopt(command: &str, user: &str) -> (String, String) {
        adopt_in(folder(&[]).path(), command, user)
    }

    fn silent(flags: &str) -> (String, String) {
        (flags.to_owned(), String::new())
    }

    #[test]
    fn a_build_gives_only_the_flags_that_change_meaning() {
        let build = "gcc -c -O2 -Wall -D A=1 -UB -std=c99 -fwrapv -MF -DC -o x.o x.c";
        assert_eq!(adopt(build, ""), silent("-DA=1 -UB -std=c99 -fwrapv"));
        let meson = "cc -fdiagnostics-color=always -Winvalid-pch -g -fPIC -fvisibility=hidden \
            -MD -MQ x.o -fstack-protector-strong -Wp,-D_FORTIFY_SOURCE=3 -flto=auto -pipe -std=gnu23";
        assert_eq!(adopt(meson, ""), silent("-std=gnu2x"));
    }

    #[test]
    fn the_user_may_give_any_flag_but_those_that_kpath_sets() {
        let given = "-O3 -g -fsanitize=undefined -Werror -m64 -D_FORTIFY_SOURCE=2 -c -Wall";
        assert_eq!(adopt("", given).0, "-m64 -Wall");
        assert_eq!(adopt("", "-frounding-math -Weverything -lm"), silent("-frounding-math"));
    }

    #[test]
    fn the_last_word_on_a_matter_counts() {
        let build =
            "arm-none-eabi-gcc -fwrapv -fno-strict-overflow -fstrict-overflow -fsigned-char";
        let (flags, warning) = adopt(build, "-fno-wrapv -fno-short-enums");
        assert_eq!(flags, "-fsigned-char");
        assert!(!warning.contains("adopted"), "{warning}");
    }

    #[test]
    fn the_last_abi_counts() {
        assert_eq!(adopt("cc -m32 -m64 -mlong-double-64 -mlong-double-80", ""), silent("-m64"));
        assert_eq!(adopt("cc -m32", "-mx32 -m64"), silent("-m64"));
        let (flags, warning) = adopt("cc -m64 -mx32 -m32", "");
        assert!(flags.is_empty() && warning.contains("for x86 with -m32, but"), "{warning}");
    }

    #[test]
    fn what_is_not_honoured_is_named() {
        for flag in [
            "-ffast-math",
            "-Ofast",
            "-funsigned-bitfields",
            "-fexec-charset=IBM1047",
            "-fnot-yet-invented",
            "-march=armv7-a",
            "-mthumb",
            "-m32",
            "-mlong-double-64",
            "-x c++",
            "-std=c++17",
            "-Wl,--wrap=read",
            "-fsanitize=address",
            "-include-pch gone.h.pch",
            "@gone.rsp",
        ] {
            let (flags, warning) = adopt(&format!("cc {flag} {flag}"), "");
            assert_eq!((&*flags, warning.matches(flag).count()), ("", 1), "{warning}");
        }
    }

    #[test]
    fn instructions_are_allowed_only_if_the_processor_has_them() {
        for (flag, present) in [
            ("-mavx2", is_x86_feature_detected!("avx2")),
            ("-mavx512f", is_x86_feature_detected!("avx512f")),
            ("-mtbm", is_x86_feature_detected!("tbm")),
        ] {
            let (flags, warning) = adopt(&format!("cc {flag}"), "");
            assert_eq!((flags == flag, warning.contains(flag)), (present, !present), "{warning}");
        }
    }

    #[test]
    fn paths_become_absolute() {
        let folder = folder(&[("inc/a.h", ""), ("root/usr/include/b.h", "")]);
        let build = "cc -Iinc -isystem inc -Ilater -I=/opt -include stdio.h --sysroot=root";
        let expected = "-I ~/inc -isystem ~/inc -I ~/later -I ~/root/opt \
            -isystem ~/root/usr/include -include stdio.h";
        assert_eq!(adopt_in(folder.path(), build, ""), silent(expected));
    }

    #[test]
    fn the_c_library_of_another_machine_comes_after_the_hosts() {
        let folder = folder(&[("newlib/stdio.h", ""), ("root/usr/include/stdio.h", "")]);
        let flags = |build| adopt_in(folder.path(), build, "").0;
        assert_eq!(
            flags("avr-gcc -nostdinc -isystem newlib --sysroot root"),
            "-idirafter ~/newlib -idirafter ~/root/usr/include"
        );
        assert_eq!(flags("gcc --sysroot=root"), "--sysroot ~/root");
    }
}
