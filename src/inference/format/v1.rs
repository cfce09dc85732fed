//! Format 1: one data set of values, with one noise.

use serde::Deserialize;

use super::records::{Dataset, Domain, Form, Info, Matrix, Method, Param, Solver, Traced};
use super::v2;

#[derive(Deserialize)]
pub struct Model {
    description: String,
    form: Form,
    params: Vec<Param>,
    noise: f64,
    noise_domain: Domain,
    mean: Option<Traced>,
    data: Dataset,
    plan: Method,
    inducing: Matrix,
    states: Vec<Solver>,
    info: Info,
}

impl From<Model> for v2::Model {
    fn from(old: Model) -> Self {
        let Model { description, form, params, noise, noise_domain, mean, data, plan, inducing, states, info } = old;
        let noise = Param {
            name: "noise".into(),
            base: 0,
            values: vec![noise],
            is_array: false,
            columns: None,
            domain: noise_domain,
            from_data: None,
        };
        Self {
            kernel: v2::Kernel {
                description,
                form,
                terms: Vec::new(),
                output: None,
                representation: None,
                params,
                local: None,
                geometry: Default::default(),
                potentials: Vec::new(),
            },
            noises: vec![noise],
            sharing: v2::Sharing::All,
            mean: mean.map(|traced| v2::Formula {
                name: "a function of the point".into(),
                traced: Some(traced),
                known: None,
            }),
            trend: None,
            outputs: data.y.cols,
            data: vec![v2::Observed {
                data,
                of: v2::Quantity::Named("value".into()),
                structures: None,
                of_atoms: false,
                weights: None,
                numbers: None,
            }],
            regrouped: None,
            method: plan,
            inducing,
            solved: states.into_iter().map(|solver| v2::Solved { solver, trend: None, trend_offset: 0.0 }).collect(),
            info,
            calibration: None,
            student_t: None,
            likelihood: None,
            waves: None,
            inducing_atoms: None,
            novelty: None,
            plan: None,
            fitted: v2::Fitted::default(),
            unit: None,
            converged: None,
            noise_function: None,
            function_params: Vec::new(),
        }
    }
}
