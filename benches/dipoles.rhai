// The paper's task: dipole_gp on 20,000 of the bundled molecules, tested on the other 1,000.

let parts = bundled("nmf").split(#{ test: 1000, seed: 0 });
let clock = timestamp();
let plain = dipole_gp(parts.train, #{ calibrate: false });
let error = rmse(plain.predict(parts.test), parts.test.y);
let seconds = clock.elapsed;

// This is how the recipe calibrates. It is done here so that its time is known.
let clock = timestamp();
let post = plain.calibrate(#{ block: "auto" });
let calibrating = clock.elapsed;
let clock = timestamp();
let covered = coverage(post.predict(parts.test), parts.test.y);
let note = `RMSE ${signif(error, 3)}. Calibration takes ${round(calibrating, 0)} s more, `
    + `and then the error bars take ${signif(clock.elapsed, 2)} s and cover ${round(covered, 3)}.`;
print(json(#{ seconds: seconds, note: note }));
