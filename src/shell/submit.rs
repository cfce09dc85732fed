//! `egp submit`: a Slurm job array for the sweeps, then one job that gathers them and runs the rest of the script.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use super::arguments::{Arguments, Submission};
use super::terminal::Terminal;
use crate::error::{About, Result, bail, ensure, invalid};
use crate::script::{Console, Error, Options, Session};

fn quoted<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<String> {
    shlex::try_join(words).about("an argument cannot be given to a shell")
}

fn text(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| invalid!("the path {} is not Unicode", path.display()))
}

/// Submits the script, and gives the new job's number.
fn sbatch(options: &[String], script: &str) -> Result<String> {
    // The script tells a task from the last job by this variable, which must not leak in from a job around us.
    let mut command = Command::new("sbatch");
    command.args(options).arg("--parsable").env_remove("SLURM_ARRAY_TASK_ID");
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
        _ => Err(invalid!("sbatch submitted nothing: {}", complaint.trim())),
    }
}

impl Submission {
    fn script(&self, arguments: &Arguments) -> Result<String> {
        let folder = std::env::current_dir().about("the current folder")?;
        let program = std::env::current_exe().about("egp's own path")?;
        let (options, tasks) = (arguments.passed_on(), self.tasks);
        let program = quoted([text(&program)?].into_iter().chain(options.iter().map(String::as_str)))?;
        let threads = if arguments.threads == 0 { " --threads=\"${SLURM_CPUS_PER_TASK:-0}\"" } else { "" };
        let folder = quoted([text(&folder)?])?;
        let words = quoted([&self.file].into_iter().chain(&self.args).map(String::as_str))?;
        Ok(format!(
            "#!/bin/sh
#SBATCH --job-name=egp
cd {folder} || exit 1
if [ -n \"$SLURM_ARRAY_TASK_ID\" ]; then
    exec {program}{threads} --task=\"$SLURM_ARRAY_TASK_ID/{tasks}\" -- {words}
fi
exec {program}{threads} -- {words}"
        ))
    }

    fn check(&self, code: &str) -> Result<()> {
        let is_ours = |option: &&String| ["--array", "-a", "--wrap"].iter().any(|name| option.starts_with(name));
        if let Some(option) = self.sbatch.iter().find(is_ours) {
            bail!("egp sets {option} itself; --tasks gives the size of the array");
        }
        ensure!(
            code.contains("sweep") || code.contains("import"),
            "{} has no sweep to spread; submit it with sbatch itself",
            self.file
        );
        Ok(())
    }

    pub fn submit(&self, arguments: &Arguments, terminal: &Terminal) -> std::result::Result<(), Error> {
        let code = crate::data::read_text(Path::new(&self.file), None)?;
        Session::with_options(&Options { threads: 1, ..Options::default() })?.interpreter().check(&self.file, &code)?;
        self.check(&code)?;
        let script = self.script(arguments)? + "\n";
        // `--wait` belongs to the last job alone, which also does what failed tasks have left.
        let early = self.sbatch.iter().filter(|option| !["--wait", "-W"].contains(&option.as_str())).cloned();
        let first: Vec<String> = early.chain([format!("--array=0-{}", self.tasks - 1)]).collect();
        let last = |array: &str| [&self.sbatch[..], &[format!("--dependency=afterany:{array}")]].concat();
        if self.dry_run {
            let [first, last] = [first, last("ARRAY")].map(|options| quoted(options.iter().map(String::as_str)));
            terminal.print(script.trim_end());
            terminal.note(&format!("This script would be submitted twice:\n  sbatch {}\n  sbatch {}", first?, last?));
            return Ok(());
        }
        let array = sbatch(&first, &script)?;
        terminal.print(&format!("submitted the array {array} of {}", crate::text::count(self.tasks as usize, "task")));
        let gathering = sbatch(&last(&array), &script)
            .map_err(|error| error.about(format_args!("the job after the array {array}")))?;
        terminal.print(&format!(
            "submitted the job {gathering}, which gathers the results and runs the rest of the script"
        ));
        Ok(())
    }
}
