//! The command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::commands::{Export, Fit, Predict, Suggest, Test};
use crate::error::About;
use crate::runtime::Device;
use crate::script::{Options, Task};

/// A scripting environment for equivariant Gaussian processes. Without arguments, it starts the REPL.
#[derive(Parser)]
#[command(name = "egp", version, disable_help_subcommand = true)]
pub struct Arguments {
    /// A script, then its arguments. Those that start with a hyphen go after `--`
    #[arg(value_name = "FILE [ARG]", allow_negative_numbers = true)]
    pub words: Vec<String>,
    /// Run this code and print its value
    #[arg(short, long, value_name = "CODE", allow_hyphen_values = true)]
    pub eval: Option<String>,
    /// Stay in the REPL afterwards
    #[arg(short, long)]
    pub interactive: bool,
    /// The threads to use; 0 means one for each core
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    pub threads: usize,
    /// Where the random numbers start
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Where the heavy work is done: cpu, cuda, or auto, which takes a GPU for large problems
    #[arg(long, global = true, default_value = "auto", value_parser = device)]
    pub device: Device,
    /// Show no progress and no remarks
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Do only task I of N of the script's sweeps, counted from 0, as the jobs of `submit` do
    #[arg(long, value_name = "I/N", value_parser = task)]
    pub task: Option<Task>,
    /// Do only what the Slurm array ARRAY of N tasks has left, then go on, as the last job of `submit` does
    #[arg(long, value_name = "ARRAY/N", value_parser = array, conflicts_with = "task")]
    pub gather: Option<(String, usize)>,
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The command that starts egp, where that is not this process's executable.
    #[arg(skip)]
    pub launcher: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {
    /// List the scripts that come with egp, or run one
    Example {
        /// The script's name
        name: Option<String>,
        /// Its arguments
        #[arg(value_name = "ARG", allow_negative_numbers = true)]
        args: Vec<String>,
        /// Show the script, and do not run it
        #[arg(long, requires = "name")]
        print: bool,
    },
    /// Explain a function or a topic, search the manual, or list all names
    Doc {
        /// A function, a topic, a guide, or words to search for
        #[arg(value_name = "WORD")]
        words: Vec<String>,
        /// Write the whole reference into this folder, as Markdown
        #[arg(long, value_name = "FOLDER", conflicts_with = "words")]
        pages: Option<PathBuf>,
    },
    /// Learn energies, dipoles or polarisabilities from an XYZ file, test the model and save it
    Fit(Fit),
    /// Report a saved model's errors on an XYZ file, with their units
    Test(Test),
    /// Choose the frames of an XYZ file that are most worth computing next
    Suggest(Suggest),
    /// Predict each frame of an XYZ file with a saved model
    Predict(Predict),
    /// Write a folder from which LAMMPS runs a saved model
    Export(Export),
    /// Describe a saved model, or show the version, the threads, the SIMD level and the state of CUDA
    Info {
        /// A saved model
        model: Option<String>,
    },
    /// The Jupyter kernel
    #[command(subcommand)]
    Jupyter(Jupyter),
    /// Spread a script's sweeps over a Slurm job array
    Submit(Submission),
    /// Compare the GPU with the CPU on every operation
    Selftest {
        /// The rows of the matrices to test with
        #[arg(long, value_name = "N", default_value_t = 6001, value_parser = clap::value_parser!(u32).range(131..=30_000))]
        rows: u32,
    },
}

#[derive(Subcommand)]
pub enum Jupyter {
    /// Register the kernel, named egp, with the options given here
    Install {
        /// Install under this prefix, such as a virtual environment, and not for the user
        #[arg(long, value_name = "FOLDER")]
        prefix: Option<PathBuf>,
    },
    /// Serve as a kernel; Jupyter calls this
    Run {
        /// The connection file
        connection: PathBuf,
    },
}

#[derive(Args)]
pub struct Submission {
    /// The script
    pub file: String,
    /// Its arguments
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    pub args: Vec<String>,
    /// The tasks of the array
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub tasks: u32,
    /// The most tasks that run at the same time
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub at_once: Option<u32>,
    /// Print the batch script, and submit nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Options for sbatch, such as --time=4:00:00
    #[arg(last = true, value_name = "SBATCH_OPTION")]
    pub sbatch: Vec<String>,
}

fn device(name: &str) -> crate::error::Result<Device> {
    crate::text::look_up("device", name, &[("auto", Device::Auto), ("cpu", Device::Cpu), ("cuda", Device::Cuda)])
}

fn task(text: &str) -> Result<Task, &'static str> {
    let parsed = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    match parsed {
        Some((index, count)) if index < count => Ok(Task::Share { index, count }),
        _ => Err("expected I/N with I below N, such as 0/4"),
    }
}

fn array(text: &str) -> Result<(String, usize), &'static str> {
    let parsed = text.split_once('/').and_then(|(array, tasks)| Some((array.to_owned(), tasks.parse().ok()?)));
    parsed.filter(|&(_, tasks)| tasks > 0).ok_or("expected the number of an array and of its tasks, such as 1234/4")
}

impl Arguments {
    /// The arguments of a command line, whose first word is the program. A usage error ends the process.
    ///
    /// The commands on models give way where the line also makes sense with a script, or a script's argument, of that name.
    pub fn of(line: &[OsString]) -> Self {
        // No command line can hold a zero byte, so these names match nothing.
        let matches = Self::command()
            .mut_subcommand("fit", |own| own.name("\0fit"))
            .mut_subcommand("predict", |own| own.name("\0predict"))
            .mut_subcommand("test", |own| own.name("\0test"))
            .mut_subcommand("suggest", |own| own.name("\0suggest"))
            .mut_subcommand("export", |own| own.name("\0export"))
            .try_get_matches_from(line);
        let runs_code =
            |own: &Self| own.eval.is_some() || own.words.first().is_some_and(|word| Path::new(word).is_file());
        let as_script = matches.and_then(|matches| Self::from_arg_matches(&matches)).ok().filter(runs_code);
        as_script.unwrap_or_else(|| Self::parse_from(line))
    }

    /// The path by which another process starts egp.
    pub fn program(&self) -> crate::error::Result<PathBuf> {
        self.launcher.clone().map_or_else(|| std::env::current_exe().about("egp's own path"), Ok)
    }

    pub fn options(&self, args: &[String]) -> Options {
        Options { threads: self.threads, seed: self.seed, device: self.device, args: args.to_vec() }
    }

    /// The options that another process needs to compute as this one would.
    pub fn passed_on(&self) -> Vec<String> {
        let device = format!("--device={:?}", self.device).to_lowercase();
        let mut options = vec![format!("--seed={}", self.seed), device];
        if self.threads > 0 {
            options.push(format!("--threads={}", self.threads));
        }
        options
    }
}
