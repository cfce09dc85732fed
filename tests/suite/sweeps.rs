//! Sweeps that resume.

use std::process::Stdio;

use crate::support::{Folder, Run, eventually, files};

/// Each job prints a line when it runs, and those with n = 5 wait while there is a file `gate.rhai`.
pub const SCRIPT: &str = r#"let offset = 10;
    fn draw(n) { sum(normal(n)) }
    let results = sweep(#{ n: 1..=6, kind: ["a", "b c"] }, |job| {
        while job.n == 5 && is_closed() { sleep(0.01) }
        print(`ran ${job}`);
        #{ value: offset + draw(job.n) }
    }, #{ dir: "results" });
    fn is_closed() { try { import "gate" as gate; return true; } catch { return false; } }
    results.select(["kind", "n", "value", "error"]).save("table.csv");"#;

fn runs(run: &Run) -> usize {
    run.out.matches("ran ").count()
}

pub fn stored(folder: &Folder) -> usize {
    let all = std::fs::read_dir(folder.path("results")).into_iter().flatten().flatten();
    all.filter(|entry| entry.path().extension().is_some_and(|ending| ending == "job")).count()
}

pub fn with_script(script: &str) -> Folder {
    let folder = Folder::new();
    folder.write("s.rhai", script);
    folder
}

pub fn uninterrupted() -> String {
    let folder = with_script(SCRIPT);
    assert_eq!(runs(&folder.egp(&["s.rhai"]).ok()), 12);
    folder.text("table.csv")
}

#[test]
fn a_killed_sweep_goes_on_where_it_was() {
    let folder = with_script(SCRIPT);
    let mut first = folder.write("gate.rhai", "").command(&["s.rhai"]).stdout(Stdio::null()).spawn().unwrap();
    eventually(|| "four jobs".into(), || stored(&folder) == 4);
    first.kill().and_then(|()| first.wait()).unwrap();
    std::fs::remove_file(folder.path("gate.rhai")).unwrap();
    assert_eq!(runs(&folder.egp(&["s.rhai"]).ok()), 8);
    assert_eq!(folder.text("table.csv"), uninterrupted());
    assert_eq!(runs(&folder.egp(&["s.rhai"]).ok()), 0);
}

/// Runs the script until it is in the job `name`, and kills it there.
fn kill_in(folder: &Folder, name: &str) -> Run {
    let mut command = folder.write("running", "").command(&["s.rhai"]);
    let mut child =
        command.env("EGP_RUNNING_JOB", "running").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    eventually(|| name.into(), || folder.text("running") == name);
    child.kill().unwrap();
    child.wait_with_output().unwrap().into()
}

#[test]
fn a_job_that_kills_its_process_runs_last_is_named_and_is_given_up() {
    let script = r#"let t = sweep(#{ i: 0..4 }, |job| { while job.i == 1 { sleep(0.01) } print("ran "); #{ v: job.i } }, #{ dir: "results" });
        t.select(["i", "v", "error"]).save("table.csv");"#;
    let folder = with_script(script);
    assert_eq!(runs(&kill_in(&folder, "i = 1")), 1);
    let second = kill_in(&folder, "i = 1");
    assert!(runs(&second) == 2 && second.err.contains("the job i = 1, so that job runs last"), "{}", second.err);
    let third = folder.egp(&["s.rhai"]).ok();
    assert!(runs(&third) == 0 && third.err.contains("gave up the job i = 1"), "{}", third.err);
    let table = folder.text("table.csv");
    assert!(table.contains("killed in 2 attempts") && table.contains("\n3,3,"), "{table}");

    // It runs again if it is allowed more attempts, or if its code has changed.
    kill_in(folder.write("s.rhai", script.replace("dir:", "attempts: 3, dir:")), "i = 1");
    folder.write("s.rhai", script.replace("== 1", "== 9").replace("dir:", "stale: \"keep\", dir:"));
    assert_eq!(runs(&folder.egp(&["s.rhai"]).ok()), 1);
    assert_eq!(std::fs::read_dir(folder.path("results")).unwrap().count(), 4);
}

