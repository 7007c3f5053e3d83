//! `index.html`, in a real browser.

use serde_json::Value;

use crate::browser::Browser;
use crate::support::{Scratch, function, sample};

const GRADES: &str = "\
static int clamp(int x)
{
    if (x > 100)
        return 100;
    return x;
}
int grade(int score, int parts)
{
    if (score < 0 && score > 5)
        return -2;
    if (score < 0)
        return -1;
    score = clamp(score);
    score /= parts;
    return score;
}
";

fn page(scratch: &Scratch, fragment: &str) -> Browser {
    Browser::open(&scratch.path("kpath-out/index.html"), fragment)
}

/// The name of the test that takes a path.
fn test_of(report: &Value, name: &str, path: &str) -> String {
    let tests = function(report, name)["tests"].as_array().unwrap();
    format!("test_{name}_{}", tests.iter().position(|test| test["path"] == path).unwrap() + 1)
}

#[test]
fn choosing_a_test_lights_its_path_in_the_source_and_the_graph() {
    let scratch = Scratch::with(GRADES);
    let report = scratch.json(&["code.c", "--runs", "5000", "--values", "-200..200"]);
    let mut page = page(&scratch, "");
    assert_eq!(page.texts("#functions a"), ["clamp", "grade"]);
    assert_eq!(page.texts("#functions td:nth-child(3)"), ["2/2", "7/8, 1 infeasible"]);
    assert_eq!(page.texts(".source"), [""; 0]);

    page.click("#functions a", "grade");
    assert_eq!(page.texts("mark"), ["score < 0", "score > 5", "score < 0"]);
    assert_eq!(page.each("mark", "dataset.state"), ["all", "false", "all"]);
    let colours = page.each("mark", "computedStyleMap().get('background-color')");
    assert!(colours[0] == colours[2] && colours[0] != colours[1], "{colours:?}");
    assert_eq!(page.texts(".source .letter"), ["a", "b", "c"]);
    assert_eq!(page.texts(".graph .letter"), ["a", "b", "c"]);
    assert_eq!(page.texts(".edge[data-state=infeasible]"), ["b"]);
    assert_eq!(page.texts(".infeasible .step"), ["b"]);
    assert_eq!(page.texts(".untaken"), [""; 0]);
    assert!(page.texts(".plot text").iter().any(|text| text.trim() == "runs"));

    let negative = test_of(&report, "grade", "a -b c");
    page.click(".cases tr", &negative);
    assert_eq!(page.each(".source > .lit", "dataset.line"), ["7", "9", "11", "12", "16"]);
    assert_eq!(page.texts(".edge.lit text"), ["a", "-b", "c"]);
    assert_eq!(page.texts(".chosen td:last-child"), ["return = -1"]);
    assert_eq!(page.eval("location.hash"), format!("#f-grade/{negative}"));

    // The callee is `a` in its own view, and `d` here.
    page.click(".cases tr", &test_of(&report, "grade", "-a -c d"));
    page.click(".path .step", "d");
    assert_eq!(page.texts(".source .letter"), ["d"]);
    assert_eq!(page.texts(".edge.lit text"), ["d"]);
    assert_eq!(page.each(".source > .lit", "dataset.line"), ["1", "3", "4", "6"]);
    page.click(".tabs button", "grade");
    assert_eq!(page.texts(".edge.lit text"), ["-a", "-c"]);
    page.click(".tabs button", "clamp");
    page.click("nav a", "Previous");
    assert_eq!(page.texts(".source .letter"), ["a"]);
    assert_eq!(page.texts(".lit"), [""; 0]);

    page.click("nav a", "All functions");
    page.click("#overview h2 + div a", "grade");
    assert_eq!(page.each(".source > .fault", "dataset.line"), ["14"]);
    assert_eq!(page.each(".source > .lit", "dataset.line"), ["7", "9", "11", "13", "14"]);
}

#[test]
fn without_a_proof_a_branch_is_shown_as_untaken() {
    let scratch = Scratch::with(GRADES);
    scratch.json(&["code.c", "--runs", "5000", "--no-solver"]);
    let mut page = page(&scratch, "");
    page.click("#functions a", "grade");
    assert_eq!(page.texts(".edge[data-state=untaken]"), ["b"]);
    assert_eq!(page.texts(".untaken .step"), ["b"]);
    assert_eq!(page.texts(".infeasible"), [""; 0]);
}

#[test]
fn a_long_list_of_tests_is_paged_filtered_and_walked_with_the_keys() {
    let scratch = Scratch::new();
    let report = scratch.json(&[&sample("merge"), "--max-len", "4", "--max-tests", "all"]);
    let mut page = page(&scratch, "#f-merge/test_merge_200");
    // Merging up to n with up to n elements has C(2n + 2, n + 1) - 1 paths.
    assert_eq!(page.texts("output"), ["101–200 of 251"]);
    assert_eq!(page.texts(".cases tbody tr").len(), 100);
    page.click(".cases tr", "test_merge_199");
    page.press("ArrowDown");
    page.press("ArrowDown");
    assert_eq!(page.texts("output"), ["201–251 of 251"]);
    let tests = function(&report, "merge")["tests"].as_array().unwrap();
    assert_eq!(page.texts(".path .step").join(" "), tests[200]["path"]);
    page.press("Escape");
    assert_eq!(page.texts(".lit"), [""; 0]);

    page.type_into(".tests-pane input", "n = 0");
    assert_eq!(page.texts("output"), ["1–5 of 5"]);
    page.click(".edge text", "-b");
    let taking = tests.iter().filter(|test| test["path"].as_str().unwrap().contains("-b")).count();
    assert_eq!(page.texts("output"), [format!("1–100 of {taking}")]);
}

