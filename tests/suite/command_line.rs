//! The command line, the examples, and the record of the interface.

use std::collections::BTreeSet;

use crate::support::{Folder, files, project};

#[test]
fn arguments_seeds_and_streams() {
    let folder = Folder::new();
    folder.write("s.rhai", "#!/usr/bin/env egp\nprint(args); note(\"remark\"); print(uniform(1));");
    let run = folder.egp(&["s.rhai", "info", "-2", "--seed", "3", "--", "--x"]).ok();
    assert!(run.out.starts_with("[\"info\", \"-2\", \"--x\"]\n") && run.err == "remark\n");
    let draw = |args: &[&str]| folder.egp(args).ok().out.lines().last().map(String::from);
    assert_eq!(draw(&["--seed=3", "s.rhai"]), run.out.lines().last().map(String::from));
    assert_ne!(draw(&["s.rhai"]), draw(&["--seed=3", "s.rhai"]));
    assert_eq!(folder.egp(&["--quiet", "s.rhai"]).ok().err, "");
    assert!(folder.egp(&["info", "--threads=3"]).ok().out.contains("threads  3"));
    folder.egp(&["missing.rhai"]).fails(&["cannot read missing.rhai"]);
    folder.egp(&["doc", "matren"]).fails(&["did you mean"]);
}

#[test]
fn cuda_is_used_or_refused_and_never_replaced() {
    let folder = Folder::new();
    let run = folder.egp(&["--device=cuda", "-e", "gp(rbf()).condition(dataset([1], [1])).info.device"]);
    if folder.egp(&["info"]).ok().out.contains("not available") {
        run.fails(&["cuda cannot be used"]);
        folder.egp(&["selftest"]).fails(&["no GPU to test"]);
    } else {
        assert_eq!(run.ok().out, "cuda\n");
    }
}

#[test]
fn every_script_is_embedded() {
    let (folder, listed) = (Folder::new(), Folder::new().egp(&["example"]).ok().out);
    for script in files("scripts", "rhai") {
        let name = script.file_stem().unwrap().to_str().unwrap();
        assert!(listed.contains(name), "{name}");
        assert_eq!(folder.egp(&["example", name, "--print"]).ok().out, std::fs::read_to_string(&script).unwrap());
    }
}

#[test]
fn the_wedge_experiment_is_equivariant() {
    let folder = Folder::new();
    let out = folder.egp(&["example", "so2_wedge"]).ok().out;
    let errors: Vec<f64> = out.split([' ', ',', '\n']).filter_map(|word| word.parse().ok()).collect();
    assert!(errors.len() == 4 && errors[0].max(errors[2]) < 1e-11 && errors[1].max(errors[3]) < 1e-12, "{out}");
    assert!(folder.read("so2_wedge.png").starts_with(b"\x89PNG"));
}

#[test]
#[ignore = "takes some minutes"]
fn every_script_runs_and_draws() {
    for script in files("scripts", "rhai") {
        let run = Folder::new().egp(&[script.to_str().unwrap()]).ok();
        assert!(run.err.contains(".png") && !run.err.contains("warning"), "{}: {}", script.display(), run.err);
    }
}

/// A line for each way to call a function, each property, each option with its default, and each flag.
fn interface() -> BTreeSet<String> {
    let (folder, mut lines) = (Folder::new(), BTreeSet::new());
    folder.egp(&["doc", "--pages", "."]).ok();
    let pages: String = std::fs::read_dir(folder.path(""))
        .unwrap()
        .map(|page| std::fs::read_to_string(page.unwrap().path()).unwrap())
        .collect();
    let expanded = |option: &str| {
        pages
            .split_once(&format!("`{option}` stands for `"))
            .map_or(option, |(_, rest)| rest.split('`').next().unwrap())
            .to_owned()
    };
    for signature in pages.split("```text\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines()) {
        let Some((name, inside)) = signature.trim_end_matches([')', '}', ' ']).split_once('(') else {
            lines.insert(format!("property {signature}"));
            continue;
        };
        let (params, options) = inside.split_once("#{ ").unwrap_or((inside, ""));
        let most = params.split(", ").filter(|param| !param.is_empty()).count() + usize::from(name.contains('.'));
        lines.extend((most - params.matches('?').count()..=most).map(|count| format!("call {name} {count}")));
        let options =
            options.split(", ").filter(|option| !option.is_empty()).map(expanded).collect::<Vec<_>>().join(", ");
        lines.extend(
            options.split(", ").filter(|option| !option.is_empty()).map(|option| format!("option {name} {option}")),
        );
    }
    for command in
        ",example,doc,fit,test,suggest,predict,export,info,jupyter install,jupyter run,submit,selftest".split(',')
    {
        let help = folder.egp(&command.split_whitespace().chain(["-h"]).collect::<Vec<_>>()).ok().out;
        let flags = help.lines().flat_map(|line| {
            line.split([' ', ',']).filter(|word| !word.is_empty()).take_while(|word| word.starts_with('-'))
        });
        lines.extend(flags.map(|flag| format!("flag egp {command} {flag}").replace("  ", " ")));
    }
    lines.extend(
        folder.egp(&["example"]).ok().out.lines().map(|line| format!("example {}", line.split(' ').next().unwrap())),
    );
    lines
}

/// The records of the interface at each release, which never change.
const RELEASED_INTERFACES: [&str; 2] = ["tests/samples/interface.txt", "tests/samples/interface-2.txt"];
/// The record of the current interface. It is written anew if `EGP_RECORD` is set.
const CURRENT_INTERFACE: &str = "tests/samples/interface-3.txt";

#[test]
fn the_interface_only_grows() {
    let read = |file| -> BTreeSet<String> {
        std::fs::read_to_string(project(file)).unwrap().lines().map(String::from).collect()
    };
    let offered = interface();
    for file in RELEASED_INTERFACES {
        assert_eq!(read(file).difference(&offered).collect::<Vec<_>>(), [""; 0], "released names must keep working");
    }
    if std::env::var_os("EGP_RECORD").is_some() {
        std::fs::write(project(CURRENT_INTERFACE), offered.iter().map(|line| format!("{line}\n")).collect::<String>())
            .unwrap();
    }
    assert_eq!(
        offered.symmetric_difference(&read(CURRENT_INTERFACE)).collect::<Vec<_>>(),
        [""; 0],
        "run this test with EGP_RECORD=1 to record these"
    );
}
