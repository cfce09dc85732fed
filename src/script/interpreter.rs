//! One engine with its variables, functions and imports.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use rhai::{AST, Dynamic, Engine, Expr, OptimizationLevel, Scope, Stmt};

use super::diagnostic::explain;
use super::host::{Host, Task};
use super::imports::{Imports, KEPT};
use super::language::{self, Sources};
use super::values::{Numbers, Symbols, TYPES, literal};
use super::{Console, Data, Error, Value, bindings, operators, reference};
use crate::backend::cuda::Lease;
use crate::error::{ensure, invalid};
use crate::runtime::random::Random;
use crate::runtime::{Device, Runtime, catch_panic, check_interrupt, lock};

const CONSTANTS: [(&str, f64); 4] =
    [("PI", std::f64::consts::PI), ("E", std::f64::consts::E), ("inf", f64::INFINITY), ("nan", f64::NAN)];

/// How a [`Session`](crate::Session) starts. Take the default, and set what should differ.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The number of threads, where 0 means one for each core.
    pub threads: usize,
    /// Where the session's random numbers start.
    pub seed: u64,
    /// Where kernels are evaluated.
    pub device: Device,
    /// What scripts find in `args`.
    pub args: Vec<String>,
}

pub struct Interpreter {
    runtime: Runtime,
    engine: Arc<Engine>,
    host: Arc<Host>,
    scope: Scope<'static>,
    functions: AST,
    /// The path and the alias of each import so far.
    imports: Vec<(String, String)>,
    _lease: Lease,
}

#[expect(deprecated, reason = "Rhai marks its unstable hooks as deprecated")]
fn engine(host: &Arc<Host>) -> Engine {
    let (mut engine, printer, debugger) = (Engine::new(), host.clone(), host.clone());
    // Folding constants and the fast operators would both use Rhai's own arithmetic.
    engine.set_optimization_level(OptimizationLevel::None).set_fast_operators(false);
    engine.set_max_expr_depths(1000, 1000).set_max_call_levels(500).set_fail_on_invalid_map_property(true);
    // Code from `eval` would miss the checks that are made on a whole source.
    engine.disable_symbol("eval");
    engine.set_module_resolver(Imports::new(host.clone()));
    engine.on_print(move |text| printer.console.print(text)).on_debug(move |text, _, _| debugger.console.note(text));
    engine.on_progress(|_| {
        let outcome = check_interrupt().and_then(|()| bindings::check_operations());
        outcome.err().map(|error| Dynamic::from(language::Raised(error)))
    });
    engine.on_var(|name, _, context| {
        Ok(CONSTANTS
            .iter()
            .find(|(own, _)| *own == name && !context.scope().contains(name))
            .map(|&(_, value)| value.into()))
    });
    engine.register_type_with_name::<Numbers>("numbers").register_type_with_name::<Symbols>("traced");
    for kind in TYPES {
        (kind.register)(&mut engine);
    }
    language::install(&mut engine);
    operators::register(&mut engine, host);
    bindings::register(&mut engine, host);
    engine
}

impl Interpreter {
    pub fn start(options: &Options, console: Arc<dyn Console>, task: Option<Task>) -> Result<Self, Error> {
        let lease = Lease::new(options.device)?;
        let runtime = Runtime::new(options.threads, options.device, console.clone())?;
        let (sources, engine_cell, stdlib, task_progress, reads) = Default::default();
        let (seed, random) = (options.seed, Mutex::new(Random::new(options.seed)));
        let host = Arc::new(Host {
            console,
            seed,
            random,
            sources,
            engine: engine_cell,
            stdlib,
            explain,
            help: reference::help,
            task,
            task_progress,
            reads,
        });
        let engine = Arc::new(engine(&host));
        host.engine.get_or_init(|| Arc::downgrade(&engine));
        let mut scope = Scope::new();
        scope.push("args", options.args.iter().cloned().map(Dynamic::from).collect::<rhai::Array>());
        Ok(Self { runtime, engine, host, scope, functions: AST::empty(), imports: Vec::new(), _lease: lease })
    }

    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    pub fn interrupt_flag(&self) -> Arc<AtomicBool> {
        self.runtime.interrupt_flag()
    }

    pub fn run(&mut self, name: &str, code: &str) -> Result<Value, Error> {
        let Self { runtime, engine, host, scope, functions, imports, .. } = self;
        let mut evaluate = || {
            let ast = lock(&host.sources).compile(engine, name, code, false)?;
            let kept: String = imports
                .iter()
                .map(|(path, alias)| format!("import {:?} as {alias};", format!("{KEPT}{path}")))
                .collect();
            imports.extend(ast.statements().iter().filter_map(imported));
            imports.dedup();
            functions.combine(ast.clone_functions_only());
            let mut whole = Sources::default().compile(engine, name, &kept, false)?.merge(functions).merge(&ast);
            let value = engine.eval_ast_with_scope::<Dynamic>(scope, whole.set_source(name)).map_err(|error| {
                let closures = scope.iter_raw().filter(|(.., value)| value.is_fnptr()).map(|(name, ..)| name);
                host.lower_among(&error, name, &closures.collect::<Vec<_>>())
            })?;
            if !value.is_unit() {
                scope.push_dynamic("ans", value.clone());
            }
            // This drops the variables that others have shadowed, which would otherwise keep their memory.
            *scope = scope.clone_visible();
            Ok(value)
        };
        let result = runtime.run(|| catch_panic(&mut evaluate));
        let mut result =
            result.unwrap_or_else(|cause| Err(invalid!("a fault in egp, which is worth reporting: {cause}")));
        let task = std::mem::take(&mut *lock(&host.task_progress));
        if task.is_done {
            result = Ok(Dynamic::UNIT);
        }
        if let Some(failure) = task.failure.filter(|_| result.is_ok() && !task.has_succeeded) {
            result = Err(invalid!("all jobs of this task failed: {failure}"));
        }
        result.map(Value::new).map_err(|cause| Error::new(cause, &lock(&host.sources)))
    }

