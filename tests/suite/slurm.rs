//! `egp submit`.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::support::{Folder, Run, eventually};
use crate::sweeps::{SCRIPT, stored, uninterrupted, with_script};

const AWKWARD: &str = "it's a \"b\" $(touch injected) *\n#SBATCH";

#[cfg(unix)]
#[test]
fn the_batch_script_passes_paths_and_arguments_as_text() {
    let folder = Folder::new();
    folder.write("my 'script'.rhai", "print(args[0]); sweep(#{ i: 0 }, |job| #{})");
    let dry = folder
        .egp(&["submit", "my 'script'.rhai", AWKWARD, "--tasks", "4", "--at-once=2", "--dry-run", "--", "--time=5"])
        .ok();
    assert!(
        dry.err.contains("--time=5") && dry.err.contains("--array=0-3%2") && dry.err.contains("afterany"),
        "{}",
        dry.err
    );
    let run =
        Run::from(Command::new("sh").args(["-c", &dry.out]).env_remove("SLURM_ARRAY_TASK_ID").output().unwrap()).ok();
    assert_eq!(run.out, format!("{AWKWARD}\n"));
}

#[test]
fn without_slurm_or_with_a_broken_script_nothing_is_submitted() {
    let folder = Folder::new();
    let submit = |script: &str| {
        Run::from(
            folder
                .write("s.rhai", script)
                .command(&["submit", "s.rhai", "--tasks=2"])
                .env("PATH", folder.path(""))
                .output()
                .unwrap(),
        )
    };
    submit(SCRIPT).fails(&["sbatch was not found"]);
    submit("sweep(").fails(&["syntax"]);
}

#[cfg(unix)]
#[test]
fn a_job_does_not_pass_its_allocation_on_to_those_that_it_submits() {
    use std::os::unix::fs::PermissionsExt;

    let folder = with_script(SCRIPT);
    folder.write("sbatch", "#!/bin/sh\nexport -p >> seen\necho 7\n");
    std::fs::set_permissions(folder.path("sbatch"), std::fs::Permissions::from_mode(0o755)).unwrap();
    let of_the_job =
        ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_PER_TASK", "SLURM_ARRAY_TASK_ID", "SLURM_PROCID"];
    let of_the_user = ["SLURM_CONF", "SBATCH_ACCOUNT"];
    let mut submit = folder.command(&["submit", "s.rhai", "--tasks=2"]);
    submit.env("PATH", folder.path("")).envs(of_the_job.iter().chain(&of_the_user).map(|name| (name, "4000")));
    Run::from(submit.output().unwrap()).ok();
    let seen = folder.text("seen");
    assert!(of_the_job.iter().all(|name| !seen.contains(name)) && of_the_user.iter().all(|name| seen.contains(name)));
}

#[test]
fn the_allocation_limits_threads_and_memory() {
    let within = |variables: &[(&str, &str)], args: &[&str]| {
        let folder = Folder::new();
        Run::from(folder.command(args).env_clear().envs(variables.iter().copied()).output().unwrap())
    };
    assert!(within(&[("SLURM_CPUS_ON_NODE", "1")], &["info"]).ok().out.contains("threads  1\n"));
    // Each matrix takes 72 MB of the 315 MB, so only what is held already can make one too many.
    let job = [("SLURM_MEM_PER_CPU", "75"), ("SLURM_CPUS_ON_NODE", "4")];
    let holding = |count| format!("let all = []; for i in 0..{count} {{ all.push(uniform(3000, 3000)); }}");
    within(&job, &["-e", &holding(1)]).ok();
    within(&job, &["-e", &holding(5)]).fails(&["of memory"]);
    within(&[("SLURM_MEM_PER_NODE", "300")], &["-e", &holding(5)]).fails(&["of memory"]);
}

pub fn require_test_cluster() {
    assert!(std::env::var_os("SLURM_CONF").is_some(), "SLURM_CONF must name the test cluster's configuration");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs Slurm"]
fn one_submission_finishes_the_table_despite_a_job_that_kills_its_process() {
    require_test_cluster();
    // The system kills a process that has used two seconds of CPU time, which only one job does.
    let folder = with_script(
        r#"let t = sweep(#{ i: 0..6 }, |job| { while job.i == 3 { } #{ v: job.i } }, #{ dir: "results" });
        t.select(["i", "v", "error"]).save("table.csv");"#,
    );
    let submit = r#"ulimit -t 2; "$0" submit s.rhai --tasks=2 --at-once=1 -- --wait --propagate=CPU --output=log --open-mode=append"#;
    let mut command = Command::new("sh");
    Run::from(command.args(["-c", submit, crate::support::EGP]).current_dir(folder.path("")).output().unwrap()).ok();
    let (log, table) = (folder.text("log"), folder.text("table.csv"));
    assert_eq!(log.matches("in the job i = 3, and starts again").count(), 2, "{log}");
    assert!(stored(&folder) == 5 && table.contains("3,,\"its process was killed in 2 attempts"), "{table}");
}

#[test]
#[ignore = "needs Slurm"]
fn after_a_cancelled_array_the_last_job_does_nothing_and_fails() {
    require_test_cluster();
    let folder = with_script(SCRIPT);
    let mut submit =
        folder.write("gate.rhai", "").command(&["submit", "s.rhai", "--tasks=1", "--", "--wait", "--output=log"]);
    let mut child = submit.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    eventually(|| "a stored job".into(), || stored(&folder) > 0);
    let array = line.strip_prefix("submitted the array ").unwrap().split(' ').next().unwrap();
    Run::from(Command::new("scancel").arg(array).output().unwrap()).ok();
    Run::from(child.wait_with_output().unwrap()).fails(&["was submitted, and failed"]);
    assert!(folder.text("log").contains("the array was cancelled"), "{}", folder.text("log"));
}

#[test]
#[ignore = "needs Slurm"]
fn four_tasks_give_the_table_of_a_local_run() {
    require_test_cluster();
    let folder = Folder::new();
    folder.write("my sweep.rhai", format!("{SCRIPT} write_json(\"args.json\", args);"));
    folder
        .egp(&["submit", "my sweep.rhai", AWKWARD, "--tasks", "4", "--", "--wait", "--time=5", "--output=log-%a.txt"])
        .ok();
    assert_eq!(folder.text("table.csv"), uninterrupted());
    assert_eq!([0, 1, 2, 3].map(|task| folder.text(&format!("log-{task}.txt")).matches("ran ").count()), [3; 4]);
    assert_eq!(serde_json::from_slice::<Vec<String>>(&folder.read("args.json")).unwrap(), [AWKWARD]);
    folder.egp(&["submit", "my sweep.rhai", "--tasks=1", "--", "--partition=none"]).fails(&["partition"]);
}
