//! The documents are true: their examples run, their links lead somewhere, and the reference is current.

use std::path::{Path, PathBuf};

use crate::support::{Folder, files, project};

fn examples(page: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(page).unwrap();
    text.split("```rhai\n").skip(1).map(|block| block.split("```").next().unwrap().to_owned()).collect()
}

fn manual() -> Vec<PathBuf> {
    [files("docs", "md"), files("datasets", "md"), vec![project("README.md")]].concat()
}

#[test]
fn the_reference_is_current_and_each_example_runs_by_itself() {
    let written = Folder::new();
    written.egp(&["doc", "--pages", "."]).ok();
    assert_eq!(std::fs::read_dir(written.path("")).unwrap().count(), files("docs/reference", "md").len());
    for page in files("docs/reference", "md") {
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(written.text(name) == std::fs::read_to_string(&page).unwrap(), "run egp doc --pages docs/reference");
        for example in examples(&page) {
            assert!(!example.trim().is_empty(), "an entry of {name} has no example");
            let run = Folder::new().egp(&["-e", &example]);
            assert!(run.code == Some(0) && !run.err.contains("warning"), "{example}\n{}", run.err);
        }
    }
}

/// The examples of one page run one after the other.
#[test]
fn the_manuals_examples_run() {
    for page in manual() {
        let run = Folder::new().write("page.rhai", examples(&page).concat()).egp(&["page.rhai"]);
        assert!(run.code == Some(0) && !run.err.contains("warning"), "{}\n{}", page.display(), run.err);
    }
}

#[test]
fn links_lead_to_files() {
    for page in manual() {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|link| !link.contains("://"))
        {
            assert!(page.with_file_name(link).exists(), "{} links to {link}", page.display());
        }
    }
}
