// A new kernel in five lines: checked, made equivariant, and fitted to molecules.

// The generalised Cauchy kernel. `shape` sets its smoothness and `tail` how slowly it decays.
let params = #{ variance: from_data("variance"), length: from_data("length"), shape: bounded(1.8, 0, 2), tail: 1 };
let cauchy = kernel(params, |x, y, p| {
    let r2 = sqdist(x, y) / p.length ** 2;
    p.variance * (1 + r2 ** (p.shape / 2)) ** (-p.tail)
}, #{ name: "cauchy" });

let parts = bundled("nmf").subset(1500).split(#{ test: 500 });
let k = fundamental(molecular_section(), cauchy);
let report = check_kernel(k, parts.train.x, #{ group: se3() });
print(report);
assert(report.ok, "the kernel is not valid");

let post = gp(k).fit(parts.train);
let pred = post.predict(parts.test);
print(post);
print(`RMSE ${signif(rmse(pred, parts.test.y), 3)} debye`);
show(panels([
    parity_plot(pred, parts.test.y),
    calibration_plot(pred, parts.test.y, #{ title: "Calibration" }),
    molecule_plot(parts.test, 0, #{ prediction: pred, title: "A test molecule" }),
]), #{ file: "custom_kernel.png" });
