//! Model files. `docs/formats.md` describes the layout.
//!
//! Every type that [`Stored`] reaches is part of the format: a change to one needs a new version,
//! a migration from the old one, and a new sample in the tests.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Posterior;
use super::method::Plan;
use super::methods::State;
use super::posterior::{Basics, Info};
use super::problem::Reduced;
use super::space::Setting;
use crate::data::{Dataset, envelope};
use crate::error::{Result, ensure, invalid};
use crate::expr::Traced;
use crate::kernel::{Domain, Form, Kernel, Param};
use crate::linalg::Matrix;

const FORMAT: envelope::Format = envelope::Format { magic: *b"EGPMODEL", version: 1, name: "model" };

/// `States` is a reference when it is written, and owned when it is read.
#[derive(Serialize, Deserialize)]
struct Stored<States> {
    description: String,
    form: Arc<Form>,
    params: Vec<Param>,
    noise: f64,
    noise_domain: Domain,
    mean: Option<Traced>,
    data: Arc<Dataset>,
    plan: Plan,
    inducing: Matrix,
    states: States,
    info: Info,
}

impl Posterior {
    pub fn save(&self, path: &Path) -> Result<()> {
        let Basics { kernel, noise_domain, mean, data } = self.basics.clone();
        let Setting { covariance, noise, inducing } = self.setting.clone();
        let (description, params) = (kernel.structure(), kernel.own_params().to_vec());
        let (form, plan, states, info) = (covariance.form, self.plan.clone(), &self.states, self.info.clone());
        FORMAT.write(
            path,
            &Stored { description, form, params, noise, noise_domain, mean, data, plan, inducing, states, info },
        )
    }

    pub fn load(path: &Path) -> Result<Arc<Self>> {
        let stored: Stored<Vec<State>> = FORMAT.read(path)?;
        // The checksum stops damage. Contents that were put together wrongly fail in a trial prediction.
        let restored = crate::runtime::catch_panic(|| stored.restore())
            .unwrap_or_else(|_| Err(invalid!("its parts do not fit together")));
        restored.map_err(|error| error.about(format_args!("{} is not a sound model", path.display())))
    }
}

impl Stored<Vec<State>> {
    fn restore(self) -> Result<Arc<Posterior>> {
        let Self { description, form, params, noise, noise_domain, mean, data, plan, inducing, states, info } = self;
        ensure!(Param::flatten(&params).len() == form.params(), "it has the wrong number of parameters");
        let kernel = Kernel::stored(form, params, description);
        let setting = Setting { covariance: kernel.compile(data.x.cols())?, noise, inducing };
        let reduced = Reduced::new(&setting.covariance, mean.as_ref(), &data)?;
        let first = data.x.row_range(0..1);
        let posterior = Arc::new(Posterior::assemble(
            Basics { kernel, noise_domain, mean, data },
            plan,
            setting,
            &reduced,
            states,
            info,
        )?);
        ensure!(posterior.states.len() == posterior.problems.len(), "it has the wrong number of solved problems");
        posterior.predict(&first)?.mean()?;
        Ok(posterior)
    }
}
