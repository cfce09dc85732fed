//! Help, and what an unknown name is told.

use crate::support::{Folder, check, files, refused};

fn doc(words: &str) -> String {
    Folder::new().egp(&["doc"].into_iter().chain(words.split(' ')).collect::<Vec<_>>()).ok().out
}

#[test]
fn words_are_found_in_the_guides_and_the_reference() {
    assert!(doc("forces").contains(".md: ") && doc("missing").contains("dataset"));
    for spelling in ["polarisability", "Polarizabilities"] {
        assert!(doc(spelling).contains(".md: ") && doc(spelling).contains("polarizability_gp"), "{}", doc(spelling));
    }
    assert!(doc("cancel array").starts_with("clusters.md: Slurm\n"), "{}", doc("cancel array"));
    assert!(doc("sweep").starts_with("sweep(grid") && doc("sweep").contains("clusters.md: Sweeps"));
    assert_eq!(check(r#"help("cancel array")"#).out, doc("cancel array"));
    Folder::new().egp(&["doc", "slurm", "zebra"]).fails(&["does not mention"]);
}

#[test]
fn every_guide_can_be_read() {
    for page in files("docs", "md") {
        let name = page.file_name().unwrap().to_str().unwrap();
        let shown = Folder::new().egp(&["doc", name]).out;
        let text = std::fs::read_to_string(&page).unwrap();
        assert!(shown.trim_end() == text.trim_end(), "list {name} in src/script/reference/guides.rs");
    }
}

#[test]
fn an_unknown_function_gets_the_nearest_name_or_the_hint_about_closures() {
    refused("matern25()", &["did you mean `matern"]);
    refused("fn energy_of(a) { a } energyof(1)", &["did you mean `energy_of`?"]);
    refused("[1].psuh(2)", &["did you mean `push`?"]);
    refused("fn two(a, b) { a } two(1)", &["another number of arguments"]);
    for code in
        ["let rbff = |a| a; rbff(1)", "fn make() { |a| a } let rbff = make(); rbff(1)", "{ let rbff = || 1; rbff() }"]
    {
        refused(code, &["rbff.call(...)"]);
    }
    refused("fn apply(f) { f(1) } apply(|a| a)", &["f.call(...)"]);
    for code in ["zzz(1)", "let zzz = 3; zzz(1)"] {
        let run = Folder::new().run(code);
        assert!(!run.err.contains("closure"), "{}", run.err);
        run.fails(&["searches the manual"]);
    }
}
