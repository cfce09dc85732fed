// An exact GP on 100,000 molecules: five copies of the bundled ones, with each atom displaced a little.

let data = bundled("nmf").subset(20000);
let x = stack([data.x, data.x, data.x, data.x, data.x]) + normal(100000, 27, #{ sd: 0.002 });
let y = stack([data.y, data.y, data.y, data.y, data.y]);
let k = fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 }));
let info = gp(k, #{ noise: 1e-4 }).condition(dataset(x, y), pcg()).info;
print(json(#{ seconds: info.seconds, note: `${info.iterations} iterations, rank ${info.rank}, residual ${signif(info.residual, 2)}` }));
