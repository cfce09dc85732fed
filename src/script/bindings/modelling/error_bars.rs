//! Calibration, error bars and novelty.

use std::sync::Arc;

use rhai::Dynamic;

use super::models::one_or_array;
use crate::error::{Result, ensure};
use crate::inference::{Calibrated, Calibration, ErrorBars, Posterior, Prediction, Runs, calibrate, calibrate_on};
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::observations::DataSets;
use crate::script::values::{AtLeastOne, FromScript};

fn runs(block: &Dynamic) -> Result<Runs> {
    if !block.is_string() {
        return Ok(Runs::Of(AtLeastOne::from_script(block).map_err(|error| error.about("`block`"))?.0));
    }
    ensure!(block.to_string() == "auto", "`block` must be a number of points or \"auto\", and is \"{block}\"");
    Ok(Runs::Auto)
}

fn summary(c: &Call, calibration: &Calibration, set: &Calibrated) -> Dynamic {
    let mut map = c.map([("rmse", set.rmse), ("mae", set.mae), ("dof", set.dof())]);
    map.extend(c.map([("points", set.points()), ("block", calibration.run)]));
    map.extend(c.map([("held_out", !calibration.held_out.is_empty()), ("pivots", calibration.pivots.is_some())]));
    map.to_script(c)
}

bindings! {
    /// The same posterior, with error bars that fit its errors on points that it has not seen. Those are the points of `data`,
    /// a data set or an array of them, or else the training points, each left out in turn. `block` leaves out this many
    /// consecutive points together, which a trajectory needs; `"auto"` does so if neighbours have nearly the same errors.
    /// Each data set's labels are calibrated by themselves.
    ///
    /// It changes `error`, `interval`, `coverage`, `nlpd` and `crps`. The mean, `sd`, `cov`, samples and `log_score` stay as they
    /// are. It is saved with the model, and `update` does it again. `fit` and `condition` give posteriors without it.
    ///
    /// `calibration` is `()`, or a map, or for several data sets an array of them. It has the `rmse` and the `mae` of single
    /// components on the `points` that were tested, the `block`, the degrees of freedom `dof` of the errors' Student-t law,
    /// and whether the data was `held_out`. `pivots` is true if the error bars rest on the bound that the last paragraph describes.
    ///
    /// The law is one for each block of labels that turn together: a dipole's three components, or one atom's force. Its scale
    /// matrix is a weighted sum of the block's posterior covariance, the noise and its prior covariance, times a smooth function of
    /// the block's mean variance. With inducing points, K − Q and the uncertainty of the inducing values have separate weights. The
    /// weights maximise the errors' likelihood, and the tails and the overall scale are then set so that the 50% and 95% intervals
    /// hold. If the fitted distribution is not significantly better, egp keeps the Gaussian error bars. Directions in which
    /// symmetry allows no value, such as that out of the plane of a water molecule, do not count in the fit. `coverage` leaves such
    /// components out, and calibration does not change their part of `nlpd`.
    ///
    /// A point is left out together with its copies, here and in `loo`, and `fit` learns on one of them only. A frame is a copy of
    /// another if it has the same geometry to five digits and the kernel cannot tell them apart, however it is turned or ordered. Two
    /// points that are no molecules must also have targets of the same length. If equal points have different targets anywhere in the data, those are
    /// repeated measurements, and none is a copy.
    ///
    /// `exact`, `vfe`, `dtc`, `sor`, `fitc`, `sod` and `rff` leave points out in closed form, for about one step of a fit. The
    /// other methods solve again without a tenth of the points, until 500 are tested. For a local kernel, and for `exact` beyond
    /// 16,000 rows, only an evenly spread sample is left out: a quarter of the points or 6,000 rows, whichever is more, and at most
    /// 1,000 points. Only those are checked for outliers.
    ///
    /// Beyond 6,000 rows, the exact variances of conjugate gradients cost too much for each error bar. Calibration then takes the
    /// variance given a few thousand rows that pivoted Cholesky picks, which is an upper bound, and fits its law to that. `sd`
    /// stays exact. It solves again only once, without at most 1,000 points.
    /// > let calibrated = post.calibrate();
    /// > print(calibrated.calibration);
    /// > print(calibrated.predict([1, 0]).error);
    "posterior.calibrate(data?, #{ block: 1 })" => |c, posterior: Arc<Posterior>, data: Option<DataSets>| match data {
        Some(data) => {
            ensure!(!c.options.contains_key("block"), "`block` is for leaving out training points, so it takes no `data`");
            calibrate_on(&posterior, &data.0)?
        }
        None => calibrate(&posterior, runs(&c.option("block")?)?)?,
    };
    "posterior.calibration" => |c, posterior: Arc<Posterior>| posterior.calibration().map(|calibration| {
        one_or_array(c, calibration.sets.iter().map(|set| set.as_ref().map(|set| summary(c, calibration, set))).collect())
    });

    /// Error bars for a new observation, in the shape of `mean`. `error` is half the width of the central interval that holds
    /// it with a probability of 68.3%, and `interval` gives the ends `low` and `high` for any `level`. Calibrated errors have
    /// heavy tails, so a 95% interval may be much wider than two errors. Without calibration both are Gaussian, with the variance plus
    /// the noise. A quantity that the posterior has no labels of, such as a `part` or one component alone, has neither calibration nor noise.
    /// Under `bernoulli`, `poisson` or a `likelihood` of your own, they are those of the field itself.
    ///
    /// `novelty` is, for each point, the share of the training points whose variance is smaller when they are left out. Near 1, a
    /// point is unlike anything seen, and its error bars may not hold. If most points are at 1, there is a warning. For an energy or a dipole
    /// under an `atomwise` kernel, it compares the variance of each frame's most novel environment, so the frame's size does not count.
    /// > let far = post.predict([[1, 0], [2, 2]]);
    /// > print(far.error);
    /// > print(far.interval(0.95).high);
    /// > print(post.predict(x[0..3]).novelty);
    "prediction.error" => |_, prediction: Arc<Prediction>| prediction.shape.arranged(&ErrorBars::of(&prediction).error()?);
    "prediction.interval(level)" => |c, prediction: Arc<Prediction>, level: f64| {
        let (low, high) = ErrorBars::of(&prediction).interval(level)?;
        c.map([("low", prediction.shape.arranged(&low)), ("high", prediction.shape.arranged(&high))])
    };
    "prediction.novelty" => |_, prediction: Arc<Prediction>| prediction.shape.for_each_row(&ErrorBars::of(&prediction).novelty()?, f64::max);
}
