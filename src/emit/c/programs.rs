//! Whole C files: suites of tests, reproducers, and the wrappers of linked sources.

use anyhow::{Context, Result};

use super::body::BodyWriter;
use super::checks::Framework;
use super::code::comment;
use super::comments::Comments;
use super::included::IncludedSource;
use crate::model::report::{Finding, FindingKind, FunctionReport, test_name};

const HEADER: &str = "kpath_test.h";

/// The program that runs the `public` tests of one source, or its others.
pub fn suite(included: &IncludedSource, framework: Framework, public: bool) -> Result<String> {
    let (header, table, entry, status) = match framework {
        Framework::Plain => (HEADER, "kpath_test", "KPATH_TEST", "KPATH_RUN(kpath_tests)"),
        Framework::Cmocka => (
            "kpath_cmocka.h",
            "CMUnitTest",
            "KPATH_CMOCKA_TEST",
            "!!cmocka_run_group_tests(kpath_tests, NULL, NULL)",
        ),
        Framework::Unity => ("kpath_unity.h", "", "RUN_TEST", "UNITY_END()"),
    };
    let kind = match included.private_stem {
        Some(_) if !public => "Tests that name private parts",
        _ => "Tests",
    };
    let about = comment(&[format!(
        "{kind} of {}, written by kpath. Each takes one path, and expects what the code did when it \
         was written. The next run of kpath replaces this file.",
        included.source.file
    )]);
    let (mut text, mut entries) = (String::new(), String::new());
    let tests: Vec<_> = included.tests(public).collect();
    for tests in tests.chunk_by(|a, b| std::ptr::eq(a.0, b.0)) {
        let function = tests[0].0;
        let context = || format!("cannot write the tests of `{}`", function.name);
        let writer = BodyWriter::new(included, function).with_context(context)?;
        let comments = Comments::new(included.report, function);
        text += &format!("\n{}", comment(&comments.summary()));
        for &(_, index, test) in tests {
            let name = test_name(&function.name, index);
            let body = writer.test(test, framework).with_context(context)?;
            text += &format!("\n{}", comment(&comments.of_test(index, test)));
            text += &format!("static void kpath_{name}(void)\n{{\n{body}}}\n");
            if framework == Framework::Unity {
                text += &format!("void {name}(void) {{ KPATH_UNITY_TEST(kpath_{name}); }}\n");
                entries += &format!("    {entry}({name});\n");
            } else {
                entries += &format!("    {entry}(kpath_{name}),\n");
            }
        }
    }
    let mut start = format!("    return {status};\n");
    match framework {
        Framework::Unity => start = format!("    UNITY_BEGIN();\n{entries}{start}"),
        _ => text += &format!("\nstatic const struct {table} kpath_tests[] = {{\n{entries}}};\n"),
    }
    text += &entry_point(included.source.has_main && !public, &start);
    Ok(about
        + &match public {
            true => included.headers_followed_by(header, &text)?,
            false => included.followed_by("", header, &text)?,
        })
}

/// The program that repeats one finding.
pub fn reproducer(
    included: &IncludedSource,
    function: &FunctionReport,
    finding: &Finding,
) -> Result<String> {
    let Finding { kind, file, line, message, .. } = finding;
    let mut about = vec![format!("{file}:{line}: {}: {message}", kind.name())];
    about.extend(Comments::new(included.report, function).of_path(&finding.path));
    if finding.confirmed {
        about.push("Confirmed: it calls only public functions, as their users may.".into());
    }
    if finding.guessed {
        about.push("This rests on a contract that kpath guessed; callers may never do it.".into());
    }
    about.extend(
        finding.suggestion.iter().map(|clause| format!("To rule it out, require: {clause}")),
    );
    about.push(match kind {
        FindingKind::Sandbox => {
            "Take care: this makes for real the system call that kpath stopped, so make never runs it."
        }
        _ => "`make findings` builds this with sanitizers and runs it.",
    }
    .to_owned());
    let body = BodyWriter::new(included, function).and_then(|writer| writer.reproducer(finding));
    let body =
        body.with_context(|| format!("cannot write a reproducer for `{}`", function.name))?;
    let mut start =
        entry_point(included.source.has_main, "    return kpath_reproduce(kpath_finding);\n");
    if *kind == FindingKind::Leak {
        start.insert_str(0, "\nconst int kpath_seeks_leaks = 1;\n");
    }
    let code = format!("\nstatic void kpath_finding(void)\n{{\n{body}}}\n{start}");
    Ok(comment(&about) + &included.followed_by("../", HEADER, &code)?)
}

/// The file through which other sources' programs link this source and its stubs.
pub fn wrapper(included: &IncludedSource) -> Result<String> {
    let about = format!("{}, for the tests that link it.", included.source.file);
    let weak_main = if included.source.has_main { "#pragma weak main\n" } else { "" };
    Ok(format!("{}{weak_main}{}", comment(&[about]), included.followed_by("", HEADER, "")?))
}

/// The program's start, with these statements. A `main` in the source is not renamed,
/// since only under that name does it return 0 at its closing brace.
fn entry_point(is_wrapped: bool, body: &str) -> String {
    let head = match is_wrapped {
        true => {
            "/* The source has its own main. With -Wl,--wrap=main, the program starts here. */\n\
             int __wrap_main(void)"
        }
        false => "int main(void)",
    };
    format!("\n{head}\n{{\n{body}}}\n")
}
