//! Draws of the field as a function, and draws of the parameters.

use std::sync::Arc;

use rhai::Dynamic;

use super::fitting::constraints;
use super::models::{Asked, as_data};
use crate::error::Result;
use crate::files::{Cell, Table};
use crate::inference::{
    ChainOptions, Chains, FitOptions, Gp, MethodChoice, Path, PathOptions, Posterior, Summary, mcmc,
};
use crate::runtime::memory;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::observations::DataSets;
use crate::script::values::AtLeastOne;
use crate::text;

/// One path, or with the option `count` an array of them. Bare points in `near` have `dim` coordinates.
fn paths(
    c: &Call,
    dim: Option<usize>,
    draw: impl FnOnce(&PathOptions, u64, usize) -> Result<Vec<Path>>,
) -> Result<Dynamic> {
    let (count, near) = (c.option::<Option<AtLeastOne>>("count")?, c.option::<Option<Dynamic>>("near")?);
    let options = PathOptions {
        features: c.option::<AtLeastOne>("features")?.0,
        near: near.map(|x| as_data(&x, dim)).transpose()?,
    };
    let number = count.as_ref().map_or(1, |count| count.0);
    memory::require(10.0 * options.features as f64 * number as f64, "holding the paths", "draw fewer")?;
    let mut paths = draw(&options, c.seed()?, number)?;
    Ok(if count.is_some() { c.array(paths) } else { paths.pop().to_script(c) })
}

fn dim(path: &Path) -> Option<usize> {
    path.posterior()?.dim()
}

fn chains(c: &Call, model: &Gp, data: &DataSets, method: &MethodChoice) -> Result<Chains> {
    let [draws, warmup, chains] = ["draws", "warmup", "chains"].map(|key| c.option::<AtLeastOne>(key));
    let options = ChainOptions { draws: draws?.0, warmup: warmup?.0, chains: chains?.0, seed: c.seed()? };
    let chains =
        mcmc(model, &data.0, method, &FitOptions { constraints: constraints(c)?, ..FitOptions::default() }, &options)?;
    if !chains.without_prior.is_empty() {
        let names = text::list(chains.without_prior.iter().map(|name| format!("`{name}`")));
        c.host.console.note(&format!(
            "no prior was given for {names}, so egp took a wide one around the best fit; `priors` sets your own"
        ));
    }
    Ok(chains)
}

fn draws(chains: &Chains) -> Result<Table> {
    let length = chains.len() / chains.chains;
    let counter = |name: &str, of: &dyn Fn(usize) -> usize| {
        (name.to_owned(), (0..chains.len()).map(|k| Cell::Integer(of(k) as i64)).collect())
    };
    let values =
        chains.values.iter().map(|(name, draws)| (name.clone(), draws.iter().copied().map(Cell::Real).collect()));
    Table::new(
        [counter("chain", &|k| k / length), counter("draw", &|k| k % length)].into_iter().chain(values).collect(),
    )
}

fn summary(chains: &Chains) -> Result<Table> {
    let numbers = |(_, draws): &(String, Vec<f64>)| {
        let Summary { mean, sd, quantiles: [low, median, high], mixing } = chains.summary(draws);
        [mean, sd, low, median, high, mixing.r_hat, mixing.ess]
    };
    let rows: Vec<_> = chains.values.iter().map(numbers).collect();
    let mut columns =
        vec![("name".to_owned(), chains.values.iter().map(|(name, _)| Cell::Text(name.as_str().into())).collect())];
    for (k, name) in ["mean", "sd", "q5", "median", "q95", "r_hat", "ess"].into_iter().enumerate() {
        columns.push((name.into(), rows.iter().map(|row| Cell::Real(row[k])).collect()));
    }
    Table::new(columns)
}

