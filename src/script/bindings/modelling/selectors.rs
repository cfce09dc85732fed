//! Selectors of inducing points.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr};

use crate::data::Amount;
use crate::error::{Result, ensure};
use crate::kernel::Kernel;
use crate::linalg::Matrix;
use crate::script::binding::{Call, bindings};
use crate::script::bindings::data::points;
use crate::script::values::{Object, Operand, Positive};
use crate::select::{
    Greedy, GreedyVariance, KmeansSeeding, Lloyd, Mdpp, MmdSwaps, RecursiveLeverage, RegionGrid, Rule, Scripted,
    Selector, Uniform,
};

fn selector(c: &Call, m: Amount, rule: impl Rule + 'static) -> Result<Selector> {
    Ok(Selector { name: c.signature.name, amount: Some(m), seed: c.seed()?, rule: Arc::new(rule) })
}

bindings! {
    /// A selector chooses m inducing points among the data; m is a count or a share below 1. In `fit` it runs once, after
    /// a preliminary fit if it depends on the kernel. `pick` gives the indices, and `points` the points.
    ///
    /// `random_points` draws uniformly. `pivoted` takes the point with the largest variance given those before it, in
    /// O(n m²) time; it is the default.
    ///
    /// Source: Burt, Rasmussen and van der Wilk, *Convergence of Sparse Variational Inference in Gaussian Processes Regression*
    /// (2020).
    /// > print(pivoted(5).pick(k, x));
    "random_points(m, #{ seed })" => |c, m: Amount| selector(c, m, Uniform)?;
    "pivoted(m, #{ seed })" => |c, m: Amount| selector(c, m, GreedyVariance)?;
    "selector.pick(k, x)" => |c, selector: Arc<Selector>, k: Arc<Kernel>, x: Dynamic| c.array(selector.pick(&k, &points(&x, None)?)?);
    "selector.points(k, x)" => |_, selector: Arc<Selector>, k: Arc<Kernel>, x: Dynamic| selector.points(&k, &points(&x, None)?)?.0;

    /// From a random `start` (at most m / 2 points), adds each point whose kernel distance to the chosen ones exceeds the
    /// `quantile` of their distances to each other, or the farthest if there is none. O(n m) time. Distances are taken in
    /// the local frames; `aligned: false` takes those of `kernel_distance`.
    /// > print(greedy(5).pick(k, x));
    "greedy(m, #{ quantile: 0.9, start: 0.05, aligned: true, seed })" => |c, m: Amount| {
        let quantile = c.option("quantile")?;
        ensure!((0.0..=1.0).contains(&quantile), "`quantile` must lie between 0 and 1, and is {quantile}");
        selector(c, m, Greedy { quantile, start: c.option("start")?, aligned: c.option("aligned")? })?
    };

    /// A chain of swaps that samples sets in proportion to det K(z, z): O(m²) time for each proposal.
    ///
    /// Source: Li, Jegelka and Sra, *Fast DPP Sampling for Nyström with Application to Kernel Methods* (2016).
    /// > print(mdpp(5).pick(k, x));
    "mdpp(m, #{ proposals: 1000, seed })" => |c, m: Amount| selector(c, m, Mdpp { proposals: c.option("proposals")? })?;

    /// Samples by ridge leverage scores, which are estimated on halves of the data in turn: O(n m²) time.
    ///
    /// Source: Musco and Musco, *Recursive Sampling for the Nyström Method* (2017).
    /// > print(recursive_rls(5).pick(k, x));
    "recursive_rls(m, #{ oversampling: 3, seed })" => |c, m: Amount| {
        let oversampling = c.option("oversampling")?;
        ensure!((1.0..=100.0).contains(&oversampling), "`oversampling` must lie between 1 and 100, and is {oversampling}");
        selector(c, m, RecursiveLeverage { oversampling })?
    };

    /// k-means++ seeding on the fundamental region, in O(n m) time. `kmeans_lloyd` goes on with Lloyd's iterations,
    /// each as costly, and takes the points nearest to the centres.
    ///
    /// Source: Arthur and Vassilvitskii, *k-means++: The Advantages of Careful Seeding* (2007), and Lloyd, *Least Squares
    /// Quantization in PCM* (1982).
    /// > print(kmeans_lloyd(5).points(k, x));
    "kmeans_pp(m, #{ seed })" => |c, m: Amount| selector(c, m, KmeansSeeding)?;
    "kmeans_lloyd(m, #{ iterations: 1000, tolerance: 1e-6, seed })" => |c, m: Amount| {
        selector(c, m, Lloyd { iterations: c.option("iterations")?, tolerance: c.option::<Positive>("tolerance")?.0 })?
    };

    /// Random swaps that lower the maximum mean discrepancy to the data: O(n + m) time for each proposal. Every gain Δ is
    /// accepted, or with `lambda` with the probability 1 − exp(−lambda Δ). `aligned` is as in `greedy`.
    ///
    /// Source: Steinert and Ginsbourger, *Triply-Scalable Equivariant Gaussian Process Modeling*, as for `greedy`.
    /// > print(mmd2(k, x, mmd_swaps(5).points(k, x)));
    "mmd_swaps(m, #{ proposals: 1000, lambda, aligned: true, seed })" => |c, m: Amount| {
        let lambda = c.option::<Option<Positive>>("lambda")?.map(|lambda| lambda.0);
        selector(c, m, MmdSwaps { proposals: c.option("proposals")?, lambda, aligned: c.option("aligned")? })?
    };

    /// New points on an even grid over the part of the fundamental region that the data covers, or from `low` to `high`.
    /// > print(region_grid(4).points(k, x));
    "region_grid(m, #{ low, high, seed })" => |c, m: Amount| selector(c, m, RegionGrid { low: c.option("low")?, high: c.option("high")? })?;

    /// A selector of your own: a closure from the kernel and the points to distinct indices.
    /// > let outermost = selector(|k, x| largest(row_norms(x), 8));
    /// > print(gp(rbf()).fit(dataset(x, sin(x)), vfe(#{ inducing: outermost })));
    "selector(rule)" => |c, rule: FnPtr| {
        let rule = c.closure(rule)?;
        let pick = move |k: &Kernel, x: &Matrix| {
            rule.call(vec![Dynamic::from(Object::new(Arc::new(k.clone()), Default::default(), String::new())), Operand::from(x).into_dynamic()])
        };
        Selector { name: "selector", amount: None, seed: 0, rule: Arc::new(Scripted(pick)) }
    };
}
