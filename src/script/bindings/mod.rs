//! The functions that scripts call. They convert and check arguments, and hold no mathematics.

mod data;
mod experiments;
mod figures;
mod general;
mod growth;
mod modelling;
mod numbers;
mod observations;
mod tables;

use std::any::TypeId;
use std::sync::Arc;

use rhai::Engine;

pub use growth::{check_operations, copied_bytes};
use modelling::{
    draws, error_bars, fitting, kernels, likelihoods, methods, metrics, models, potentials, selectors, structures,
    symmetry, trajectories,
};
pub use numbers::arrays::product;
pub use numbers::elementwise::{broadcast, remainder};
use numbers::{arrays, elementwise, optimisation, summaries, transforms};
pub use tables::column_value;

use super::binding::Binding;
use super::host::Host;
use super::stdlib;

/// All bindings, under the topics of the reference.
pub fn topics() -> Vec<(&'static str, Vec<Binding>)> {
    let recipes =
        [stdlib::DIPOLE, stdlib::POLARIZABILITY, stdlib::ENERGY, stdlib::REPORTS].map(stdlib::bindings).concat();
    vec![
        (
            "arrays",
            [
                arrays::BINDINGS,
                summaries::BINDINGS,
                elementwise::BINDINGS,
                transforms::BINDINGS,
                optimisation::BINDINGS,
            ]
            .concat(),
        ),
        ("data", data::BINDINGS.into()),
        ("tables", tables::BINDINGS.into()),
        ("symmetry", symmetry::BINDINGS.into()),
        ("kernels", [stdlib::bindings(stdlib::KERNELS), kernels::BINDINGS.into()].concat()),
        (
            "models",
            [
                recipes,
                models::BINDINGS.into(),
                fitting::BINDINGS.into(),
                draws::BINDINGS.into(),
                error_bars::BINDINGS.into(),
                stdlib::bindings(stdlib::LIKELIHOODS),
                likelihoods::BINDINGS.into(),
                trajectories::BINDINGS.into(),
            ]
            .concat(),
        ),
        ("structures", [structures::BINDINGS, potentials::BINDINGS].concat()),
        ("methods", methods::BINDINGS.into()),
        ("selectors", selectors::BINDINGS.into()),
        ("metrics", metrics::BINDINGS.into()),
        ("spectra", [stdlib::bindings(stdlib::MODES), stdlib::bindings(stdlib::SPECTRA)].concat()),
        ("figures", [figures::BINDINGS.into(), stdlib::bindings(stdlib::PLOTS)].concat()),
        ("general", [experiments::BINDINGS, general::BINDINGS].concat()),
    ]
}

pub fn register(engine: &mut Engine, host: &Arc<Host>) {
    let (integer, real) = (TypeId::of::<i64>(), TypeId::of::<f64>());
    for binding in topics().into_iter().flat_map(|(_, bindings)| bindings) {
        // Rhai's own functions of these names would win for these exact types. They mean something else, or mishandle NaN.
        let exact = match binding.signature.split('(').next() {
            Some("log" | "sleep" | "sign") => vec![vec![real], vec![integer]],
            Some("min" | "max") => vec![vec![real, real], vec![real, integer], vec![integer, real]],
            _ => Vec::new(),
        };
        binding.register(engine, host, &exact);
    }
    general::replace_rhais_own(engine);
    growth::register(engine);
}
