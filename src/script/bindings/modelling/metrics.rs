//! Scores and checks.

use std::sync::Arc;

use rhai::Dynamic;

use super::models::as_data;
use super::structures::frames;
use super::symmetry::output;
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::files::{Cell, Table};
use crate::inference::{Outcomes, Posterior, Prediction};
use crate::kernel::{Covariance, Kernel};
use crate::linalg::Matrix;
use crate::metrics::{self, Bin, Finding, Per};
use crate::observation::Quantity;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::data::{points, targets};
use crate::script::values::{AtLeastOne, FromScript, Many, Object, Operand, Positive, Report};
use crate::select::{kernel_distance, mmd2};
use crate::structure::Inputs;
use crate::symmetry::{Group, Output};
use crate::text;

/// A prediction and what it is scored against. A data set must have its points and its `of`, and brings its known noise.
fn scored(prediction: Arc<Prediction>, y: &Dynamic) -> Result<(Arc<Prediction>, Matrix)> {
    let like_mean = prediction.shape.like_mean(&targets(y)?);
    let Some(data) = Object::<Dataset>::of(y) else { return Ok((prediction, like_mean)) };
    ensure!(
        prediction.is_at(&data)?,
        "the prediction is for other points than those of the data; pass its .y if that is meant"
    );
    // Forces that were read without `of` count as values, so only a data set that names its quantity is held to it.
    if data.of != Quantity::Value {
        prediction.require_quantity(&data.of)?;
    }
    if data.noise.is_none() {
        return Ok((prediction, like_mean));
    }
    Ok((Arc::new(prediction.with_known_noise(data.noise.clone())), like_mean))
}

/// `rmse` or `mae` of a prediction or a matrix, with the option `per`.
fn error_size(c: &Call, measure: fn(&Matrix, &Matrix, Per) -> Result<f64>, pred: &Dynamic, y: &Dynamic) -> Result<f64> {
    let prediction = Object::<Prediction>::of(pred);
    let of_prediction = |prediction: &Arc<Prediction>| match prediction.inputs.structures() {
        Some(structures) => structures.iter().map(|own| own.atoms()).collect(),
        None => {
            vec![prediction.posterior.data().iter().map(|data| data.species.len()).max().unwrap_or(0); prediction.len()]
        }
    };
    let of_data = Object::<Dataset>::of(y).filter(|data| data.has_atoms()).map(|data| data.sizes());
    let atoms = of_data.or_else(|| prediction.as_ref().map(of_prediction)).unwrap_or_else(|| vec![0]);
    let kinds = [("vector", Per::Vector), ("component", Per::Component), ("atom", Per::Atom(atoms))];
    let per = text::look_up("value of `per`", &c.option::<String>("per")?, &kinds)?;
    ensure!(
        !matches!(&per, Per::Atom(atoms) if atoms.contains(&0)),
        "`per: \"atom\"` needs the number of atoms; pass a data set with species as `y`"
    );
    match prediction {
        Some(prediction) => {
            let (prediction, y) = scored(prediction, y)?;
            let y = if y.shape() == prediction.mean()?.shape() { prediction.shape.arranged(&y) } else { y };
            let expected =
                Outcomes::of(&prediction)?.map_or_else(|| prediction.mean().cloned(), |outcomes| outcomes.means())?;
            measure(&prediction.shape.arranged(&expected), &y, per)
        }
        None => measure(&Matrix::from_script(pred)?, &targets(y)?, per),
    }
}

fn two_sets(k: &Kernel, x: &Dynamic, z: &Dynamic) -> Result<(Covariance, Matrix, Matrix)> {
    let x = points(x, None)?;
    let (covariance, z) = (k.on_points(&x)?, points(z, Some(x.cols()))?);
    covariance.check(&z).map(|()| (covariance, x, z))
}

