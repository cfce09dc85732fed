// The solves that `benches/ranks` times. It prints the seconds of the one that its argument names.

let data = bundled("nmf").subset(20000);
let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 })), #{ noise: 1e-4 });
let methods = #{ pcg: pcg(), vfe: vfe(#{ inducing: data.x[0..2000] }) };
print(model.condition(data, methods[args[0]]).info.seconds);
