//! Repeated frames, and frames that a symmetry maps onto each other, count as one point.

use crate::support::check;
use crate::toys::WATERS;

#[test]
fn a_frame_is_left_out_with_its_copies() {
    check(&format!(
        r#"{WATERS}
        let frames = waters(12, 1, #{{}});
        let all = frames + [disguised(frames[3], 1), frames[7], disguised(frames[3], 2)];
        assert(energies(all).first_copies.extract(11) == [11, 3, 7, 3]);
        let global = reynolds(exchangeable_atoms(energies(frames)), rbf(#{{ lengthscale: 0.1, variance: 1 }}).on(log_distances()), #{{ output: "scalar" }});
        let sparse = dtc(#{{ inducing: energies(waters(5, 2, #{{}})).x }});
        for own in [[global, exact()], [global, sparse], [small_kernel(), exact()]] {{
            for noise in [1e-10, 0.05] {{
                let model = gp(own[0], #{{ noise: noise, trend: "constant" }});
                let left_out = model.condition(energies(all), own[1]).loo();
                let direct = model.condition(energies(all.filter(|frame, i| ![3, 12, 14].contains(i))), own[1]).predict(energies([frames[3]]));
                for i in [3, 12, 14] {{
                    close([left_out.mean[i][0], left_out.sd[i][0]], [direct.mean[0][0], direct.sd[0][0]], 1e-3);
                }}
            }}
        }}"#
    ));
}

#[test]
fn what_the_kernel_tells_apart_and_repeated_measurements_are_no_copies() {
    check(&format!(
        r#"{WATERS}
        let frames = waters(6, 1, #{{}});
        for data in [energies(frames + [disguised(frames[0], 1)]), dataset([0, 1, 2, 3, 1, 4, 0], [5, 6, 7, 8, 6.5, 9, 5])] {{
            let model = gp(rbf(#{{ lengthscale: 5, variance: 1 }}), #{{ noise: 0.05 }});
            close(model.condition(data).loo().mean[0], model.condition(data.subset(1..7)).predict(data.subset([0])).mean[0], 1e-9);
        }}"#
    ));
}

#[test]
fn copies_of_points_change_nothing_that_is_learned() {
    check(
        r#"let x = normal(40, 2, #{ seed: 1 });
        let y = x * exp(-0.3) + normal(40, 2, #{ sd: 0.05, seed: 2 });
        let turn = matrix([[0.6, -0.8], [0.8, 0.6]]);
        let model = gp(fundamental(polar_section(), matern52()));
        let once = model.fit(dataset(x, y));
        for more in [dataset(x, y), dataset(x[0..9] * turn, y[0..9] * turn)] {
            close(model.fit(once.data.join(more)).params.values(), once.params.values(), 1e-6);
        }"#,
    );
}

#[test]
fn the_recipes_keep_their_error_and_their_coverage() {
    check(
        r#"let all = bundled("nmf").subset(400, #{ seed: 5 });
        let once = all.subset(0..50);
        let test = all.subset(200..400);
        let scores = [once, once.join(once), once.subset(5..15).join(once)].map(|data| {
            let pred = dipole_gp(data).predict(test);
            [rmse(pred, test), coverage(pred, test)]
        });
        for own in scores { assert(own[0] < 1.1 * scores[0][0] && own[1] > 0.85, `${scores}`); }"#,
    );
}

#[test]
fn copies_stay_on_one_side_of_a_split_and_do_not_calibrate() {
    let run = check(&format!(
        r#"{WATERS}
        let frames = waters(20, 1, #{{}});
        let data = energies(frames + frames.map(|own| disguised(own, 0.7)));
        for parts in data.folds(4) + data.folds(4, #{{ shuffle: false }}) + [data.split(#{{ test: 0.3, seed: 1 }})] {{
            let firsts = parts.train.join(parts.test).first_copies;
            assert(min(firsts.extract(parts.train.len)) == parts.train.len);
        }}
        gp(small_kernel()).condition(data.subset(0..12)).calibrate(data.subset(20..40));"#
    ));
    assert!(run.err.contains("leaves out 12 points"), "{}", run.err);
}