#[test]
fn a_task_fails_if_all_of_its_jobs_do() {
    let script = r#"sweep(#{ i: 0..4 }, |job| #{ v: if job.i < BAD { read_json("none.json") } else { 0 } }, #{ dir: "results" })"#;
    for script in [script.to_owned(), format!("fn study() {{ {script} }} study();")] {
        with_script(&script.replace("BAD", "4"))
            .egp(&["--task=0/2", "s.rhai"])
            .fails(&["all jobs of this task", "none.json"]);
        let run = with_script(&script.replace("BAD", "1")).egp(&["--task=0/1", "s.rhai"]).ok();
        assert!(run.err.contains("1 of 4 jobs failed"), "{}", run.err);
    }
}

#[test]
fn the_gathering_job_does_no_more_than_one_task() {
    let folder = with_script(SCRIPT);
    let gather = |array| Run::from(folder.command(&[array, "s.rhai"]).env("PATH", "").output().unwrap());
    gather("--gather=7/1").fails(&["left 12 of 12 jobs undone", "submit the script again"]);
    folder.egp(&["--task=0/3", "s.rhai"]).ok();
    gather("--gather=7/3").fails(&["left 8 of 12 jobs undone"]);
    folder.egp(&["--task=2/3", "s.rhai"]).ok();
    assert_eq!(runs(&gather("--gather=7/3").ok()), 4);
    assert_eq!(folder.text("table.csv"), uninterrupted());

    folder.write(
        "s.rhai",
        r#"print(sweep(#{ i: 0..4 }, |job| { print("ran "); throw "no" }, #{ dir: "failed" }).error)"#,
    );
    folder.egp(&["--task=0/1", "s.rhai"]).fails(&["all jobs"]);
    let run = gather("--gather=7/2").ok();
    assert_eq!((runs(&run), run.out.matches(": no").count()), (0, 4));
}

