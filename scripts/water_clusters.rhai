// One model for mixed molecules: trained on small ones, it predicts larger water clusters.

let all = bundled("clusters");
let small = [];
let large = [];
for (atoms, frame) in all.sizes {
    if atoms <= 15 { small.push(frame) } else { large.push(frame) }
}
let train = all.subset(small);
let test = all.subset(large);
print(`training on a ${train}`);
print(`testing on a ${test}`);

// Each atom carries a dipole and a charge, which depend on its neighbours within the cutoff.
let env = environments(#{ cutoff: 4.5, radial: 5, angular: 2 });
let k = atomwise(env, rbf(), #{ output: "vector" }) + atomwise_charges(env, rbf());
let post = gp(k).fit(train, dtc(#{ inducing: 300 })).calibrate(#{ block: 10 });
print(post);

let pred = post.predict(test);
let rows = [];
for waters in [6, 8, 10] {
    let frames = [];
    for (atoms, frame) in test.sizes {
        if atoms == 3 * waters { frames.push(frame) }
    }
    let own = test.subset(frames);
    rows.push(#{ waters: waters, frames: own.len, rmse: rmse(post.predict(own), own), dipole: mean(row_norms(own.y)) });
}
show(table(rows, #{ first: ["waters", "frames", "dipole", "rmse"] }));

let parity = parity_plot(pred, test, #{ title: "6 to 10 water molecules", x_label: "GFN2-xTB (debye)", y_label: "predicted (debye)" });
show(panels([parity, molecule_plot(test, test.len - 1, #{ prediction: pred })]), #{ file: "water_clusters.png" });
