// The paper's task: dipole_gp on 20,000 of the bundled molecules, tested on the other 1,000.

let parts = bundled("nmf").split(#{ test: 1000, seed: 0 });
let clock = timestamp();
let pred = dipole_gp(parts.train).predict(parts.test);
let result = #{ error: rmse(pred, parts.test.y), seconds: clock.elapsed };
pred.error;
result.error_bars = clock.elapsed - result.seconds;
result.note = `and cover ${round(coverage(pred, parts.test.y), 3)}.`;
print(json(result));
