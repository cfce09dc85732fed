//! The front ends: thin layers over one `Session`.

mod arguments;
mod commands;
mod examples;
mod graphics;
mod interactive;
mod jupyter;
mod repl;
mod selftest;
mod submit;
mod terminal;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arguments::{Arguments, Command, Jupyter};
use terminal::Terminal;

use crate::backend::{cpu, cuda};
use crate::error::About;
use crate::runtime::files::is_standard_output;
use crate::runtime::ranks::{self, Role};
use crate::runtime::{Device, Runtime};
use crate::script::{Console, Error, Session, reference};

/// What a shell reports for a process that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

/// The program `egp`: it reads the process's command line and does what that says.
pub fn main() -> ExitCode {
    exit_status(&Arguments::of(&std::env::args_os().collect::<Vec<_>>())).into()
}

/// The same for a process that hosts egp, as Python does. It returns the exit status, or ends the process itself.
/// `program` is the path of the command that gets here, which `jupyter install` and `submit` write into their files.
pub fn main_as(program: &Path, args: &[OsString]) -> u8 {
    let arguments = Arguments::of(&[&[program.into()], args].concat());
    exit_status(&Arguments { launcher: Some(program.into()), ..arguments })
}

fn exit_status(arguments: &Arguments) -> u8 {
    // A session reports a panic as an error, and some readers turn their libraries' panics into messages.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| {}));
    }
    let output_is_taken =
        matches!(&arguments.command, Some(Command::Fit(fit)) if is_standard_output(fit.output.as_ref()));
    let terminal = Arc::new(Terminal::new(arguments.quiet, output_is_taken));
    ranks::warn_of_binding(&*terminal, arguments.threads);
    // Processes that were each given a task are meant to work apart.
    let role = if arguments.task.is_some() { Role::Lead } else { ranks::join(&*terminal) };
    let work = || match role {
        Role::Lead => run(arguments, &terminal),
        Role::Serve => serve(arguments).map(|()| true).map_err(Error::from),
    };
    let outcome =
        crate::runtime::catch_panic(work).unwrap_or_else(|cause| Err(crate::error::Error::invalid(cause).into()));
    let status = match outcome {
        Ok(has_succeeded) => u8::from(!has_succeeded),
        Err(error) => {
            terminal.error(&error);
            if error.is_interrupt() { INTERRUPTED } else { 1 }
        }
    };
    if matches!(role, Role::Lead) {
        ranks::finish(status);
    }
    status
}

/// Does the jobs that rank 0 sends.
fn serve(arguments: &Arguments) -> crate::error::Result<()> {
    let handlers = crate::inference::methods::handlers();
    ranks::serve(arguments.threads, arguments.device, &handlers, || cuda::Lease::new(arguments.device))
}

/// Makes Ctrl-C set the flag. With `second_exits`, a Ctrl-C that comes while the flag is set ends the process.
fn catch_interrupts(flag: Arc<AtomicBool>, second_exits: bool) -> crate::error::Result<()> {
    let handler = move || {
        if flag.swap(true, Ordering::Relaxed) && second_exits {
            std::process::exit(INTERRUPTED.into());
        }
    };
    ctrlc::set_handler(handler).about("cannot listen for Ctrl-C")
}

