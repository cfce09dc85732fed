// egp's side of the comparisons on structures. The first argument names the task, and the others are its files and sizes.

// The least time of three runs.
fn best_time(work) {
    min([1, 2, 3].map(|run| {
        let clock = timestamp();
        work.call();
        clock.elapsed
    }))
}

let result = switch args[0] {
    "descriptors" | "jacobians" => {
        let data = read_xyz(args[1]);
        let env = environments(#{ cutoff: 5, radial: parse_int(args[2]), angular: parse_int(args[3]) });
        let is_plain = args[0] == "descriptors";
        let seconds = best_time(|| if is_plain { env.describe(data) } else { env.jacobian(data) });
        #{ seconds: seconds, note: `${env.describe(data.subset([0])).cols} numbers for each atom` }
    }
    "growth" => {
        let small = read_xyz(args[1], #{ target: "forces", of: "forces" });
        let post = gp(atomwise(environments(#{ cutoff: 5, radial: 6, angular: 3 }), rbf(#{ lengthscale: 10 }))).condition(small, dtc(#{ inducing: 500 }));
        let cells = args.extract(2).map(|file| read_xyz(file));
        // Each size predicts as many atoms in all as the largest, so that a short run cannot profit from a quiet moment.
        let most = cells[-1].sizes[0];
        let repeats = |cell| to_int(most / cell.sizes[0]);
        let predict = |cell| for run in 0..repeats.call(cell) { post.predict(cell, #{ of: "forces" }).mean; };
        #{ seconds: cells.map(|cell| best_time(|| predict.call(cell)) / repeats.call(cell)) }
    }
    "silicon" => {
        let read = |file, key| read_xyz(file, #{ target: key });
        let clock = timestamp();
        let options = #{ forces: read.call(args[1], "forces"), method: dtc(#{ inducing: pivoted(parse_int(args[3])) }), calibrate: false };
        let post = energy_gp(read.call(args[1], "energy"), options);
        let seconds = clock.elapsed;
        let energies = read.call(args[2], "energy");
        let forces = read.call(args[2], "forces");
        #{
            seconds: seconds,
            predicting: best_time(|| post.predict(forces, #{ of: "forces" }).mean),
            energy: mae(post.predict(energies), energies, #{ per: "atom" }),
            force: mae(post.predict(forces, #{ of: "forces" }), forces, #{ per: "component" }),
        }
    }
};
print(json(result));