/// The option `output`; else the one that the kernel was built with; else a vector, or a scalar if there is one output.
fn representation(c: &Call, kernel: &Kernel, dim: usize, outputs: usize) -> Result<Output> {
    match output(c)? {
        Some(given) => Ok(given),
        None => Ok(kernel.output(dim)?.unwrap_or(if outputs == 1 { Output::Scalar } else { Output::Vector })),
    }
}

fn check_kernel(c: &Call, k: &Kernel, x: &Dynamic) -> Result<Vec<Finding>> {
    let (group, tolerance) = (c.option::<Option<Arc<Group>>>("group")?, c.option::<Positive>("tolerance")?.0);
    if let Some(property) = k.property() {
        let is_own = c.option::<Option<String>>("output")?.is_none_or(|name| name == property.name());
        ensure!(is_own, "the output of this atomwise kernel is \"{}\"", property.name());
        return metrics::check_local_kernel(k, &frames(x)?, group.as_deref(), (tolerance, c.seed()?));
    }
    let x = points(x, None)?;
    let outputs = k.compile(x.cols())?.outputs();
    let output =
        if group.is_some() { representation(c, k, x.cols(), outputs)? } else { output(c)?.unwrap_or(Output::Scalar) };
    metrics::check_kernel(k, &x, group.as_deref().map(|group| (group, &output)), tolerance, c.seed()?)
}

