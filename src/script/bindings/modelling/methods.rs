//! Methods of inference.

use rhai::Dynamic;

use crate::data::Amount;
use crate::error::{Result, ensure};
use crate::inference::{CgOptions, Exact, Inducing, Locations, MethodChoice, Pcg, Rff, Ski, Sparse, Svgp};
use crate::script::binding::{Call, bindings};
use crate::script::bindings::data::points;
use crate::script::values::{AtLeastOne, FromScript, Object, Operand, Positive};
use crate::select::Selector;

fn inducing(c: &Call) -> Result<Inducing> {
    let given: Dynamic = c.option("inducing")?;
    let locations = match Object::<Selector>::of(&given) {
        Some(selector) => Some(Locations::Selector((*selector).clone())),
        None if given.is_unit() => None,
        None if Operand::number(&given).is_some() => Some(Locations::pivoted(Amount::from_script(&given)?)),
        None => Some(Locations::Points(points(&given, None).map_err(|error| error.about("`inducing`"))?)),
    };
    Ok(Inducing { locations, learn: c.option("learn_inducing")? })
}

fn sparse(c: &Call, method: Sparse) -> Result<MethodChoice> {
    Ok(MethodChoice::sparse(method, inducing(c)?))
}

fn solver(c: &Call) -> Result<CgOptions> {
    let (tolerance, probes) = (c.option::<Positive>("tolerance")?.0, c.option("probes")?);
    ensure!(tolerance < 1.0, "`tolerance` is a relative residual, so it must be below 1, and is {tolerance}");
    ensure!(probes >= 2, "`probes` must be at least 2");
    Ok(CgOptions {
        rank: c.option("rank")?,
        tolerance,
        max_iterations: c.option("max_iterations")?,
        probes,
        seed: c.seed()?,
        ..CgOptions::default()
    })
}

