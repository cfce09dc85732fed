//! `egp submit`.

use crate::support::{Folder, Run};
use crate::sweeps::{SCRIPT, uninterrupted};

const AWKWARD: &str = "it's a \"b\" $(touch injected) *\n#SBATCH";

#[cfg(unix)]
#[test]
fn the_batch_script_passes_paths_and_arguments_as_text() {
    let folder = Folder::new();
    folder.write("my 'script'.rhai", "print(args[0]); sweep(#{ i: 0 }, |job| #{})");
    let dry = folder.egp(&["submit", "my 'script'.rhai", AWKWARD, "--tasks", "4", "--dry-run", "--", "--time=5"]).ok();
    assert!(
        dry.err.contains("--time=5") && dry.err.contains("--array=0-3") && dry.err.contains("afterany"),
        "{}",
        dry.err
    );
    let run = Run::from(
        std::process::Command::new("sh").args(["-c", &dry.out]).env_remove("SLURM_ARRAY_TASK_ID").output().unwrap(),
    )
    .ok();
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

#[test]
#[ignore = "needs Slurm"]
fn four_tasks_give_the_table_of_a_local_run() {
    assert!(std::env::var_os("SLURM_CONF").is_some(), "SLURM_CONF must name the test cluster's configuration");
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
