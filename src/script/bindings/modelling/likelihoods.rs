//! Likelihoods other than the Gaussian one.

use std::sync::Arc;

use rhai::{FnPtr, Map};

use super::kernels::named_params;
use super::models::one_or_array;
use crate::error::{Result, ensure};
use crate::expr::Graph;
use crate::inference::{
    DeclaredLikelihood, Density, Posterior, Prediction, StudentT, Targets, outliers, point_weights, response,
};
use crate::parameter::require_valid;
use crate::script::binding::{Call, bindings};
use crate::script::values::Positive;

fn density(c: &Call, params: Map, log_density: FnPtr) -> Result<DeclaredLikelihood> {
    let (params, graph) = (named_params(params)?, &mut Graph::default());
    require_valid(&params)?;
    let mut roots = c.closure(log_density)?.of_numbers(0..2, Some(&params))?.apply(graph, Graph::leaf);
    if let Some(mean) = c.option::<Option<FnPtr>>("response")? {
        let mean = c.closure(mean)?.of_numbers(1..2, Some(&params)).map_err(|error| error.about("`response`"))?;
        roots.extend(mean.apply(graph, Graph::leaf));
    }
    let targets = c.option::<Option<String>>("targets")?.as_deref().map(Targets::named).transpose()?;
    Ok(DeclaredLikelihood::Density(
        Density { name: c.option("name")?, targets, function: graph.extract(&roots) },
        params,
    ))
}

bindings! {
    /// A likelihood of your own, for `gp`. The closure `|y, f, p|` gives the log density of one label y where the field is f, and is traced.
    /// Its parameters are declared and learned like a kernel's. `exact` takes Laplace's approximation, and `vfe` and `svgp` a variational bound.
    ///
    /// `targets` is `"binary"`, `"counts"`, `"positive"` or `"real"`, and other labels are then refused. `response` is a closure `|f, p|`
    /// for the mean of a label. Without it, egp sums over the labels, which needs the density's constant and takes longer.
    ///
    /// A prediction's `mean`, `sd` and `error` stay those of the field, and its `response` is the expected label. `rmse` and `mae` score
    /// the response, and `nlpd`, `crps` and `coverage` the law of a label. With Gaussian or Student-t noise, the response is the mean.
    ///
    /// Laplace's Gaussian needs a log density that is smooth in the field. It is poor for long runs of zero counts, and for classes
    /// that do not overlap. egp warns of that, and `vfe` does better. A label where the log density is not concave gets no
    /// curvature. The gradient of `vfe` and `svgp` is then inexact, so prefer `exact`, or `student_t()` for outliers. Those two
    /// take the log density far from the mean, where `ln(1 - sigmoid(f))` is rounded to −∞. Write `-softplus(f)`, and for a probit
    /// `ln_normal_cdf`.
    ///
    /// `loo` leaves out a label's Gaussian stand-in and keeps the others, which is close to a new fit without that label. Each
    /// output has labels of its own, so the frame reduction is given up. All data sets must observe the same quantity, and take no
    /// `noise` and no `weights`. There is no `calibrate` and no joint `log_score`.
    ///
    /// Sources: Rasmussen and Williams (2006), chapters 3 and 5, and Khan and Lin, *Conjugate-Computation Variational Inference*
    /// (2017).
    /// > let waiting = likelihood(#{ shape: 2 }, |y, f, p| p.shape * (ln(p.shape * y) - f - y * exp(-f)) - ln(y) - lgamma(p.shape));
    /// > let t = linspace(0, 6, 60);
    /// > let times = dataset(t, exp(sin(t) + 0.3 * normal(60, #{ seed: 1 })));
    /// > print(gp(rbf(), #{ likelihood: waiting }).fit(times).predict([1.5, 4.5]).response);
    "likelihood(params, closure, #{ targets, response, name: \"scripted\" })" => |c, params: Map, closure: FnPtr| density(c, params, closure)?;
    "prediction.response" => |_, prediction: Arc<Prediction>| prediction.shape.arranged(&response(&prediction)?);

    /// A likelihood with heavy tails, for `gp` and the recipes. A point's whole error vector has a Student-t law with `dof` degrees
    /// of freedom, and with the noise as the square of its scale; for forces, each atom's has. The posterior is a Gaussian one in
    /// which each point has the noise over its weight, and the objective is a bound. A fit takes ten to twenty times as long.
    ///
    /// `weights` has each point's weight, which is about 1 for a good one. It is `()` for Gaussian noise. `outliers` lists the points
    /// whose weight is below 0.1, or for Gaussian noise the few that dominate the fit. With several data sets, both are arrays.
    ///
    /// Every method can condition with it, and all but `svgp` can learn parameters. Calibration expects new labels to have outliers
    /// as often as the training data has. To calibrate for clean labels, give it clean data.
    /// > let t = linspace(0, 6, 40);
    /// > let robust = gp(rbf(), #{ likelihood: student_t() }).fit(dataset(t, sin(t) + 0.02 * normal(40, #{ seed: 1 }) + 3 * eye(40)[7]));
    /// > print(robust.outliers);
    /// > print(robust.weights);
    "student_t(#{ dof: 4 })" => |c| {
        let dof = c.option::<Positive>("dof")?.0;
        ensure!(dof <= 1e6, "`dof` must be at most a million; without a `likelihood` the noise is Gaussian");
        DeclaredLikelihood::Noise(Arc::new(StudentT { dof }))
    };
    "posterior.weights" => |c, posterior: Arc<Posterior>| point_weights(&posterior).map(|weights| one_or_array(c, weights));
    "posterior.outliers" => |c, posterior: Arc<Posterior>| {
        one_or_array(c, outliers(&posterior)?.into_iter().map(|points| c.array(points)).collect())
    };
}