#[test]
fn text_from_sources_file_names_and_inputs_stays_text() {
    let name = "<img src=x onerror=hacked=1>&amp;'.c";
    let code = "#include <string.h>
int greet(const char *s, int n) { /* </script><script>hacked=1</script> <!-- é \u{202e} \u{1} */
    if (n > 0 &&\t/* ü */ strcmp(s, \"</script><img src=x><!--\") == 0)
        return 1 / (n - 1);
    return 0;
}
";
    let scratch = Scratch::new();
    scratch.write(name, code);
    scratch.kpath(&[name, "--require", "0 <= n <= 2", "--runs", "200000"]).expect(1);
    let mut page = page(&scratch, "#f-greet/finding_1");
    assert_eq!(
        page.eval("[typeof hacked, document.images.length, document.scripts.length].join()"),
        "undefined,0,2"
    );
    assert_eq!(page.texts("#overview h1"), [name]);
    assert!(page.texts(".chosen")[0].contains("s = \"</script><img src=x><!--\""));
    assert_eq!(page.texts("mark"), ["n > 0", "strcmp(s, \"</script><img src=x><!--\") == 0"]);
    page.eval("document.querySelectorAll('.source .letter, .survivors').forEach(e => e.remove())");
    let shown = code.replace(['\u{202e}', '\u{1}'], "\u{fffd}");
    assert_eq!(page.texts(".source > div"), shown.lines().skip(1).collect::<Vec<_>>());
}

#[test]
fn many_functions_can_be_found_and_a_tangled_one_still_has_its_graph() {
    let small = (0..12).map(|n| format!("int small{n}(char x) {{ return x > {n} ? 1 : 0; }}\n"));
    let arms = (0..200).map(|n| format!("if (x == {n}) continue;\n"));
    let (small, arms): (String, String) = (small.collect(), arms.collect());
    let tangled = format!(
        "int tangled(unsigned char x) {{\nfor (int i = 0; i < 2; i++) {{\n{arms}}}\nreturn 0; }}\n"
    );
    let scratch = Scratch::with(&(small + &tangled));
    scratch.kpath(&["code.c", "--runs", "300"]).expect(0);
    let mut page = page(&scratch, "");
    page.click("th", "Paths");
    page.click("th", "Paths");
    assert_eq!(page.texts("#functions a")[0], "tangled");
    page.type_into("#find-function", "small1");
    assert_eq!(page.texts("#functions a"), ["small1", "small10", "small11"]);
    page.visit(&scratch.path("kpath-out/index.html"), "#f-tangled");
    let letters = page.texts(".graph .letter");
    assert_eq!(letters.len(), 201);
    assert_eq!(letters, page.texts(".source .letter"));
}

#[test]
fn sweep_predict_and_compare_each_write_a_page_of_their_results() {
    let scratch = Scratch::new();
    let sort = sample("bubble_sort");
    let study = |command: &str, options: &[&str]| {
        let common = [command, &sort, "-f", "bubble_sort", "-o", command];
        scratch.kpath(&[&common, options].concat()).expect(0);
        scratch.path(command).join("index.html")
    };
    // With n elements, k_L = n(n - 1)/2, k_S = k_L + 1 and lmax = n² + n - 1.
    let mut page = Browser::open(&study("sweep", &["--fixed-data", "--sizes", "4,6"]), "");
    let levels = page.texts("#overview > div:first-of-type td:nth-child(n+3):nth-child(-n+5)");
    assert_eq!(levels, ["6", "7", "19", "15", "16", "41"]);
    let plots = "#overview .plot";
    assert_eq!(
        page.each(plots, "querySelectorAll('polyline[stroke-width=\"2\"]').length"),
        ["2"; 3]
    );
    assert_eq!(page.each(plots, "querySelectorAll('polygon, circle').length"), ["4"; 3]);
    page.click(".cases tr", "test_bubble_sort_1");
    assert!(page.texts(".edge.lit text").contains(&"-a".to_owned()));

    page.visit(&study("predict", &["--fixed-data", "--at", "39", "--up-to", "8"]), "");
    assert_eq!(page.texts(".figure b")[..3], ["741", "742", "1,559"]);
    assert!(page.texts("figcaption")[2].starts_with("lmax = n^2 + n - 1"));
    assert!(page.each(plots, "querySelectorAll('circle').length")[2].parse::<u32>().unwrap() > 8);

    // Lengths up to n have 1! + … + n! paths.
    scratch.kpath(&[&sort, "--max-len", "3"]).expect(0);
    page.visit(&study("compare", &["--max-len", "4", "--against", "kpath-out"]), "");
    assert_eq!(page.texts(".figure b"), ["9", "24", "0", "0"]);
    page.click("summary", "Only ours");
    assert_eq!(page.texts("tbody tr").len(), 24);
}
