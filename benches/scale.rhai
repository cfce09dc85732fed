// An exact GP on very many molecules: copies of the bundled ones, with each atom displaced a little. The argument is their number.

let data = bundled("nmf").subset(20000);
let copies = ones(idiv(parse_int(args[0]), data.len), 1);
let x = kron(copies, data.x) + normal(copies.rows * data.len, 27, #{ sd: 0.002 });
let k = fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 }));
let info = gp(k, #{ noise: 1e-4 }).condition(dataset(x, kron(copies, data.y)), pcg()).info;
print(json(#{ seconds: info.seconds, note: `${info.iterations} iterations, rank ${info.rank}, residual ${signif(info.residual, 2)}` }));
