//! The public handle on an interpreter. Every front end is a layer over it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::event::Listener;
use super::interpreter::Interpreter;
use super::{Console, Data, Error, Event, Options, Plain, Task, Value};
use crate::files::read_text;

/// Runs scripts, and keeps their variables, functions and imports from one to the next.
///
/// ```
/// let mut session = egp::Session::new()?;
/// session.eval("let k = rbf(#{ variance: 2 });")?;
/// assert_eq!(session.eval("k.gram([[0, 0]])[0][0]")?.as_f64(), Some(2.0));
/// # Ok::<(), egp::Error>(())
/// ```
pub struct Session {
    handle: Box<dyn InterpreterHandle>,
    inputs: usize,
}

/// evcxr links a copy of egp into each cell of a notebook, and rayon and Rhai abort when their values meet the statics of
/// another copy. A trait object's calls, and its drop, go to the copy that made it.
trait InterpreterHandle: Send + Sync {
    fn run(&mut self, name: &str, code: &str) -> Result<Value, Error>;
    fn run_with(&mut self, code: &str, variables: Vec<(&str, Data)>) -> Result<Value, Error>;
    fn set(&mut self, name: &str, data: Data) -> Result<(), Error>;
    fn get(&self, name: &str) -> Option<Value>;
    fn interpreter(&self) -> &Interpreter;
    fn threads(&self) -> Threads;
}

/// Runs some work on one of an interpreter's threads.
type Threads = Box<dyn FnOnce(&mut (dyn FnMut() + Send))>;

impl InterpreterHandle for Interpreter {
    fn run(&mut self, name: &str, code: &str) -> Result<Value, Error> {
        Interpreter::run(self, name, code)
    }

    fn run_with(&mut self, code: &str, variables: Vec<(&str, Data)>) -> Result<Value, Error> {
        Interpreter::run_with(self, code, variables)
    }

    fn set(&mut self, name: &str, data: Data) -> Result<(), Error> {
        Interpreter::set(self, name, data)
    }

    fn get(&self, name: &str) -> Option<Value> {
        self.variable(name)
    }

    fn interpreter(&self) -> &Interpreter {
        self
    }

    fn threads(&self) -> Threads {
        let runtime = self.runtime().clone();
        Box::new(move |work| runtime.run(work))
    }
}

impl Session {
    /// A session with the default options. It prints to standard output and standard error.
    pub fn new() -> Result<Self, Error> {
        Self::with_options(&Options::default())
    }

    /// A session with these options.
    pub fn with_options(options: &Options) -> Result<Self, Error> {
        Self::start(options, Arc::new(Plain { quiet: false }), None)
    }

    /// A session that prints nothing, and tells `listener` instead. That is called on the session's own threads.
    pub fn with_listener(options: &Options, listener: impl Fn(Event) + Send + Sync + 'static) -> Result<Self, Error> {
        Self::start(options, Arc::new(Listener(listener)), None)
    }

    pub(crate) fn start(options: &Options, console: Arc<dyn Console>, task: Option<Task>) -> Result<Self, Error> {
        Ok(Self { handle: Box::new(Interpreter::start(options, console, task)?), inputs: 0 })
    }

    /// Runs some code. Its value is kept as `ans`. After an error, all that was defined before is intact.
    pub fn eval(&mut self, code: &str) -> Result<Value, Error> {
        self.inputs += 1;
        self.run(&format!("input {}", self.inputs), code)
    }

    /// Runs some code with more variables. It sees the session's variables and functions, but not its imports. Nothing
    /// that it defines is kept, so a program may call this any number of times.
    ///
    /// ```
    /// use egp::Data;
    /// let length = egp::Session::new()?.eval_with("norm(v)", [("v", Data::Vector(vec![3.0, 4.0]))])?;
    /// assert_eq!(length.as_f64(), Some(5.0));
    /// # Ok::<(), egp::Error>(())
    /// ```
    pub fn eval_with<'a>(
        &mut self,
        code: &str,
        variables: impl IntoIterator<Item = (&'a str, Data)>,
    ) -> Result<Value, Error> {
        self.handle.run_with(code, variables.into_iter().collect())
    }

    /// Runs `work` on one of the session's own threads. A call from any other thread hands its code over to one of those
    /// and waits, which costs some tens of microseconds. A loop of many small calls saves that here.
    ///
    /// ```
    /// let mut sum = 0.0;
    /// egp::Session::new()?.enter(|session| {
    ///     sum = (0..10).filter_map(|_| session.eval("sqrt(4)").ok()?.as_f64()).sum();
    /// });
    /// assert_eq!(sum, 20.0);
    /// # Ok::<(), egp::Error>(())
    /// ```
    pub fn enter(&mut self, work: impl FnOnce(&mut Self) + Send) {
        let (run, mut work) = (self.handle.threads(), Some(work));
        run(&mut || {
            if let Some(work) = work.take() {
                work(self);
            }
        });
    }

    /// Defines a variable, as `let` does.
    pub fn set(&mut self, name: &str, data: Data) -> Result<(), Error> {
        self.handle.set(name, data)
    }

    /// The value of a variable, if there is one of this name.
    pub fn get(&self, name: &str) -> Option<Value> {
        self.handle.get(name)
    }

    /// Runs a script. Its imports count from its folder.
    pub fn run_file(&mut self, path: impl AsRef<Path>) -> Result<Value, Error> {
        let code = read_text(path.as_ref(), None)?;
        self.run(&path.as_ref().display().to_string(), &code)
    }

    /// Setting this flag, from any thread, stops the code that is running with an error.
    pub fn interrupt_flag(&self) -> Arc<AtomicBool> {
        self.interpreter().interrupt_flag()
    }

    pub(crate) fn run(&mut self, name: &str, code: &str) -> Result<Value, Error> {
        self.handle.run(name, code)
    }

    pub(crate) fn interpreter(&self) -> &Interpreter {
        self.handle.interpreter()
    }
}