/// Carries out the command. `false` stands for a failure that has been reported already.
fn run(arguments: &Arguments, terminal: &Arc<Terminal>) -> Result<bool, Error> {
    let start = |args: &[String], second_exits: bool| {
        let task = arguments.task.or_else(|| arguments.gather.as_ref().map(submit::gathering));
        let session = Session::start(&arguments.options(args), terminal.clone(), task)?;
        catch_interrupts(session.interrupt_flag(), second_exits)?;
        Ok::<_, Error>(session)
    };
    match &arguments.command {
        None => {
            let is_repl = arguments.interactive || arguments.eval.is_none() && arguments.words.is_empty();
            // With `-e` there is no script, and all the words are arguments.
            let (file, args) = match arguments.words.split_first() {
                Some((file, args)) if arguments.eval.is_none() => (Some(Path::new(file)), args),
                _ => (None, &arguments.words[..]),
            };
            let mut repl = interactive::Interactive::new(start(args, !is_repl)?, terminal.clone());
            let outcome = repl.start_with(arguments.eval.as_deref(), file);
            if !is_repl {
                return outcome.map(|()| true);
            }
            if let Err(error) = &outcome {
                terminal.error(error);
            }
            return Ok(repl::run(repl, terminal, outcome.is_ok())?);
        }
        Some(Command::Example { name: None, .. }) => terminal.print(&examples::list()),
        Some(Command::Example { name: Some(name), print: true, .. }) => {
            terminal.print(examples::find(name)?.trim_end())
        }
        Some(Command::Example { name: Some(name), args, .. }) => {
            drop(start(args, true)?.run(&format!("{name}.rhai"), examples::find(name)?)?)
        }
        Some(Command::Doc { pages: Some(folder), .. }) => write_pages(folder)?,
        Some(Command::Doc { words, .. }) => {
            terminal.print(&reference::help((!words.is_empty()).then(|| words.join(" ")).as_deref())?)
        }
        Some(Command::Fit(fit)) => fit.run(&mut start(&[], true)?)?,
        Some(Command::Test(test)) => test.run(&mut start(&[], true)?)?,
        Some(Command::Suggest(suggest)) => suggest.run(&mut start(&[], true)?)?,
        Some(Command::Predict(predict)) => predict.run(&mut start(&[], true)?)?,
        Some(Command::Export(export)) => {
            let runtime = Runtime::new(arguments.threads, Device::Cpu, terminal.clone())?;
            terminal.note(&runtime.run(|| export.run(&std::env::current_exe().about("egp's own path")?))?);
        }
        Some(Command::Info { model: Some(model) }) => commands::describe(&mut start(&[], true)?, model)?,
        Some(Command::Info { model: None }) => terminal.print(&info(arguments)),
        Some(Command::Jupyter(Jupyter::Install { prefix })) => terminal.note(&format!(
            "installed the kernel egp in {}",
            jupyter::install(arguments, prefix.as_deref())?.display()
        )),
        Some(Command::Jupyter(Jupyter::Run { connection })) => jupyter::serve(connection, &arguments.options(&[]))?,
        Some(Command::Submit(job)) => job.submit(arguments, terminal)?,
        Some(Command::Selftest { rows }) => return selftest::run(arguments, *rows as usize, terminal),
    }
    Ok(true)
}

fn write_pages(folder: &Path) -> crate::error::Result<()> {
    std::fs::create_dir_all(folder).about(folder.display())?;
    for topic in reference::topic_names() {
        let page = reference::page(topic);
        crate::runtime::files::write_atomically(&folder.join(format!("{topic}.md")), |file| {
            file.write_all(page.as_bytes())
        })?;
    }
    Ok(())
}

fn info(arguments: &Arguments) -> String {
    let threads = if arguments.threads == 0 { crate::runtime::cores() } else { arguments.threads };
    let gpu = cuda::Lease::new(Device::Cpu).and_then(|lease| lease.gpu()?.describe());
    let device = match (arguments.device, &gpu) {
        (Device::Cuda, Ok(_)) => "cuda",
        (Device::Cuda, Err(_)) => "none, since cuda was asked for",
        (Device::Auto, Ok(_)) => "cuda for large problems, else cpu",
        _ => "cpu",
    };
    let cuda = gpu.unwrap_or_else(|cause| format!("not available: {cause}"));
    let memory = crate::text::bytes(crate::runtime::memory::available());
    let ranks = if cfg!(feature = "mpi") { crate::text::count(ranks::count(), "rank") } else { "not built in".into() };
    let version = env!("CARGO_PKG_VERSION");
    format!(
        "egp {version}\nthreads  {threads}\nSIMD     {}\nmemory   {memory} available\nCUDA     {cuda}\ndevice   {device}\nMPI      {ranks}",
        cpu::simd_level()
    )
}
