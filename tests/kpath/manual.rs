//! The commands of the README and the tutorial do what those pages show.

use crate::support::{Ran, Scratch, repository};

/// Whether a line fits a pattern in which `…` stands for any text.
fn fits(line: &str, pattern: &str) -> bool {
    match pattern.split_once('…') {
        None => line == pattern,
        Some((start, rest)) => line.strip_prefix(start).is_some_and(|tail| {
            (0..=tail.len()).filter_map(|at| tail.get(at..)).any(|end| fits(end, rest))
        }),
    }
}

/// Saves each block whose first line names a file, runs each `$` line, and looks for the lines after it
/// in its output. Returns the number of commands.
fn follow(page: &str, scratch: &Scratch) -> usize {
    let text = std::fs::read_to_string(repository(page)).unwrap();
    let folder = std::path::Path::new(env!("CARGO_BIN_EXE_kpath")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    let mut commands = 0;
    for (language, block) in
        text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
    {
        let title = block.lines().next().unwrap().trim_matches(['/', '*', '#', ' ']);
        if title.ends_with(&format!(".{language}")) {
            scratch.write(title, block);
        }
        for session in format!("\n{block}").split("\n$ ").skip(1).filter(|_| language == "console")
        {
            let mut lines = session.lines();
            let command = lines.next().unwrap();
            let ran = Ran::of(scratch.command("sh", &["-c", command]).env("PATH", &path));
            let mut printed = ran.stdout.lines();
            for shown in lines {
                assert!(
                    printed.any(|line| fits(line, shown)),
                    "{page}: `{command}` does not print `{shown}`:\n{}{}",
                    ran.stdout,
                    ran.stderr
                );
            }
            commands += 1;
        }
    }
    commands
}

#[test]
fn the_page_on_firmware_leads_from_a_cross_build_to_ctest() {
    let scratch = Scratch::new();
    scratch.run("cp", &["-r", &repository("c-samples"), "."]).expect(0);
    assert_eq!(follow("docs/firmware.md", &scratch), 4);
}

#[test]
fn the_readme_shows_what_kpath_prints_and_writes() {
    let scratch = Scratch::new();
    scratch.run("cp", &["-r", &repository("c-samples"), "."]).expect(0);
    assert_eq!(follow("README.md", &scratch), 2);
    let readme = std::fs::read_to_string(repository("README.md")).unwrap();
    let shown = readme.split("```c\n").nth(1).unwrap().split("```").next().unwrap();
    scratch.kpath(&["c-samples/bubble_sort.c", "--max-len", "2"]).expect(0);
    let written = scratch.read("kpath-out/test_bubble_sort.c");
    let without_name = |test: &str| {
        test.lines().filter(|line| !line.starts_with("static void")).collect::<String>()
    };
    assert!(without_name(&written).contains(&without_name(shown)), "{written}");
}

#[test]
fn the_tutorial_can_be_followed() {
    assert_eq!(follow("docs/tutorial.md", &Scratch::new()), 11);
}

#[test]
fn every_link_of_the_manual_leads_to_a_file() {
    let pages = std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages
        .chain([repository("README.md").into()])
        .filter(|page| page.extension().is_some_and(|e| e == "md"))
    {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(
                link.contains("://") || page.with_file_name(link).exists(),
                "{}: {link}",
                page.display()
            );
        }
    }
}