bindings! {
    /// A draw of the field as one function, or with `count` an array of them. `at` gives it at any points, in a time that is linear in
    /// their number, with `of` and `part` as in `predict`. It is equivariant, and a seed gives the same function each time.
    ///
    /// The draw of the prior within it is a sum of `features` waves for each base kernel, which serve everywhere. A kernel without a
    /// spectrum, such as a product or one of your own, has up to so many pivots instead. Those cover the box around the data and the points
    /// `near`, or for a prior without `near` the coordinates from −4 to 4. `at` warns where they leave out a tenth of the variance.
    ///
    /// A rough kernel of your own needs many pivots, so give it its `spectrum` if it has one. So do the forces of structures, for
    /// which `near` should have displaced copies of them. A path has no `"potential"`.
    ///
    /// `prior_error` is the root mean square of the error in the covariance of those features, as a share of the variance, at the
    /// data or at `x`. With waves, each path has another error, and the covariance over many paths is exact.
    ///
    /// Source: Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth, *Efficiently Sampling Functions from Gaussian Process
    /// Posteriors* (2020).
    /// > let path = post.path(#{ seed: 1 });
    /// > print(path);
    /// > print(path.at([[1, 0], [0, 1]], #{ of: "curl" }));
    /// > print(gp(k).path().prior_error(x));
    "posterior.path(#{ seed, count, features: 2048, near })" => |c, posterior: Arc<Posterior>| {
        paths(c, posterior.dim(), |options, seed, count| Path::of_posterior(&posterior, options, seed, count))?
    };
    "model.path(#{ seed, count, features: 2048, near })" => |c, model: Arc<Gp>| {
        paths(c, None, |options, seed, count| Ok(Path::of_prior(&model, options, seed, count)))?
    };
    "path.at(x, #{ of, part })" => |c, path: Arc<Path>, x: Dynamic| {
        Asked::new(c, &x, dim(&path))?.of_draws(|data, of, part| Ok(vec![path.at(data, of, part)?]))?.pop()
    };
    "path.prior_error(x?)" => |_, path: Arc<Path>, x: Option<Dynamic>| path.prior_error(x.map(|x| as_data(&x, dim(&path))).transpose()?.as_deref())?;

    /// Draws of the parameters from their posterior, by the no-U-turn sampler. Each of the `chains` keeps `draws` draws, after `warmup`
    /// that tune it, and a draw costs some steps of a fit. The method's objective stands for the likelihood. `priors` and `fix` are as in
    /// `fit`. Without a prior, a `bounded` parameter has a uniform one, and any other a wide one around the best fit: for a positive
    /// parameter, its logarithm has the standard deviation 3. There is a warning if the chains disagree or diverge.
    ///
    /// `draws` is a table with a column for each value. `summary` has a row for each, with `r_hat`, which should be below 1.05, and the
    /// effective sample size `ess`. `predict` has the mean and the covariance of the predictions at so many of the `draws` together.
    /// > let priors = #{ lengthscale: log_normal_prior(0, 1), variance: |v| -v };
    /// > let chains = gp(k, #{ noise: fixed(0.01) }).mcmc(field, #{ draws: 200, warmup: 100, priors: priors, seed: 1 });
    /// > print(chains);
    /// > print(chains.predict([1, 0]).sd);
    "model.mcmc(data, method?, #{ draws: 1000, warmup: 300, chains: 2, priors, fix, seed })" => |c, model: Arc<Gp>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        chains(c, &model, &data, &method.unwrap_or_default())?
    };
    "chains.draws" => |_, chains: Arc<Chains>| draws(&chains)?;
    "chains.summary" => |_, chains: Arc<Chains>| summary(&chains)?;
    "chains.divergences" => |_, chains: Arc<Chains>| chains.divergences;
    "chains.predict(x, #{ of, part, draws: 100 })" => |c, chains: Arc<Chains>, x: Dynamic| {
        let asked = Asked::new(c, &x, chains.posterior.dim())?;
        chains.predict(c.option::<AtLeastOne>("draws")?.0, move |posterior| asked.predict(posterior))?
    };
}