#[test]
fn two_processes_share_a_folder_and_run_each_job_once() {
    let folder = with_script(SCRIPT);
    folder.write("gate.rhai", "");
    let both =
        [(); 2].map(|()| folder.command(&["s.rhai"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    // One waits in the first gated job, and the other has passed it and waits in the second.
    eventually(|| "nine jobs".into(), || stored(&folder) == 9);
    std::fs::remove_file(folder.path("gate.rhai")).unwrap();
    assert_eq!(both.map(|child| runs(&Run::from(child.wait_with_output().unwrap()).ok())).iter().sum::<usize>(), 12);
    assert_eq!(folder.text("table.csv"), uninterrupted());
}

#[test]
fn tasks_share_the_jobs_and_leave_the_rest_of_the_script() {
    let folder = with_script(SCRIPT);
    assert_eq!(["2/3", "0/3", "1/3"].map(|task| runs(&folder.egp(&["--task", task, "s.rhai"]).ok())), [4; 3]);
    assert!(!folder.path("table.csv").exists());
    assert_eq!(runs(&folder.egp(&["s.rhai"]).ok()), 0);
    assert_eq!(folder.text("table.csv"), uninterrupted());
}

#[test]
fn a_task_goes_on_to_a_sweep_that_needs_an_earlier_one() {
    let folder = with_script(
        r#"let a = sweep(#{ i: 0..4 }, |job| #{ v: job.i }, #{ dir: "a" }).v;
        let b = sweep(#{ i: 0..4 }, |job| #{ v: sum(a) + job.i }, #{ dir: "results" }); print(b.v);"#,
    );
    assert_eq!(["0/2", "1/2"].map(|task| folder.egp(&["--task", task, "s.rhai"]).ok().out), ["", ""]);
    assert_eq!((stored(&folder), folder.egp(&["s.rhai"]).ok().out.as_str()), (4, "[6, 7, 8, 9]\n"));
}

#[test]
fn changes_behind_the_results_are_noticed_and_others_are_not() {
    let script = SCRIPT;
    let folder = with_script(script);
    folder.egp(&["s.rhai"]).ok();
    let edited = |from: &str, to: &str| folder.write("s.rhai", script.replace(from, to)).egp(&["s.rhai"]);
    assert_eq!(runs(&edited("results.select", "let f = |x| x; // A plot.\nlines([1], [2]); results.select").ok()), 0);
    assert_eq!(runs(&edited("let offset", "// Moved down.\n\nlet unused = normal(3); let offset").ok()), 0);
    assert_eq!(runs(&edited("1..=6", "[7, 1]").ok()), 2);
    edited("offset + draw", "offset - draw").fails(&["code has changed", "stale"]);
    edited("sum(normal", "mean(normal").fails(&["code has changed"]);
    edited("offset = 10", "offset = 11").fails(&["value that the job uses"]);
    folder.write("s.rhai", script).egp(&["--seed=1", "s.rhai"]).fails(&["seed has changed"]);
    let with = |choice: &str| {
        folder
            .write("s.rhai", script.replace("= 10", "= 11").replace("dir:", &format!("stale: {choice:?}, dir:")))
            .egp(&["s.rhai"])
            .ok()
    };
    assert_eq!([with("keep"), with("rerun")].each_ref().map(runs), [0, 12]);
}

#[test]
fn kernels_data_and_files_count_as_inputs() {
    let script = r#"let k = kernel(#{}, |x, y, p| 1 + dot(x, y)); let data = read_csv("outer.csv");
        sweep(#{ i: 0 }, |job| #{ v: sum(k.gram(data)) + read_json("inner.json") }, #{ dir: "results" })"#;
    let folder = Folder::new();
    let run = |script: &str, outer: &str, inner: &str| {
        folder.write("outer.csv", outer).write("inner.json", inner).run(script)
    };
    run(script, "1\n", "2").ok();
    run(&script.replace("1 +", "2 +"), "1\n", "2").fails(&["has changed"]);
    run(script, "1.5\n", "2").fails(&["the data"]);
    run(script, "1\n", "3").fails(&["the file inner.json"]);
    run(script, "1.0\r\n", "2").ok();
}

#[test]
fn a_failed_job_is_recorded_and_tried_again() {
    let folder = Folder::new();
    let script = r#"let t = sweep(#{ i: 0..3 }, |job| { print("ran "); #{ v: if job.i == 1 { read_json("late.json") } else { 0 } } }, #{ dir: "results" });
        assert(t.names == ["i", "v", "seconds", "peak_bytes", "error"] && min(t.peak_bytes) > 1e6); print(t.error);"#;
    let first = folder.run(script).ok();
    assert!(
        runs(&first) == 3
            && first.out.contains("[(), \"line 1: read_json: cannot read late.json")
            && first.err.contains("1 of 3 jobs failed")
    );
    assert_eq!(folder.write("late.json", "1").run(script).ok().out, "ran \n[(), (), ()]\n");
}

/// The sample is never written again: every later release must open it.
#[test]
fn the_samples_of_format_1_open_whole() {
    for name in ["tests/samples/sweep-1", "tests/samples/sweep-1-more"] {
        let folder = Folder::new();
        std::fs::create_dir(folder.path("results")).unwrap();
        for file in files(&format!("{name}/results"), "job") {
            std::fs::copy(&file, folder.path("results").join(file.file_name().unwrap())).unwrap();
        }
        for file in [files(name, "rhai"), files("tests/samples/sweep-1-more", "xyz")].concat() {
            std::fs::copy(&file, folder.path("").join(file.file_name().unwrap())).unwrap();
        }
        assert_eq!(runs(&folder.egp(&["sweep.rhai"]).ok()), 0, "{name}");
        let table = std::fs::read_to_string(crate::support::project(name).join("table.csv")).unwrap();
        assert_eq!(folder.text("table.csv"), table);
    }
}

#[test]
fn the_weights_of_a_data_set_count_as_an_input() {
    let folder = Folder::new();
    let with = |weights: &str| {
        folder.run(&format!(
            r#"let data = dataset([1, 2], [3, 4], #{{ weights: {weights} }});
            sweep(#{{ n: 1 }}, |job| #{{ points: data.len }}, #{{ dir: "results" }});"#
        ))
    };
    with("[1, 2]").ok();
    with("[1, 2]").ok();
    with("[1, 3]").fails(&["value that the job uses"]);
}