bindings! {
    /// Exact inference by a Cholesky factor: O(n³) time and O(n²) memory. Where the Gram matrix has a numerical
    /// rank r well below n, a pivoted factor takes its place at O(n r²).
    ///
    /// Source: Rasmussen and Williams, *Gaussian Processes for Machine Learning* (2006).
    /// > print(gp(k).fit(field, exact()).info);
    "exact()" => |_| MethodChoice::new(Exact::OnAll);

    /// Exact inference by preconditioned conjugate gradients, without storing the Gram matrix: O(n²) time for each
    /// iteration, and O(n rank) memory. The preconditioner chooses its `rank` unless it is given. Failing to reach the
    /// relative residual `tolerance` is an error. `fit` estimates the objective from random `probes`, or with its option
    /// `subset` learns the parameters exactly on a part of the data. With `factorise`, it gives up the small memory for `loo`
    /// and for the variances of many points: these then come from a dense factor, if one fits. Unless `rank` is given, so do the
    /// variances of at least a twelfth as many points as the data has, since iterations on those would take more memory.
    ///
    /// For many energies and forces under an `atomwise` kernel, or if you give `inducing`, the preconditioner is `dtc` with so many
    /// environments. The mean is then still exact, and the variances are those of `dtc`, so `calibrate` them.
    ///
    /// Source: Gardner and others, *GPyTorch: Blackbox Matrix-Matrix Gaussian Process Inference with GPU Acceleration* (2018). The
    /// variances use O'Leary's block conjugate gradients (1980). At a small noise, they first eliminate up to twice `rank` rows
    /// exactly. On forces it takes the least residual, as in Saad and Schultz, *GMRES* (1986).
    /// > print(gp(k).fit(field, pcg(), #{ subset: 40 }).info);
    "pcg(#{ rank, inducing, tolerance: 1e-7, max_iterations: 1000, probes: 16, seed, factorise: false })" => |c| {
        let inducing = c.option::<Option<AtLeastOne>>("inducing")?.map(|count| count.0);
        MethodChoice::new(Pcg(CgOptions { inducing, may_factorise: c.option("factorise")?, ..solver(c)? }))
    };

    /// Exact inference on a subset of the data: a count, a share or indices.
    /// > print(gp(k).fit(field, sod(#{ subset: 0.5 })));
    "sod(#{ subset, seed })" => |c| MethodChoice { subset: Some(c.seeded(c.option("subset")?)?), ..MethodChoice::new(Exact::OnSubset) };

    /// Sparse methods on m inducing points, in O(n m²) time. With Q = K(x, z) K(z, z)⁻¹ K(z, x):
    ///
    /// - `vfe` maximises the bound log N(y; 0, Q + noise) − trace(K − Q) / (2 noise). Take it unless you need another.
    /// - `dtc` drops the trace, and `sor` also predicts with Q in place of K.
    /// - `fitc` adds each point's block of K − Q to the noise, and `pitc` those of `block_size` consecutive points.
    ///
    /// `inducing` is a matrix of points, a selector, or a count for `pivoted`; left out, it is 200, or up to 500 environments.
    /// With `learn_inducing` the points move along the objective's gradient. The inducing variables are the field's values
    /// there, whatever the data observes.
    ///
    /// Source: Titsias, *Variational Learning of Inducing Variables in Sparse Gaussian Processes* (2009), for `vfe`. The others and
    /// `sod` follow Quiñonero-Candela and Rasmussen, *A Unifying View of Sparse Approximate Gaussian Process Regression* (2005).
    /// The equivariant forms of all methods are those of Steinert and Ginsbourger, *Triply-Scalable Equivariant Gaussian Process
    /// Modeling*.
    /// > print(gp(k).fit(field, vfe(#{ inducing: region_grid(8) })));
    "vfe(#{ inducing, learn_inducing: false })" => |c| sparse(c, Sparse::Vfe)?;
    "dtc(#{ inducing, learn_inducing: false })" => |c| sparse(c, Sparse::Dtc)?;
    "sor(#{ inducing, learn_inducing: false })" => |c| sparse(c, Sparse::Sor)?;
    "fitc(#{ inducing, learn_inducing: false })" => |c| sparse(c, Sparse::Fitc)?;
    "pitc(#{ inducing, learn_inducing: false, block_size: 100 })" => |c| sparse(c, Sparse::Pitc(c.option::<AtLeastOne>("block_size")?.0))?;

    /// The stochastic variational GP: O(batch m² + m³) for a step, whatever n is. Each epoch takes `natural_steps`
    /// natural-gradient steps on q(u), then in `fit` `adam_steps` steps on the parameters, each on a fresh batch.
    ///
    /// `natural_rate` is at most 1. Left out, it is 0.2 and a last pass over all the data takes q(u) to its optimum.
    /// `exclude_inducing` draws the batches from the other points only. `inducing` is as in `vfe`.
    ///
    /// Source: Hensman, Fusi and Lawrence, *Gaussian Processes for Big Data* (2013).
    /// > print(gp(k).fit(field, svgp(#{ inducing: 8, batch: 20 })));
    "svgp(#{ inducing, learn_inducing: false, batch: 1000, epochs: 10, natural_steps: 10, natural_rate, adam_steps: 10, adam_rate: 0.01, exclude_inducing: false, seed })" => |c| {
        let natural_rate = c.option::<Option<Positive>>("natural_rate")?.map(|rate| rate.0);
        ensure!(natural_rate.is_none_or(|rate| rate <= 1.0), "`natural_rate` must be at most 1: a longer step can leave q(u) without a covariance");
        let method = Svgp {
            batch: c.option("batch")?,
            epochs: c.option::<AtLeastOne>("epochs")?.0,
            natural_steps: c.option::<AtLeastOne>("natural_steps")?.0,
            natural_rate,
            adam_steps: c.option("adam_steps")?,
            adam_rate: c.option::<Positive>("adam_rate")?.0,
            exclude_inducing: c.option("exclude_inducing")?,
            seed: c.seed()?,
            inducing_in_data: Vec::new(),
        };
        MethodChoice::svgp(method, inducing(c)?)
    };

    /// Random Fourier features, in O(n features²) time, for base kernels with a known spectrum. They are built on the
    /// fundamental region, so the posterior stays equivariant.
    ///
    /// Source: Rahimi and Recht, *Random Features for Large-Scale Kernel Machines* (2007).
    /// > print(gp(k).fit(field, rff(#{ features: 100 })));
    "rff(#{ features: 1000, seed })" => |c| MethodChoice::new(Rff::new(c.option::<AtLeastOne>("features")?.0, c.seed()?));

    /// Cubic interpolation of a stationary kernel from a grid with `grid` nodes on each axis of the fundamental region,
    /// solved as in `pcg`: O(n + g log g) for an iteration on g nodes. It serves regions of few dimensions.
    /// Left out, `grid` is made fine enough for the kernel's lengthscale, and a `grid` that is too coarse gets a warning.
    /// It takes one data set of values without gaps, and predicts any `of`.
    ///
    /// Source: Wilson and Nickisch, *Kernel Interpolation for Scalable Structured Gaussian Processes* (2015). The default grid
    /// makes a smooth kernel right to 1e-3 of its variance, and a rough one to 1e-2.
    /// > print(gp(k).fit(field, ski(#{ grid: 50 })));
    "ski(#{ grid, rank, tolerance: 1e-7, max_iterations: 1000, probes: 16, seed })" => |c| {
        MethodChoice::new(Ski { grid: c.option::<Option<AtLeastOne>>("grid")?.map(|grid| grid.0), options: solver(c)? })
    };
}
