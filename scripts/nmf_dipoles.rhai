// Dipoles of N-methylformamide: the equivariant kernel against the plain one.
//
// An argument sets the number of training molecules, up to 20,000.

let n = if args.is_empty() { 2000 } else { parse_int(args[0]) };
let parts = bundled("nmf").split(#{ test: 1000 });
let train = parts.train.subset(n);
let test = parts.test;

// The frame is that of the amide group: C at the origin, N on the y-axis, O in the xy-plane.
let kernels = [["equivariant", fundamental(molecular_section(), rbf())], ["plain", rbf()]];

let rows = [];
let figures = [];
for entry in kernels {
    let post = gp(entry[1]).fit(train, #{ subset: 2000 });
    let pred = post.predict(test);
    rows.push(post.params + #{ kernel: entry[0], rmse: rmse(pred, test.y), logs: log_score(pred, test.y), seconds: post.info.seconds });
    figures.push(parity_plot(pred, test.y, #{ title: entry[0], x_label: "GFN2-xTB (debye)", y_label: "predicted (debye)" }));
}
show(table(rows, #{ first: ["kernel", "rmse", "logs", "seconds"] }));
show(panels(figures, #{ title: `Dipole components of ${test.len} test molecules, from ${n}` }), #{ file: "nmf_dipoles.png" });