    /// Runs code with some more variables, and keeps nothing of it: no variable, function or source text.
    pub fn run_with(&mut self, code: &str, variables: Vec<(&str, Data)>) -> Result<Value, Error> {
        const NAME: &str = "<program>";
        let Self { runtime, engine, host, scope, functions, .. } = self;
        let before = scope.len();
        let evaluate = || {
            let mut ast = functions.merge(&Sources::default().compile(engine, NAME, code, false)?);
            for (name, data) in variables {
                scope.push_dynamic(variable_name(name)?, data.into_dynamic()?);
            }
            engine.eval_ast_with_scope::<Dynamic>(scope, ast.set_source(NAME)).map_err(|error| host.lower(&error, NAME))
        };
        let result = runtime.run(|| catch_panic(evaluate));
        scope.rewind(before);
        let result = result.unwrap_or_else(|cause| Err(invalid!("a fault in egp, which is worth reporting: {cause}")));
        result.map(Value::new).map_err(|mut cause| {
            cause.places.retain(|place| place.source != NAME);
            Error::new(cause, &lock(&host.sources))
        })
    }

    pub fn set(&mut self, name: &str, data: Data) -> Result<(), Error> {
        self.scope.push_dynamic(variable_name(name)?, data.into_dynamic()?);
        self.scope = self.scope.clone_visible();
        Ok(())
    }

    /// Does work for a front end with the session's threads, warnings and interrupt.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> crate::error::Result<T> + Send) -> Result<T, Error> {
        self.runtime.run(|| catch_panic(work)).unwrap_or_else(|cause| Err(invalid!("{cause}"))).map_err(Error::from)
    }

    /// Fails if the code has a syntax error.
    pub fn check(&self, name: &str, code: &str) -> Result<(), Error> {
        let compiled = self.runtime.run(|| lock(&self.host.sources).compile(&self.engine, name, code, false).map(drop));
        compiled.map_err(|cause| Error::new(cause, &lock(&self.host.sources)))
    }

    /// A function that tells whether some code needs more lines. It gives `Some(false)` for code that is valid as it is, and
    /// `None` for code that no further line can make valid.
    pub fn unfinished(&self) -> impl Fn(&str) -> Option<bool> + Send + use<> {
        let (runtime, engine) = (self.runtime.clone(), self.engine.clone());
        move |code| runtime.run(|| Sources::is_unfinished(&engine, code).ok())
    }

    /// What completion needs to know of the variables and functions.
    pub fn names(&self) -> reference::Names {
        let property = |value: &Dynamic, name: &str| {
            let mut scope = Scope::new();
            scope.push_dynamic("value", value.flatten_clone());
            self.runtime.run(|| self.engine.eval_expression_with_scope(&mut scope, &format!("value.{name}")).ok())
        };
        let variables = self.scope.iter_raw().map(|(name, _, value)| reference::Variable::new(name, value, &property));
        let functions =
            self.functions.iter_functions().map(|function| function.name.to_owned()).filter(|name| !name.contains('$'));
        reference::Names {
            variables: variables.collect(),
            others: functions.chain(CONSTANTS.map(|(name, _)| name.into())).collect(),
        }
    }

    /// A line for each variable, with a summary of its value, and for each function.
    pub fn listing(&self) -> String {
        let summary = |value: &Dynamic| format!("{:.60}", literal(value, 4).lines().next().unwrap_or_default());
        let is_unused_args = |name: &str, value: &Dynamic| name == "args" && summary(value) == "[]";
        let visible = self.scope.clone_visible();
        let variables = visible.iter_raw().filter(|(name, _, value)| !is_unused_args(name, value));
        let functions = self.functions.iter_functions().filter(|function| !function.name.contains('$'));
        let mut rows: Vec<Vec<String>> = variables
            .map(|(name, _, value)| vec![name.into(), summary(value)])
            .chain(functions.map(|function| vec![function.name.into(), format!("fn({})", function.params.join(", "))]))
            .collect();
        rows.sort();
        if rows.is_empty() { "there are no variables".into() } else { crate::text::aligned(&rows, |_| true) }
    }

    /// A variable as the REPL shows it.
    pub fn variable(&self, name: &str) -> Option<Value> {
        self.scope.get(name).map(|value| Value::new(value.flatten_clone()))
    }
}

/// Dropping a long chain of closures recurses, so it needs the large stacks of the session's threads.
impl Drop for Interpreter {
    fn drop(&mut self) {
        let scope = std::mem::take(&mut self.scope);
        self.runtime.run(move || drop(scope));
    }
}

fn variable_name(name: &str) -> crate::error::Result<&str> {
    ensure!(rhai::is_valid_function_name(name), "`{name}` cannot be the name of a variable");
    Ok(name)
}

fn imported(statement: &Stmt) -> Option<(String, String)> {
    let Stmt::Import(import, _) = statement else { return None };
    let (Expr::StringConstant(path, _), alias) = &**import else { return None };
    (!alias.name.is_empty()).then(|| (path.to_string(), alias.name.to_string()))
}
