// Poisson's equation Δu = f on a square, from a few values on its boundary and a few of the source f inside.
// The problem has the square's symmetry, so each observation stands for eight.

// The known solution, and its Laplacian.
fn solution(x) { cos(PI * x[0]) * cos(PI * x[1]) + dot(x, x) ** 2 / 4 }
fn source(x) { -2 * PI ** 2 * cos(PI * x[0]) * cos(PI * x[1]) + 4 * dot(x, x) }

let edge = linspace(-1, 0.6, 5) + 0.13;
let rim = stack([-1, 1].map(|side| stack([grid([side], -side * edge), grid(side * edge + 0.1, [side])])));
let inside = uniform(25, 2, #{ low: -1, high: 1 });
let data = [
    dataset(rim, rim.map(|x| solution(x))),
    dataset(inside, inside.map(|x| source(x)), #{ of: "laplacian" }),
];

let symmetric = gp(reynolds(dihedral(4), rbf(), #{ output: "scalar" })).fit(data);
let plain = gp(rbf()).fit(data);
print(symmetric);

let pixels = grid(linspace(-1, 1, 60), linspace(-1, 1, 60));
let truth = pixels.map(|x| [solution(x)]);
let pred = symmetric.predict(pixels);
print(`RMSE ${signif(rmse(pred, truth), 2)} with the symmetry, and ${signif(rmse(plain.predict(pixels), truth), 2)} without`);

let observed = scatter(rim, #{ label: "boundary value", color: "black" }) + scatter(inside, #{ label: "source", color: "red" });
show(panels([
    heatmap(pixels, pred.mean, #{ title: "Posterior mean" }) + observed,
    heatmap(pixels, abs(pred.mean - truth), #{ title: "Its error" }),
    heatmap(pixels, pred.sd, #{ title: "Its standard deviation" }),
], #{ cols: 3 }), #{ file: "poisson_square.png" });
