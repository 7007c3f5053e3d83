//! The CMakeLists.txt that builds the tests as part of the user's project.

use super::recipe::{CFile, HOST_FILTER, Purpose, Recipe, SourceCopy};

pub const FILE_NAME: &str = "CMakeLists.txt";

/// The reproducers and the tests for other frameworks are left to the Makefile.
pub fn text(recipe: &Recipe) -> String {
    let mut text = include_str!("support/head.cmake").to_owned();
    let support = Vec::from_iter(recipe.support.iter().map(|name| format!("{name}.c")));
    text += &format!("\nadd_library(${{kpath}}runner OBJECT {})\n", support.join(" "));
    text += &format!("set(kpath_libraries {})\n", words(&recipe.libraries));
    if recipe.needs_filter() {
        text += &format!("kpath_filter({HOST_FILTER})\n");
    }
    for SourceCopy { from, to, encoding } in &recipe.copies {
        text += &format!(
            "kpath_copy({} {to} {})\n",
            word(from),
            word(encoding.as_deref().unwrap_or_default())
        );
    }
    let is_test = |purpose| [Purpose::Tests, Purpose::PrivateTests].contains(&purpose);
    let programs = Vec::from_iter(recipe.programs.iter().filter(|it| is_test(it.purpose)));
    for wrapper in
        recipe.wrappers.iter().filter(|it| programs.iter().any(|p| p.linked.contains(&it.name)))
    {
        text += &format!(
            "\nadd_library(${{kpath}}{0} OBJECT {0}.c)\n{1}",
            wrapper.name,
            options(wrapper)
        );
    }
    for program in programs {
        let objects =
            program.linked.iter().map(|name| format!(" $<TARGET_OBJECTS:${{kpath}}{name}>"));
        let (name, objects) = (&program.file.name, String::from_iter(objects));
        text += &format!("\nkpath_test({name}{objects})\n{}", options(&program.file));
        if !program.link_flags.is_empty() {
            text += &format!(
                "target_link_options(${{kpath}}{name} PRIVATE {})\n",
                words(&program.link_flags)
            );
        }
    }
    text
}

fn options(CFile { name, flags, is_foreign }: &CFile) -> String {
    let filter = if *is_foreign {
        format!("kpath_compile_through({name} {HOST_FILTER})\n")
    } else {
        String::new()
    };
    format!("kpath_options({name} {})\n{filter}", words(flags))
}

fn words(all: &[impl AsRef<str>]) -> String {
    Vec::from_iter(all.iter().map(|it| word(it.as_ref()))).join(" ")
}

/// One argument. CMake compiles elsewhere, so a path from the output folder starts from there.
fn word(text: &str) -> String {
    let is_relative =
        text == "." || text == ".." || text.starts_with("./") || text.starts_with("../");
    let mut word = format!("\"{}", if is_relative { "${CMAKE_CURRENT_SOURCE_DIR}/" } else { "" });
    for c in text.chars() {
        match c {
            ';' => word += "$<SEMICOLON>",
            '\n' => word += "\\n",
            '"' | '\\' | '$' => word.extend(['\\', c]),
            _ => word.push(c),
        }
    }
    word + "\""
}
