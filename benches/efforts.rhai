// The error of the forces against the time of a step of dynamics, for models that accuracy.rhai has saved at the three efforts.
//
//     egp --threads 1 benches/efforts.rhai TEST.xyz QUICK.egp NORMAL.egp FULL.egp FIGURE.png

let forces = read_xyz(args[0], #{ target: "forces", of: "forces" });
let frame = forces.subset([0]);
let axes = #{ log_x: true, log_y: true, x_label: "time of a step (ms for each atom)", y_label: "force RMSE (meV/Å)", width: 480, height: 320 };
let points = ["quick", "normal", "full"].map(|effort, index| {
    let post = load(args[1 + index]);
    let seconds = linspace(1, 20, 20).to_array().map(|run| {
        let clock = timestamp();
        post.predict(frame).mean;
        clock.elapsed
    });
    let time = 1000 * min(seconds) / frame.sizes[0];
    let error = 1000 * rmse(post.predict(forces), forces, #{ per: "component" });
    print(`${effort}: ${signif(time, 2)} ms for each atom, ${signif(error, 3)} meV/Å`);
    scatter([time], [error], axes + #{ label: effort, size: 7 })
});
(points[0] + points[1] + points[2]).save(args[4]);
