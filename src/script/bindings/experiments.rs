//! Sweeps.

use rhai::{Dynamic, FnPtr};

use crate::script::binding::bindings;
use crate::script::sweep::{Stale, Sweep, combinations};

bindings! {
    /// Runs the closure for each combination of the grid's values, and gives a table of the settings, the closure's
    /// results (a map), `seconds`, `peak_bytes` and `error`. `grid` maps names to arrays, or is an array of such maps.
    /// A job's random numbers depend on its settings and the seed alone. A job that fails does not stop the others.
    ///
    /// With `dir`, each job is stored as it ends, and a second run does only those that are missing or failed.
    /// `egp submit` spreads them over a cluster. If the closure, a function that it calls, a value that it uses or a file that it
    /// reads has changed since, that is an error, unless `stale` is `"rerun"` or `"keep"`.
    /// A job whose process was killed runs last the next time. After `attempts` such ends it counts as failed.
    ///
    /// If the job uses an imported file, any change to that file counts. Otherwise comments, layout and unrelated code do not
    /// count, and neither does egp's version. The count of attempts starts anew when the job's code or data change.
    ///
    /// Several processes may share a folder, since each locks the job that it runs. On some file systems a lock holds only within
    /// one node, as on Lustre with `localflock` or NFS with `nolock`. There, a job that is running on another node looks as if it
    /// had been killed. It may then run twice, or be missing from one run's table, but no stored result is damaged. The tasks of
    /// `egp submit` work on different jobs, so this affects them only in a script with several sweeps.
    /// > let results = sweep(#{ m: [4, 8], replicate: 0..3 }, |job| {
    /// >     let fit = gp(k).fit(field, vfe(#{ inducing: random_points(job.m) }));
    /// >     #{ bound: fit.objective }
    /// > }, #{ dir: "results" });
    /// > print(results.group_by("m", #{ bound: "mean" }));
    "sweep(grid, job, #{ dir, stale: \"error\", seed, attempts: 2 })" => |c, grid: Dynamic, job: FnPtr| {
        let seed = c.option::<Option<i64>>("seed")?.map_or(c.host.seed, |seed| seed as u64);
        let sweep = Sweep::new(c, c.closure(job)?, seed, c.option("dir")?, Stale::named(&c.option::<String>("stale")?)?, c.option("attempts")?)?;
        sweep.run(&combinations(&grid)?)?
    };
}