bindings! {
    /// The root mean square and the mean of the errors' sizes. `pred` is a prediction or a matrix. With `per`, an error is the
    /// norm of a point's error `"vector"`, or one `"component"`, or that norm over the number of atoms (`"atom"`).
    ///
    /// In all scores, `y` is a matrix or a data set, and NaN in it is a gap that does not count. The norm of a point with gaps
    /// is scaled up to all its components.
    /// > print([rmse(pred, field.y), mae(pred, field.y, #{ per: "component" })]);
    "rmse(pred, y, #{ per: \"vector\" })" => |c, pred: Dynamic, y: Dynamic| error_size(c, metrics::rmse, &pred, &y)?;
    "mae(pred, y, #{ per: \"vector\" })" => |c, pred: Dynamic, y: Dynamic| error_size(c, metrics::mae, &pred, &y)?;

    /// Scores of the predictive law with the model's noise added, and a data set's known noise; lower is better. `log_score` is −2 log N(y; mean, cov + noise I),
    /// jointly over all points. `nlpd` is the mean of −log N over the single points. `crps` is the continuous ranked
    /// probability score, averaged over points and components. The noise is that of the data set which observes
    /// what is predicted. A quantity that the model has not observed has none. After `calibrate`, `nlpd`, `crps` and `coverage` use the calibrated law.
    /// > print([log_score(pred, field.y), nlpd(post.loo(), field.y)]);
    "log_score(pred, y)" => |_, pred: Arc<Prediction>, y: Dynamic| scored(pred, &y).and_then(|(pred, y)| metrics::log_score(&pred, &y))?;
    "nlpd(pred, y)" => |_, pred: Arc<Prediction>, y: Dynamic| scored(pred, &y).and_then(|(pred, y)| metrics::nlpd(&pred, &y))?;
    "crps(pred, y)" => |_, pred: Arc<Prediction>, y: Dynamic| scored(pred, &y).and_then(|(pred, y)| metrics::crps(&pred, &y))?;

    /// The share of the components that lie within their central interval of this `level`, or of each of several levels.
    /// For a calibrated prediction, components that symmetry makes zero do not count.
    ///
    /// `error_bins` sorts the components by their error bars into `bins` groups of equal size. Its table has each group's `count`,
    /// its median error bar as `predicted`, the size that 68.3% of its errors stay below as `observed`, and its `coverage`.
    /// > print(coverage(post.loo(), field.y, #{ level: 0.9 }));
    /// > print(error_bins(post.loo(), field.y, #{ bins: 3 }));
    "coverage(pred, y, #{ level: 0.95 })" => |c, pred: Arc<Prediction>, y: Dynamic| {
        let levels = c.option::<Many<f64>>("level")?.0;
        ensure!(levels.iter().all(|level| (0.0..=1.0).contains(level)), "`level` must lie between 0 and 1");
        let shares = scored(pred, &y).and_then(|(pred, y)| metrics::coverage(&pred, &y, &levels))?;
        if Operand::number(&c.option("level")?).is_some() { shares[0].into() } else { shares.to_script(c) }
    };
    "error_bins(pred, y, #{ bins: 5, level: 0.95 })" => |c, pred: Arc<Prediction>, y: Dynamic| {
        let (count, level) = (c.option::<AtLeastOne>("bins")?.0, c.option::<f64>("level")?);
        ensure!(level > 0.0 && level < 1.0, "`level` must lie between 0 and 1");
        let bins = scored(pred, &y).and_then(|(pred, y)| metrics::error_bins(&pred, &y, count, level))?;
        let column = |name: &str, cell: fn(&Bin) -> Cell| (name.to_owned(), bins.iter().map(cell).collect());
        Table::new(vec![
            column("count", |bin| Cell::Integer(bin.count as i64)),
            column("predicted", |bin| Cell::Real(bin.predicted)),
            column("observed", |bin| Cell::Real(bin.observed)),
            column("coverage", |bin| Cell::Real(bin.coverage)),
        ])?
    };

    /// With the trace of the kernel, t: the (biased) squared maximum mean discrepancy between two sets of points, and the
    /// matrix of the distances √(t(x, x) + t(z, z) − 2 t(x, z)).
    /// > print(mmd2(k, x, x[0..5]));
    /// > print(kernel_distance(k, x, x[0..2]));
    "mmd2(k, x, z)" => |_, k: Arc<Kernel>, x: Dynamic, z: Dynamic| two_sets(&k, &x, &z).and_then(|(k, x, z)| mmd2(&k, &x, &z))?;
    "kernel_distance(k, x, z)" => |_, k: Arc<Kernel>, x: Dynamic, z: Dynamic| two_sets(&k, &x, &z).and_then(|(k, x, z)| kernel_distance(&k, &x, &z))?;

    /// How far a posterior is from equivariant when each point is moved by a random element of its own. `mean` is the
    /// largest error over the largest predicted magnitude, and `cov` that of the joint covariance over the largest prior
    /// variance. `output` is the kernel's own unless it is given.
    /// > print(equivariance_error(post, so2(), x));
    "equivariance_error(post, group, x, #{ output, seed })" => |c, post: Arc<Posterior>, group: Arc<Group>, x: Dynamic| {
        let (mean, cov) = match post.inputs_of(&*as_data(&x, post.dim())?)? {
            Inputs::Structures(structures) => metrics::local_equivariance_error(&post, &group, &structures, c.seed()?)?,
            Inputs::Points(x) => {
                let output = representation(c, post.kernel(), x.cols(), post.outputs())?;
                metrics::equivariance_error(&post, &group, &output, &x, c.seed()?)?
            }
        };
        c.map([("mean", mean), ("cov", cov)])
    };

    /// Checks a kernel on some of the points: that it is finite, symmetric and positive semi-definite, that its gradients
    /// match finite differences, and with `group` that it is equivariant to `tolerance` of its largest value.
    /// The report prints what failed and where.
    ///
    /// It works out ρ from the constructions: `curl_free` and `atomic_charges` give vectors, and `div_free` in the plane gives a
    /// pseudovector, which also changes its sign in a mirror. For `equivariant_basis` it assumes a vector, unless you give
    /// `output`.
    /// > let report = check_kernel(rbf(), x, #{ group: so2(), output: "vector" });
    /// > print(report);
    /// > print(report.ok);
    "check_kernel(k, x, #{ group, output, tolerance: 1e-8, seed })" => |c, k: Arc<Kernel>, x: Dynamic| Report(check_kernel(c, &k, &x)?);
    "report.ok" => |_, report: Arc<Report>| report.0.iter().all(|finding| finding.ok);
    "report.failed" => |c, report: Arc<Report>| c.array(report.0.iter().filter(|finding| !finding.ok).map(|finding| finding.name.to_owned()));
}
