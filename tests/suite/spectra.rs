//! Normal modes and spectra, against molecules whose answers are known in closed form.

use crate::support::{check, refused};

/// `learned` models a function of the positions near a geometry. `UNIT` is √(eV / Å² / dalton) / (2π c), in 1/cm.
const MOLECULES: &str = r#"
    let UNIT = sqrt(1.602176634e-19 / 1.66053906660e-27) * 1e10 / (2 * PI * 2.99792458e10);
    fn frames(shape, species, n, f) {
        let x = vector(shape) + normal(n, 3 * shape.len, #{ sd: 0.03, seed: 1 });
        dataset(x, x.to_array().map(|row| f.call(reshape(row, shape.len, 3))), #{ species: species })
    }
    fn learned(shape, species, n, f) { gp(rbf().on(log_distances()), #{ trend: "constant" }).fit(frames(shape, species, n, f)) }
    fn one(shape, species) { dataset([vector(shape)], (), #{ species: species }) }
    fn charges(shape, species, q) { gp(atomic_charges(rbf(#{ lengthscale: 30 }).on(log_distances())), #{ noise: 1e-12 }).condition(frames(shape, species, 20, |a| vector(q) * a)) }
    let pair = [[0, 0, 0], [0.3, 0.4, 0.8]];
    let morse = |a| 6 * (1 - exp(2.2 * (0.92 - dist(a[0], a[1])))) ** 2;"#;

#[test]
fn eigh_and_fft_match_their_definitions() {
    check(
        r#"let a = normal(7, 7, #{ seed: 1 });
        let found = eigh(a + transpose(a));
        close(found.vectors * diag(found.values) * transpose(found.vectors), a + transpose(a), 1e-13);
        close(transpose(found.vectors) * found.vectors, eye(7), 1e-13);
        assert(min(found.values[1..7] - found.values[0..6]) > 0);
        fails(|| eigh(a), "not symmetric");
        fails(|| eigh(ones(2, 3)), "square");
        for n in [1, 12, 97] {
            let re = normal(n, 2);
            let im = normal(n, 2);
            let angles = 2 * PI / n * outer(linspace(0, n - 1, n), linspace(0, n - 1, n));
            let own = fft(re, im);
            close(own.re, cos(angles) * re + sin(angles) * im, 1e-12);
            close(own.im, cos(angles) * im - sin(angles) * re, 1e-12);
            close(ifft(own.re, own.im).im, im, 1e-13);
        }
        assert(fft([1, 1]).re == vector([2, 0]));
        fails(|| fft([1, 2], [1]), "`im`");
        fails(|| fft([]), "entries");"#,
    );
}

#[test]
fn saved_models_bring_their_own_units() {
    let body = r#"energy_gp(frames(pair, ["H", "F"], 25, |a| morse.call(a) / 27.211386), #{ energy_unit: "hartree" }).save("e.egp");
        dipole_gp(frames(pair, ["H", "F"], 20, |a| 4.8032047 * vector([0.4, -0.4]) * a), #{ unit: "debye" }).save("d.egp");
        let start = one(pair, ["H", "F"]);
        let modes = normal_modes(load("e.egp"), start, #{ dipole: load("d.egp") });
        let reduced = 1 / sum(1 / vector(atomic_masses(["H", "F"])));
        close(modes.wavenumber, UNIT * sqrt(2 * 6 * 2.2 ** 2 / reduced), 1e-3);
        close(modes.intensity, 974.88 * 0.4 ** 2 / reduced, 1e-3);
        fails(|| normal_modes(load("e.egp"), start, #{ energy_unit: "ev" }), "fitted in hartree");
        fails(|| normal_modes(load("e.egp"), start, #{ dipole: load("d.egp"), dipole_unit: "au" }), "fitted in debye");"#;
    check(&format!("{MOLECULES}{body}"));
}

#[test]
fn a_diatomic_molecule_in_any_units_and_with_isotopes() {
    let body = r#"let dipole = charges(pair, ["H", "F"], [0.4, -0.4]);
        for unit in [["ev", 1], ["hartree", 27.211386], ["kcal_mol", 1 / 23.060548], ["kj_mol", 1 / 96.485332]] {
            let energy = learned(pair, ["H", "F"], 25, |a| morse.call(a) / unit[1]);
            for entry in [["H", 1.008, ()], ["D", 2.014102, ()], ["H", 5, [5, 18.998403]]] {
                let reduced = 1 / (1 / entry[1] + 1 / 18.998403);
                let modes = normal_modes(energy, one(pair, [entry[0], "F"]), #{ dipole: dipole, dipole_unit: "e_angstrom", energy_unit: unit[0], masses: entry[2] });
                close(modes.wavenumber, UNIT * sqrt(2 * 6 * 2.2 ** 2 / reduced), 2e-4, unit[0]);
                assert(modes.wavenumber_sd[0] > 0 && modes.intensity_sd[0] > 0);
                close(modes.intensity, 42.2561 * (0.4 * 4.803205) ** 2 / reduced, 1e-3);
            }
        }
        let energy = learned(pair, ["H", "F"], 25, morse);
        let x = relaxed(energy, one(pair, ["H", "F"])).x[0];
        close(dist(x[0..3], x[3..6]), 0.92, 1e-5);
        let intensity = |unit| normal_modes(energy, one(pair, ["H", "F"]), #{ dipole: dipole, dipole_unit: unit }).intensity;
        close(intensity.call("debye") * 2.541746 ** 2, intensity.call("au"), 1e-6);
        fails(|| intensity.call(()), "dipole_unit");
        fails(|| normal_modes(dipole, one(pair, ["H", "F"])), "1 output");
        fails(|| normal_modes(energy, one(pair, ["F", "H"])), "F H");
        fails(|| normal_modes(energy, energy.data), "one structure");
        fails(|| normal_modes(energy, one(pair, ["H", "F"]), #{ masses: [1, 0] }), "masses");"#;
    let run = check(&[MOLECULES, body].concat());
    assert!(!run.err.contains("warning"), "{}", run.err);
}

/// With fixed charges, the intensities and what the translations and rotations would have sum to Σ 3 q² / m.
#[test]
fn a_linear_ion_has_four_modes_and_keeps_the_sum_rule() {
    let body = r#"let bent = [[0, 0, 0], [0, 0.05, 1.2], [0.02, 0, -1.13]];
        let species = ["C", "O", "O"];
        let springs = |a| 40 * (dist(a[0], a[1]) - 1.16) ** 2 + 40 * (dist(a[0], a[2]) - 1.16) ** 2 + 9 * (dist(a[0], a[1]) + dist(a[0], a[2]) - dist(a[1], a[2]));
        let distances = |x| [dist(x[0..3], x[3..6]), dist(x[0..3], x[6..9]), dist(x[3..6], x[6..9])];
        let energy = gp(polynomial().on(distances), #{ noise: 1e-13 }).condition(frames(bent, species, 60, springs));
        let ion = gp(atomic_charges(rbf(#{ lengthscale: 30 }).on(log_distances())), #{ noise: 1e-12, mean: |x| column_means(reshape(x, 3, 3)) });
        let dipole = ion.condition(frames(bent, species, 20, |a| vector([1.6, -0.3, -0.3]) * a));
        let modes = normal_modes(energy, one(bent, species), #{ dipole: dipole, dipole_unit: "e_angstrom", vectors: true });
        let mixed = 1 / 15.999 + 2 / 12.011;
        close(modes.wavenumber, UNIT * sqrt([9 / 1.16 * mixed, 9 / 1.16 * mixed, 80 / 15.999, 80 * mixed]), 1e-3);
        let each = 974.88 * (1.6 ** 2 / 12.011 + 2 * 0.3 ** 2 / 15.999 - 1 / (12.011 + 2 * 15.999));
        close(modes.intensity, [each, each, 0, each], 1e-3);
        assert(norm(modes.displacement[2][0..3]) < 1e-2 && max(modes.intensity_sd) < 0.1 * each, modes);"#;
    check(&[MOLECULES, body].concat());
}

#[test]
fn a_saddle_point_is_reported() {
    let body = r#"let well = |a| { let r = dist(a[0], a[1]) - 0.94; 400 * r ** 4 - 2 * r ** 2 };
        let energy = gp(polynomial(#{ degree: 4 }).on(|x| 10 * (dist(x[0..3], x[3..6]) - 0.94)), #{ noise: 1e-14 }).condition(frames(pair, ["H", "H"], 20, well));
        close(normal_modes(energy, one(pair, ["H", "H"])).wavenumber, UNIT * sqrt(8 / 0.504), 1e-3);
        note("then");
        close(normal_modes(energy, one(pair, ["H", "H"]), #{ saddle: true }).wavenumber, -UNIT * sqrt(4 / 0.504), 1e-3);
        let top = one([[0, 0, 0], [0, 0, 0.94]], ["H", "H"]);
        assert(normal_modes(energy, top).wavenumber[0] < 0);"#;
    let run = check(&[MOLECULES, body].concat());
    let (before, after) = run.err.split_once("then").unwrap();
    assert!(!before.contains("warning") && after.contains("saddle point of order 1"), "{}", run.err);
}

/// Each draw of the posterior is made a model of its own, which is relaxed by itself.
#[test]
fn the_error_bars_are_the_spread_of_the_posteriors_draws() {
    let body = r#"let line = |r| columns([zeros(r.len, 5), r]);
        let on_line = |r, y| dataset(line.call(r), y, #{ species: ["H", "F"] });
        let r = linspace(0.8, 1.1, 7);
        let bond = |x| dist(x[0..3], x[3..6]);
        let priors = [gp(rbf(#{ lengthscale: 0.25, variance: 4 }).on(bond), #{ noise: 1e-5 }), gp(atomic_charges(rbf(#{ lengthscale: 0.4, variance: 0.1 }).on(bond)), #{ noise: 1e-6 })];
        let energy = priors[0].condition(on_line.call(r, 6 * (1 - exp(2.2 * (0.92 - r))) ** 2));
        let dipole = priors[1].condition(on_line.call(r, columns([zeros(7, 2), -0.3 * r ** 3])));
        let modes = normal_modes(energy, one(pair, ["H", "F"]), #{ dipole: dipole, dipole_unit: "e_angstrom" });

        let fine = linspace(0.89, 0.95, 31);
        let powers = columns([ones(31), fine - 0.92, (fine - 0.92) ** 2, (fine - 0.92) ** 3]);
        let cubic = |y| solve(transpose(powers) * powers, transpose(powers) * y);
        let reduced = 1 / (1 / 1.008 + 1 / 18.998403);
        let dipoles = dipole.sample(line.call(fine), #{ count: 600, seed: 1 });
        let drawn = matrix(energy.sample(line.call(fine), #{ count: 600, seed: 2 }).map(|draw, k| {
            let e = cubic.call(draw.col(0));
            let d = cubic.call(dipoles[k].col(2));
            let s = (sqrt(e[2] ** 2 - 3 * e[1] * e[3]) - e[2]) / (3 * e[3]);
            [UNIT * sqrt((2 * e[2] + 6 * e[3] * s) / reduced), 974.88 * (d[1] + 2 * d[2] * s + 3 * d[3] * s ** 2) ** 2 / reduced]
        }));
        close(modes.wavenumber_sd, sd(drawn.col(0)), 0.15);
        close(modes.intensity_sd, sd(drawn.col(1)), 0.15);
        spectrum_plot(modes).save("modes.svg");"#;
    check(&[MOLECULES, body].concat());
}

#[test]
fn the_spectrum_of_a_wave_has_its_place_and_its_power() {
    check(
        r#"let omega = 2 * PI * 2.99792458e-5 * 1600;
        let wave = |n| { let t = 0.5 * linspace(0, n - 1, n); columns([3 + 2 * cos(omega * t), zeros(n), sin(omega * t)]) };
        let power = |s| sum(s.intensity) * s.wavenumber[1];
        for options in [#{}, #{ window: "blackman" }, #{ segment: 1001 }] {
            for dipoles in [wave.call(4000), wave.call(4001).to_array(), [wave.call(4000), dataset(ones(3000), wave.call(3000))]] {
                let s = infrared(dipoles, options + #{ step: 0.5 });
                assert(abs(s.wavenumber[largest(s.intensity, 1)[0]] - 1600) <= s.wavenumber[1] / 2);
                close(power.call(s), 2.5 * omega ** 2, 2e-3, options);
            }
        }
        let noise = normal(64, 3, #{ seed: 1 });
        let s = infrared(noise, #{ step: 2, window: "none" });
        let rest = s.intensity[1..] / (2 * PI * 2.99792458e-5 * s.wavenumber[1..]) ** 2;
        close(sum(rest) * s.wavenumber[1], norm(noise - column_means(noise)) ** 2 / 64, 1e-12, "Parseval's theorem");
        fails(|| infrared(noise), "step");
        fails(|| infrared(transpose(noise), #{ step: 1 }), "3 x 64");
        fails(|| infrared(noise * nan, #{ step: 1 }), "finite");
        fails(|| infrared(noise, #{ step: 1, segment: 65 }), "from 4 to 64");
        fails(|| infrared(noise, #{ step: 1, window: "hamm" }), "known");"#,
    );
    refused("spectrum_plot(table(#{ a: [1] }))", &["normal_modes"]);
}

#[test]
fn draws_along_a_trajectory_keep_their_variance_and_give_the_band() {
    check(
        r#"let field = |x| columns([sin(2 * x), x, x ** 2]);
        let x = linspace(-1, 1, 5);
        let post = gp(rbf(), #{ noise: 1e-4 }).condition(dataset(x, field.call(x)));
        let pred = post.predict(sin(0.5 * linspace(0, 199, 200)) * 0.9);
        let draws = pred.sample(#{ stretch: 40, count: 3000, seed: 1 });
        let errors = matrix(draws.map(|draw| (draw - pred.mean).col(0)));
        close(row_norms(transpose(errors)) / sqrt(3000) / pred.sd.col(0), ones(200), 0.06);
        let neighbours = vector(linspace(0, 198, 199).to_array().map(|i| dot(errors.col(i), errors.col(i + 1)) / 3000 - pred.cov[3 * i][3 * i + 3]));
        assert(max(abs(neighbours)) < 0.1 * max(pred.variance));

        let s = infrared(pred, #{ step: 1, samples: 200 });
        let peak = largest(s.intensity, 1)[0];
        assert(s.intensity == infrared(pred.mean, #{ step: 1 }).intensity && !infrared(pred, #{ step: 1, samples: 0 }).names.contains("intensity_sd"));
        let peaks = post.sample(pred.x, #{ count: 200, seed: 2 }).map(|draw| infrared(draw, #{ step: 1 }).intensity[peak]);
        close(s.intensity_sd[peak], sd(peaks), 0.2);
        spectrum_plot(s).save("band.svg");"#,
    );
}

#[test]
fn a_raman_spectrum_weighs_the_mean_by_45_and_the_anisotropy_by_7() {
    check(
        r#"let wave = cos(0.3 * linspace(0, 999, 1000));
        let of = |tensor| raman(outer(wave, vector(tensor)), #{ step: 1 });
        let power = vector(infrared(outer(wave, [1, 0, 0]), #{ step: 1 }).intensity);
        let scale = sum(of.call(eye(3)).intensity) / sum(power) / 45;
        let shear = of.call(matrix([[0, 1, 0], [1, 0, 0], [0, 0, 0]]));
        close(vector(shear.intensity) / scale, 7 * 3 * power, 1e-9);
        assert(max(shear.isotropic) < 1e-20 * max(shear.intensity));
        let bond = of.call(diag([0, 0, 3]));
        close(vector(bond.intensity) / scale, (45 + 7 * 9) * power, 1e-9);
        close(vector(bond.isotropic) / scale, 45 * power, 1e-9);
        fails(|| raman(ones(100, 3), #{ step: 1 }), "nine components");"#,
    );
}
