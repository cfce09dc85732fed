// The time of one prediction over its share of a batch, for a saved model: egp --threads 1 benches/one_prediction.rhai MODEL [OF]

let post = load(args[0]);
let options = #{ of: args.get(1) ?? "value" };
let data = if type_of(post.data) == "array" { post.data[0] } else { post.data };

// The least time for each point, in microseconds.
let time_of = |count, runs| {
    let indices = [];
    for i in 0..count {
        indices.push(i % data.len);
    }
    let points = data.subset(indices);
    let least = inf;
    for run in 0..runs {
        let clock = timestamp();
        post.predict(points, options).mean;
        least = min(least, clock.elapsed);
    }
    1e6 * least / count
};
let single = time_of.call(1, 100);
let share = time_of.call(512, 3);
print(`${signif(single, 3)} µs alone and ${signif(share, 3)} µs in a batch: ${signif(single / share, 2)} times`);
