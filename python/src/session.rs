//! A session on a thread of its own.
//!
//! Python runs its signal handlers only on its main thread, and only when that thread asks. So the caller does no work
//! itself. It waits without the GIL, and wakes to pass on what the script says and to look for Ctrl-C.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use egp::{Data, Device, Event, Options};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Error, exception, to_data, to_python};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// A script that is this many messages ahead of Python waits for it.
const BACKLOG: usize = 64;

type Outcome = Result<Data, egp::Error>;
type Job = Box<dyn FnOnce(&mut egp::Session) -> Outcome + Send>;

enum Message {
    Event(Event),
    Done(Outcome),
}

/// Its methods take the Python object that owns it, and call that object's `_simplify`, `_wrap` and `_report`.
/// The owner also lets only one thread in at a time.
#[pyclass(frozen, module = "egp._native")]
pub struct Session {
    jobs: Sender<Job>,
    messages: Mutex<Receiver<Message>>,
    interrupt: Arc<AtomicBool>,
}

fn serve(mut session: egp::Session, jobs: Receiver<Job>, messages: SyncSender<Message>) {
    session.enter(move |session| {
        for job in jobs {
            if messages.send(Message::Done(job(session))).is_err() {
                return;
            }
        }
    });
}

fn report(owner: &Bound<PyAny>, event: Event) -> PyResult<()> {
    let (kind, content) = match event {
        Event::Print(text) => ("print", Data::Text(text)),
        Event::Note(text) => ("note", Data::Text(text)),
        Event::Warning(text) => ("warning", Data::Text(text)),
        Event::Show(value) => ("show", Data::Object(value)),
        _ => return Ok(()),
    };
    owner.call_method1("_report", (kind, to_python(content, &owner.getattr("_wrap")?)?)).map(drop)
}

impl Session {
    /// Waits for a job to end. An exception in Python stops the job, and is raised once it has stopped.
    fn perform<'py>(
        &self,
        owner: &Bound<'py, PyAny>,
        job: impl FnOnce(&mut egp::Session) -> Outcome + Send + 'static,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, ended) = (owner.py(), || Error::new_err("the session has ended"));
        // A signal handler or a hook for warnings may call the session while it waits.
        let mut messages =
            self.messages.try_lock().map_err(|_| Error::new_err("the session is busy with another call"))?;
        let messages = &mut *messages;
        self.jobs.send(Box::new(job)).map_err(|_| ended())?;
        let (mut raised, mut checked) = (None, Instant::now());
        loop {
            let waiting = &mut *messages;
            match py.detach(move || waiting.recv_timeout(SIGNAL_INTERVAL)) {
                Ok(Message::Done(outcome)) => {
                    return raised
                        .map_or_else(|| to_python(outcome.map_err(exception)?, &owner.getattr("_wrap")?), Err);
                }
                Ok(Message::Event(event)) if raised.is_none() => raised = report(owner, event).err(),
                Ok(Message::Event(_)) | Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(ended()),
            }
            if raised.is_none() && checked.elapsed() >= SIGNAL_INTERVAL {
                (raised, checked) = (py.check_signals().err(), Instant::now());
            }
            // A job clears the flag when it starts, so it is set again until the job has ended.
            if raised.is_some() {
                self.interrupt.store(true, Ordering::Relaxed);
            }
        }
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python, threads: usize, seed: u64, device: &str) -> PyResult<Self> {
        let mut options = Options::default();
        (options.threads, options.seed) = (threads, seed);
        options.device = match device {
            "auto" => Device::Auto,
            "cpu" => Device::Cpu,
            "cuda" => Device::Cuda,
            _ => return Err(PyValueError::new_err(format!("unknown device `{device}` (known: auto, cpu, cuda)"))),
        };
        let ((jobs, inbox), (outbox, messages)) = (mpsc::channel(), mpsc::sync_channel(BACKLOG));
        let events = outbox.clone();
        let listener = move |event| drop(events.send(Message::Event(event)));
        let session = py.detach(|| egp::Session::with_listener(&options, listener)).map_err(exception)?;
        let interrupt = session.interrupt_flag();
        std::thread::Builder::new().name("egp".into()).spawn(move || serve(session, inbox, outbox))?;
        Ok(Self { jobs, messages: Mutex::new(messages), interrupt })
    }

    fn run<'py>(&self, owner: &Bound<'py, PyAny>, code: String) -> PyResult<Bound<'py, PyAny>> {
        self.perform(owner, move |session| session.eval(&code)?.to_data())
    }

    fn run_file<'py>(&self, owner: &Bound<'py, PyAny>, path: PathBuf) -> PyResult<Bound<'py, PyAny>> {
        self.perform(owner, move |session| session.run_file(path)?.to_data())
    }

    fn evaluate<'py>(
        &self,
        owner: &Bound<'py, PyAny>,
        code: String,
        variables: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (mut names, mut values, simplify) = (Vec::<String>::new(), Vec::new(), owner.getattr("_simplify")?);
        for (name, value) in variables {
            names.push(name.extract()?);
            values.push(to_data(&value, &simplify, 0)?);
        }
        self.perform(owner, move |session| {
            session.eval_with(&code, names.iter().map(String::as_str).zip(values))?.to_data()
        })
    }

    fn set(&self, owner: &Bound<PyAny>, name: String, value: &Bound<PyAny>) -> PyResult<()> {
        let data = to_data(value, &owner.getattr("_simplify")?, 0)?;
        self.perform(owner, move |session| session.set(&name, data).map(|()| Data::Unit)).map(drop)
    }

    /// A list with the variable's value, which is empty if there is no such variable.
    fn get<'py>(&self, owner: &Bound<'py, PyAny>, name: String) -> PyResult<Bound<'py, PyAny>> {
        self.perform(owner, move |session| {
            Ok(Data::Array(session.get(&name).iter().map(egp::Value::to_data).collect::<Result<_, _>>()?))
        })
    }
}
