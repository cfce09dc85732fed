//! `egp submit`: a Slurm job array for the sweeps, then one job that gathers them and runs the rest of the script.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use super::arguments::{Arguments, Submission};
use super::terminal::Terminal;
use crate::error::{About, Result, bail, ensure, invalid};
use crate::script::{Console, Error, Options, RUNNING_JOB, Session, Task};

/// What stands for the array's number until Slurm has given one.
const ARRAY: &str = "ARRAY";

/// What the variables start with that describe a job or a rank. sbatch passes its whole environment on, and Slurm sets only
/// those that the new job asks for, so the others would tell it of the memory, the CPUs and the task of a job around us.
const OF_A_JOB: [&str; 16] = [
    "SLURM_ARRAY_",
    "SLURM_CPU_BIND",
    "SLURM_CPUS_",
    "SLURM_GPUS",
    "SLURM_JOB_",
    "SLURM_LOCALID",
    "SLURM_MEM_",
    "SLURM_NPROCS",
    "SLURM_NTASKS",
    "SLURM_PROCID",
    "SLURM_STEP",
    "SLURM_TRES_",
    "SRUN_CPUS_",
    "OMPI_COMM_WORLD_",
    "PMI_RANK",
    "PMI_SIZE",
];

/// The part of the job that follows an array of so many tasks.
pub fn gathering((array, tasks): &(String, usize)) -> Task {
    // The queue forgets a job after some minutes, and not every cluster keeps accounts, so both are asked.
    let queries =
        [("squeue", ["--noheader", "--states=all", "--format=%T"]), ("sacct", ["--noheader", "-XP", "--format=state"])];
    let says_cancelled = |(program, options)| {
        let answer = Command::new(program).args(options).arg(format!("--jobs={array}")).stdin(Stdio::null()).output();
        answer.is_ok_and(|answer| String::from_utf8_lossy(&answer.stdout).contains("CANCELLED"))
    };
    Task::Gather { tasks: *tasks, was_cancelled: array != ARRAY && queries.into_iter().any(says_cancelled) }
}

fn quoted<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<String> {
    shlex::try_join(words).about("an argument cannot be given to a shell")
}

fn text(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| invalid!("the path {} is not Unicode", path.display()))
}

/// Submits the script, and gives the new job's number.
fn sbatch(options: &[String], script: &str) -> Result<String> {
    let mut command = Command::new("sbatch");
    command.args(options).arg("--parsable");
    for (name, _) in std::env::vars_os() {
        if name.to_str().is_some_and(|name| OF_A_JOB.iter().any(|start| name.starts_with(start))) {
            command.env_remove(name);
        }
    }
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(
        |cause| match cause.kind() {
            ErrorKind::NotFound => invalid!(
                "Slurm's sbatch was not found; submit from a cluster's login node, or run the script here with egp FILE"
            ),
            _ => invalid!("cannot run sbatch: {cause}"),
        },
    )?;
    // If sbatch refuses its options it does not read this, and its own message says more.
    drop(child.stdin.take().map(|mut input| input.write_all(script.as_bytes())));
    let output = child.wait_with_output().about("sbatch")?;
    let (answer, complaint) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    let number =
        answer.lines().last().and_then(|line| line.split(';').next()).filter(|number| number.parse::<u64>().is_ok());
    match number {
        Some(number) if output.status.success() => Ok(number.into()),
        // With `--wait`, sbatch ends with the status of the job.
        Some(number) => {
            Err(invalid!("the job {number} was submitted, and failed ({}); its output says why", output.status))
        }
        None => Err(invalid!("sbatch submitted nothing: {}", complaint.trim())),
    }
}

impl Submission {
    /// The script of the tasks, and of the job that follows `array`.
    fn script(&self, arguments: &Arguments, array: &str) -> Result<String> {
        let folder = std::env::current_dir().about("the current folder")?;
        let program = arguments.program()?;
        let (options, tasks) = (arguments.passed_on(), self.tasks);
        let program = quoted([text(&program)?].into_iter().chain(options.iter().map(String::as_str)))?;
        let folder = quoted([text(&folder)?])?;
        let words = quoted([&self.file].into_iter().chain(&self.args).map(String::as_str))?;
        Ok(format!(
            r#"#!/bin/sh
#SBATCH --job-name=egp
cd {folder} || exit 1
if [ -n "$SLURM_ARRAY_TASK_ID" ]; then
    part="--task=$SLURM_ARRAY_TASK_ID/{tasks}"
else
    part="--gather={array}/{tasks}"
fi
# egp names the job that it is running in this file. If it dies in a job, it starts again and does the others first.
{RUNNING_JOB}="$(mktemp)" || exit 1
export {RUNNING_JOB}
trap 'rm -f "${RUNNING_JOB}"' EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM
while true; do
    {program} "$part" -- {words}
    status=$?
    case $status in 0 | 1 | 130 | 143) exit $status ;; esac
    [ -s "${RUNNING_JOB}" ] || exit $status
    echo "egp died with status $status in the job $(cat "${RUNNING_JOB}"), and starts again" >&2
    : > "${RUNNING_JOB}"
done
"#
        ))
    }

    fn check(&self, code: &str) -> Result<()> {
        let is_ours = |option: &&String| ["--array", "-a", "--wrap"].iter().any(|name| option.starts_with(name));
        if let Some(option) = self.sbatch.iter().find(is_ours) {
            bail!("egp sets {option} itself; --tasks gives the size of the array, and --at-once limits it");
        }
        ensure!(
            code.contains("sweep") || code.contains("import"),
            "{} has no sweep to spread; submit it with sbatch itself",
            self.file
        );
        Ok(())
    }

    pub fn submit(&self, arguments: &Arguments, terminal: &Terminal) -> std::result::Result<(), Error> {
        let code = crate::files::read_text(Path::new(&self.file), None)?;
        Session::with_options(&Options { threads: 1, ..Options::default() })?.interpreter().check(&self.file, &code)?;
        self.check(&code)?;
        let script = self.script(arguments, ARRAY)?;
        // `--wait` belongs to the last job alone, which also does what failed tasks have left.
        let early = self.sbatch.iter().filter(|option| !["--wait", "-W"].contains(&option.as_str())).cloned();
        let limit = self.at_once.map_or(String::new(), |most| format!("%{most}"));
        let first: Vec<String> = early.chain([format!("--array=0-{}{limit}", self.tasks - 1)]).collect();
        let last = |array: &str| [&self.sbatch[..], &[format!("--dependency=afterany:{array}")]].concat();
        if self.dry_run {
            let [first, last] = [first, last(ARRAY)].map(|options| quoted(options.iter().map(String::as_str)));
            terminal.print(script.trim_end());
            terminal.note(&format!("This script would be submitted twice:\n  sbatch {}\n  sbatch {}", first?, last?));
            return Ok(());
        }
        let array = sbatch(&first, &script)?;
        terminal.print(&format!("submitted the array {array} of {}", crate::text::count(self.tasks as usize, "task")));
        let gathering = sbatch(&last(&array), &self.script(arguments, &array)?)
            .map_err(|error| error.about(format_args!("after the array {array}")))?;
        terminal.print(&format!(
            "submitted the job {gathering}, which gathers the results and runs the rest of the script"
        ));
        Ok(())
    }
}
