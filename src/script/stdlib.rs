//! The functions that are written in Rhai, in `stdlib/`.
//!
//! The first line of a function's doc comment is its signature. It is called like any binding, and
//! gets its arguments and then a map with every option: as given, or its default, or `()`. An `effort` overrules
//! defaults, so a function that has one also gets the entry `left_out`, which names the options that were not given.
//! A function without a doc comment is no name in scripts.

use std::sync::Arc;

use rhai::{AST, CallFnOptions, Dynamic, Scope};

use super::binding::{Binding, Call};
use super::language::STDLIB;
use crate::error::Result;
use crate::runtime::lock;

pub const KERNELS: &str = include_str!("../../stdlib/kernels.rhai");
pub const LIKELIHOODS: &str = include_str!("../../stdlib/likelihoods.rhai");
pub const DIPOLE: &str = include_str!("../../stdlib/dipole.rhai");
pub const POLARIZABILITY: &str = include_str!("../../stdlib/polarizability.rhai");
pub const ENERGY: &str = include_str!("../../stdlib/energy.rhai");
pub const MODES: &str = include_str!("../../stdlib/modes.rhai");
pub const SPECTRA: &str = include_str!("../../stdlib/spectra.rhai");
pub const PLOTS: &str = include_str!("../../stdlib/plots.rhai");
pub const REPORTS: &str = include_str!("../../stdlib/reports.rhai");
const FORCES: &str = include_str!("../../stdlib/forces.rhai");
const RECIPES: &str = include_str!("../../stdlib/recipes.rhai");

/// The files are compiled as one, so each may call the functions of the others.
const SOURCES: &[&str] =
    &[KERNELS, LIKELIHOODS, RECIPES, DIPOLE, POLARIZABILITY, FORCES, ENERGY, REPORTS, MODES, SPECTRA, PLOTS];

/// A binding for each doc comment.
pub fn bindings(source: &'static str) -> Vec<Binding> {
    let documented = source.split("\n\n///").skip(1).filter_map(|rest| {
        let (signature, rest) = rest.split_once('\n')?;
        Some(Binding { signature: signature.trim(), doc: rest.split_once("\nfn ")?.0, body: run })
    });
    documented.collect()
}

fn compiled(call: &Call) -> Result<Arc<AST>> {
    let compile =
        || lock(&call.host.sources).compile(call.context.engine(), STDLIB, &SOURCES.concat(), false).map(Arc::new);
    crate::runtime::get_or_try(&call.host.stdlib, compile).cloned()
}

fn run(call: &Call) -> Result<Dynamic> {
    let mut options: rhai::Map =
        call.signature.keys().into_iter().map(|key| Ok((key.into(), call.option(key)?))).collect::<Result<_>>()?;
    if options.contains_key("effort") {
        let left_out =
            options.keys().filter(|key| !call.options.contains_key(key.as_str())).map(|key| key.clone().into());
        options.insert("left_out".into(), Dynamic::from_array(left_out.collect()));
    }
    let mut args = call.args.clone();
    args.resize(call.signature.params.len(), Dynamic::UNIT);
    args.push(Dynamic::from_map(options));
    let (name, settings) = (call.signature.name, CallFnOptions::new().eval_ast(false));
    let result = call.context.engine().call_fn_with_options(settings, &mut Scope::new(), &*compiled(call)?, name, args);
    result.map_err(|error| call.host.lower(&error, STDLIB))
}
