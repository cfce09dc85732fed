//! Several data sets, derivatives and gaps as data, several noises, and trends.

use crate::support::{Folder, check, refused};

/// Values with gaps, Jacobians at some of the same points, and divergences at others. `dense` is their
/// covariance with each other and with values at `test`, from the prior's own joint law.
const MIXED: &str = r#"
    let x = uniform(14, 2, #{ low: -2, high: 2, seed: 1 });
    let test = uniform(3, 2, #{ low: -1.5, high: 1.5, seed: 2 });
    let field = |x| columns([sin(x.col(0)), times(x.col(0), x.col(1))]);
    let slopes = |x| columns([cos(x.col(0)), zeros(x.rows), x.col(1), x.col(0)]);
    let y = field.call(x[0..10]).to_array().map(|row| row.to_array());
    y[2][1] = nan;
    y[5] = [nan, nan];
    let sets = [
        dataset(x[0..10], y, #{ missing: true }),
        dataset(x[[7, 1, 11]], slopes.call(x[[7, 1, 11]]), #{ of: "jacobian" }),
        dataset(x[11..14], slopes.call(x[11..14]) * [1, 0, 0, 1], #{ of: "divergence" }),
    ];
    let base = |l, v| rbf(#{ lengthscale: l, variance: v });
    let kernels = [
        |l, v| base.call(l, v),
        |l, v| fundamental(polar_section(), base.call(l, v)) + 0.5 * reynolds(cyclic(2), rbf(#{ lengthscale: fixed(2), variance: fixed(1) })),
    ];
    let z = #{ inducing: x[[0, 3, 6, 9, 12]] };"#;

#[test]
fn mixed_data_equals_conditioning_the_joint_prior() {
    check(&format!(
        r#"{MIXED}
        let all = stack([x, test]);
        // The rows of the observations among the 2 values and the 4 slopes that each point has.
        let unit = eye(6 * all.rows);
        let rows = [];
        let targets = [];
        let kinds = [];
        for (set, kind) in sets {{ for i in 0..set.len {{
            let first = 6 * which(lt(row_norms(all - set.x[i]), 1e-12))[0];
            let own = [[unit[first], unit[first + 1]], unit[first + 2..first + 6].to_array(), [unit[first + 2] + unit[first + 5]]][kind];
            for (row, j) in own {{
                if set.y[i][j] == set.y[i][j] {{ rows.push(row); targets.push(set.y[i][j]); kinds.push(kind); }}
            }}
        }} }}
        let s = matrix(rows);
        let wanted = unit[[84, 85, 90, 91, 96, 97]];
        for kernel in kernels {{ for scale in [0.05, 1e-10] {{
            let k = kernel.call(1.1, 1.5);
            let nothing = gp(k, #{{ noise: 1e300 }}).condition(dataset([[1, 1]], [[0, 0]]));
            let prior = nothing.predict(all, #{{ of: |u, x| [u.value[0], u.value[1], u.jacobian[0][0], u.jacobian[0][1], u.jacobian[1][0], u.jacobian[1][1]] }}).cov;
            let noises = [scale, 2 * scale, 5 * scale];
            let sigma = s * prior * transpose(s) + diag(vector(kinds.map(|kind| noises[kind])));
            let weights = solve(sigma, s * prior * transpose(wanted));
            for method in [exact(), pcg(#{{ tolerance: 1e-8 }})] {{
                let post = gp(k, #{{ noise: noises }}).condition(sets, method);
                let pred = post.predict(test);
                close(pred.mean, vector(targets) * weights, 1e-5, method);
                assert(gap(pred.cov, wanted * prior * (transpose(wanted) - transpose(s) * weights)) < 1e-6, method);
            }}
            let quadratic = dot(vector(targets), solve(sigma, vector(targets)));
            close(gp(k, #{{ noise: noises }}).condition(sets).objective, -(quadratic + log(det(2 * PI * sigma))) / 2, 1e-4);
        }} }}"#
    ));
}

#[test]
fn approximations_reach_the_exact_posterior_on_mixed_data() {
    check(&format!(
        r#"{MIXED}
        let nodes = #{{ inducing: grid(linspace(-3, 3, 11), linspace(-3, 3, 11)) }};
        for trend in [(), "linear"] {{
            let model = gp(base.call(1.8, 1), #{{ noise: [0.05, 0.02, 0.1], trend: trend }});
            let exact = model.condition(sets, exact());
            for method in [sod(#{{ subset: 13 }}), pcg(), sor(nodes), dtc(nodes), fitc(nodes), pitc(nodes + #{{ block_size: 4 }}), vfe(nodes), svgp(nodes)] {{
                let post = model.condition(sets, method);
                for of in ["value", "curl"] {{
                    close(post.predict(test, #{{ of: of }}).mean, exact.predict(test, #{{ of: of }}).mean, 1e-4, method);
                    close(post.predict(test, #{{ of: of }}).cov, exact.predict(test, #{{ of: of }}).cov, 1e-4, method);
                }}
                close(post.objective, exact.objective, 1e-4, method);
            }}
            close(model.condition(sets, rff(#{{ features: 1500, seed: 1 }})).predict(test).mean, exact.predict(test).mean, 0.05);
            fails(|| model.condition(sets, ski()), "pcg and vfe take any observations");
        }}"#
    ));
}

#[test]
fn gradients_match_finite_differences_on_mixed_data() {
    check(&format!(
        r#"{MIXED}
        let start = vector([1.1, 1.5, 0.05, 0.02, 0.1]);
        for (kernel, kind) in kernels {{ for trend in [(), "constant"] {{
            for method in [exact(), sor(z), dtc(z), fitc(z), pitc(z + #{{ block_size: 4 }}), vfe(z), svgp(z), rff(#{{ features: 20 }})] {{
                let at = |p| gp(kernel.call(p[0], p[1]), #{{ noise: p[2..5], trend: trend }}).condition(sets, method);
                let slopes = eye(5).to_array().map(|e| (at.call(start + 1e-6 * e).objective - at.call(start - 1e-6 * e).objective) / 2e-6);
                let g = at.call(start).gradient;
                let own = if kind == 0 {{ [g.lengthscale, g.variance] }} else {{ [g.lengthscale_0, g.variance_0] }};
                own.append([g.noise_0, g.noise_1, g.noise_2]);
                close(own, slopes, 1e-6, `${{method}} with the trend ${{trend}}`);
            }}
        }} }}
        let model = gp(kernels[0].call(1.1, 1.5), #{{ noise: start[2..5], trend: "constant" }});
        close(model.condition(sets, pcg(#{{ probes: 4000, seed: 1 }})).gradient.values(), model.condition(sets).gradient.values(), 0.05);"#
    ));
}

#[test]
fn a_point_is_left_out_with_all_its_labels() {
    check(&format!(
        r#"{MIXED}
        let others = [sets[0].subset([0, 2, 3, 4, 5, 6, 7, 8, 9]), sets[1].subset([0, 2]), sets[2]];
        for kernel in kernels {{ for method in [exact(), fitc(z), vfe(z)] {{ for trend in [(), "constant"] {{
            let model = gp(kernel.call(1.1, 1.5), #{{ noise: [0.05, 0.02, 0.1], trend: trend, mean: |x| x / 4 }});
            let left_out = model.condition(sets, method).loo();
            let without = model.condition(others, method);
            for (of, kind) in ["value", "jacobian"] {{
                let pred = without.predict(x[1], #{{ of: of }});
                close(left_out[kind].mean[1], pred.mean, 1e-8, method);
                close(left_out[kind].block(1), pred.block(0), 1e-8, method);
            }}
            let gap = left_out[0].mean[2][1];
            assert(gap != gap && nlpd(left_out[0], sets[0]) < inf && rmse(left_out[2], sets[2]) < inf);
        }} }} }}"#
    ));
}

#[test]
fn updating_saving_and_suggesting_work_on_mixed_data() {
    check(&format!(
        r#"{MIXED}
        let along = dataset(x[0..3], [1, 2, 3], #{{ of: |u, x| dot(x, u.value) + u.hessian[1][0][1] }});
        for kernel in kernels {{ for method in [exact(), pcg(#{{ tolerance: 1e-10 }}), vfe(z), svgp(z), rff(#{{ features: 20 }})] {{
            let model = gp(kernel.call(1.1, 1.5), #{{ noise: 0.05, trend: "constant" }});
            let whole = model.condition(sets + [along], method);
            let grown = model.condition(sets[0].subset(0..2), method).update([sets[0].subset(2..10), sets[1].subset(0..1)]);
            let grown = grown.update(sets[1].subset(1..3)).update([sets[2], along.subset(0..1)]);
            grown.save("grown.egp");
            let loaded = load("grown.egp").update(along.subset(1..3));
            close(loaded.predict(test).mean, whole.predict(test).mean, 1e-7, method);
            close(loaded.predict(along).cov, whole.predict(along).cov, 1e-6, method);
            assert(gap(load("grown.egp").predict(test).mean, grown.predict(test).mean) < 1e-12);
            assert(loaded.data.map(|set| set.of) == ["value", "jacobian", "divergence", "closure"]);
        }} }}
        let post = gp(kernels[1].call(1.1, 1.5), #{{ noise: [0.05, 0.02, 0.1] }}).condition(sets);
        fails(|| post.update(along), "no noise for observations of the closure");
        let pool = uniform(30, 2, #{{ low: -3, high: 3, seed: 4 }});
        let picks = post.suggest(pool, 2, #{{ of: "divergence" }});
        let worst = |post| {{ let v = vector(post.predict(pool, #{{ of: "divergence" }}).variance); which(ge(v, max(v)))[0] }};
        assert(picks == [worst.call(post), worst.call(post.update(dataset(pool[[picks[0]]], [0], #{{ of: "divergence" }})))]);"#
    ));
}

#[test]
fn the_reduction_is_kept_where_outputs_are_treated_alike() {
    check(&format!(
        r#"{MIXED}
        let values = dataset(x, field.call(x));
        let framed = fundamental(polar_section(), rbf());
        let reduction = |k, data, options| gp(k, options).condition(data).info.reduction;
        assert(reduction.call(framed, [values, values.subset(0..3), sets[0].subset(3..10)], #{{}}) == "scalar");
        assert(reduction.call(rbf(), [values, sets[1]], #{{ trend: "linear" }}) == "scalar");
        assert(reduction.call(rbf(), sets[0], #{{}}) == "diagonal" && reduction.call(rbf(), values, #{{ noise: [1, 2] }}) == "diagonal");
        assert(reduction.call(framed, sets[0], #{{}}) == "none" && reduction.call(rbf(), sets[2], #{{}}) == "none");
        for k in [framed, diagonal([rbf(), matern52()]), coregional(rbf(), [[1, 0.5], [0.5, 2]])] {{
            let post = gp(k, #{{ noise: [0.3, 0.01] }}).condition(values);
            let noise = diag(vector(ones(14, 2) * diag([0.3, 0.01])));
            let sigma = k.gram(x) + noise;
            close(post.predict(test).mean, solve(sigma, vector(values.y)) * k.gram(x, test), 1e-10);
            let pred = post.predict(x);
            let errors = vector(values.y - pred.mean);
            close(log_score(pred, values), dot(errors, solve(pred.cov + noise, errors)) + log(det(2 * PI * (pred.cov + noise))), 1e-9);
        }}"#
    ));
}

#[test]
fn every_method_learns_a_noise_for_each_data_set_in_any_units() {
    check(
        r#"let t = uniform(300, #{ high: 10, seed: 1 });
        for unit in [1, 1e7] {
            let sets = [
                dataset(unit * t, 5000 + sin(t) + normal(300, #{ sd: 0.1, seed: 2 })),
                dataset(unit * t[0..200], (cos(t[0..200]) + normal(200, #{ sd: 0.01, seed: 3 })) / unit, #{ of: "jacobian" }),
            ];
            let z = #{ inducing: unit * linspace(-1, 11, 25) };
            for method in [exact(), pcg(), vfe(z), fitc(z), vfe(#{ inducing: 14, learn_inducing: true }), svgp(z), rff(#{ features: 100 })] {
                let post = gp(rbf(), #{ trend: "constant" }).fit(sets, method);
                close([post.params.noise_0 / 1e-2, post.params.noise_1 * unit ** 2 / 1e-4], [1, 1], 0.3, method);
                assert(rmse(post.predict(unit * t), 5000 + sin(t)) < 0.02, method);
            }
        }"#,
    );
}

#[test]
fn scores_skip_gaps_and_count_per_component_or_atom() {
    check(
        r#"let pred = gp(rbf(#{ variance: 3 }), #{ noise: 1 }).condition(dataset([[0]], [[0, 0]])).predict([100, 200, 300]);
        let y = [[3, 4], [nan, 2], [nan, nan]];
        close([rmse(pred, y, #{ per: "component" }), mae(pred, y, #{ per: "component" })], [sqrt(29 / 3), 3], 1e-14);
        close([rmse(pred, y), mae(pred, y)], [sqrt((25 + 8) / 2), (5 + sqrt(8)) / 2], 1e-14);
        close([log_score(pred, y), 4 * nlpd(pred, y)], ones(2) * (29 / 4 + 3 * log(8 * PI)), 1e-14);
        close(coverage(pred, y), 2 / 3, 1e-14);
        let pairs = dataset(normal(2, 6), [[3, 4], [0, 0]], #{ species: ["H", "H"] });
        close(mae(zeros(2, 2), pairs, #{ per: "atom" }), 1.25, 1e-14);
        fails(|| mae(pred, y, #{ per: "atom" }), "number of atoms");"#,
    );
}

#[test]
fn data_that_does_not_fit_together_is_refused() {
    let t = "let t = linspace(0, 1, 5); let values = dataset(t, t); let slopes = dataset(t, t, #{ of: \"jacobian\" });";
    for (code, texts) in [
        ("dataset(t, [1, nan, 3, 4, 5])", &["row 1", "missing: true"][..]),
        ("dataset(t, [1, inf, 3, 4, 5], #{ missing: true })", &["inf"]),
        ("dataset(normal(5, 2), normal(5, 3), #{ of: \"jacobian\" })", &["2 columns for each output"]),
        ("values.join(slopes)", &["observes the value", "as an array"]),
        ("gp(rbf()).fit([values, dataset(normal(5, 2), t)])", &["data set 1", "2 coordinates"]),
        (
            "gp(rbf()).fit([values, dataset(t, normal(5, 2), #{ of: \"jacobian\" })])",
            &["data set 1", "y has 2 columns"],
        ),
        ("gp(rbf(), #{ noise: [1, 2, 3] }).fit([values, slopes])", &["each of the 2 data sets"]),
        ("gp(rbf(), #{ noise: [1, 2] }).fit(values)", &["dataset(x, y, #{ noise })"]),
        ("gp(rbf()).fit([])", &["empty"]),
        ("gp(rbf()).fit(dataset(t, nan * t, #{ missing: true }))", &["all of the targets are missing"]),
        ("rmse(gp(rbf()).condition(values).predict(t), slopes)", &["of the value", "jacobian"]),
        ("gp(rbf(), #{ trend: \"constant\" }).sample(t)", &["flat prior"]),
    ] {
        refused(&format!("{t} {code}"), texts);
    }
}

#[test]
fn a_trend_follows_the_textbooks_formulas() {
    check(
        r#"let x = uniform(20, 2, #{ low: -2, high: 2, seed: 1 });
        let y = 100 + sin(x) + x * [[1, 2], [3, 4]];
        let test = matrix([[0.3, 0.2], [6, -5]]);
        let linear = |x| matrix(stack(x.to_array().map(|p| matrix([[1, p[0], p[1], 0, 0, 0], [0, 0, 0, 1, p[0], p[1]]]))));
        let turning = |x| stack(x.to_array().map(|p| matrix([[p[0], -p[1]], [p[1], p[0]]])));
        for k in [diagonal([matern32(), matern32()]), diagonal([matern32(), matern52()]), fundamental(polar_section(), matern12())] {
            for noise in [0.05, 1e-10] { for trend in [["linear", linear], [|x| [[x[0], -x[1]], [x[1], x[0]]], turning]] {
                let h = trend[1].call(x);
                let inverse = inv(k.gram(x) + noise * eye(40));
                let a = transpose(h) * inverse * h;
                let beta = solve(a, transpose(h) * inverse * vector(y));
                let rest = vector(y) - h * beta;
                let cross = k.gram(test, x) * inverse;
                let r = trend[1].call(test) - cross * h;
                let post = gp(k, #{ noise: noise, trend: trend[0] }).condition(dataset(x, y));
                let by_output = |values| if type_of(trend[0]) == "string" { transpose(values) } else { values };
                close(by_output.call(post.trend.mean), beta, 1e-8);
                close(by_output.call(post.trend.sd), sqrt(diag(inv(a))), 1e-8);
                close(post.predict(test).mean, cross * vector(y) + r * beta, 1e-8);
                close(post.predict(test).cov, k.gram(test) - cross * k.gram(x, test) + r * solve(a, transpose(r)), 1e-8);
                let expected = -(dot(rest, inverse * rest) - log(det(inverse)) + log(det(a)) + (40 - a.rows) * log(2 * PI)) / 2;
                close(post.objective, expected, 1e-8);
            } }
        }
        // A scalar kernel solves for both outputs at once, and on many points it takes its low rank or a grid.
        let t = linspace(0, 5, 500);
        let data = dataset(t, columns([3 + 2 * t + sin(t), -t]));
        let dense = gp(diagonal([rbf(), rbf(#{ lengthscale: 1 + 1e-12 })]), #{ noise: 0.05, trend: "linear" }).condition(data, pcg(#{ tolerance: 1e-10 }));
        for method in [exact(), ski()] {
            let post = gp(rbf(), #{ noise: 0.05, trend: "linear" }).condition(data, method);
            close([post.trend.mean, post.trend.sd].map(|m| vector(m)), [dense.trend.mean, dense.trend.sd].map(|m| vector(m)), 1e-5, method);
            close(post.predict([2, 9], #{ of: "jacobian" }).cov, dense.predict([2, 9], #{ of: "jacobian" }).cov, 1e-5, method);
        }"#,
    );
}

#[test]
fn coefficients_that_cannot_be_told_apart_take_the_least_norm() {
    let model = r#"let t = linspace(0, 3, 12);
        let data = dataset(columns([t, 2 * t]), 1 + 5 * t);
        let post = gp(rbf(), #{ noise: 0.01, trend: "linear" }).condition(data);
        close(post.trend.mean, [1, 1, 2], 1e-9);"#;
    assert_eq!(check(&format!("{model} close(post.predict([7, 14]).mean, 36, 1e-9);")).err, "");
    assert!(
        check(&format!("{model} post.predict([[1, 2], [1, 0]]).mean")).err.contains("point 1 depends on coefficients")
    );
    let slopes = r#"let post = gp(rbf(), #{ trend: "constant" }).fit(dataset([0, 1, 2, 3], [1, 0.5, -0.4, -1], #{ of: "jacobian" }));"#;
    assert_eq!(check(&format!(r#"{slopes} post.predict([1], #{{ of: "jacobian" }}).sd;"#)).err, "");
    assert!(check(&format!("{slopes} post.predict([1]).mean")).err.contains("cannot tell apart"));
}

#[test]
fn a_constant_mean_that_the_group_moves_gets_a_warning() {
    let warns = |k: &str, mean: &str| {
        let model = format!("gp({k}, #{{ noise: 0.01, mean: {mean} }})");
        check(&format!("let x = normal(9, 2); {model}.condition(dataset(x, x));")).err.contains("gives up equivariance")
    };
    let (turning, mirrored) = ("fundamental(polar_section(), rbf())", "reynolds(finite_group([diag([1, -1])]), rbf())");
    assert!(warns(turning, "[1, 0]") && warns(turning, "2") && warns(mirrored, "[0, 1]"));
    assert!(!warns(turning, "0") && !warns(turning, "|x| 2 * x") && !warns(mirrored, "[1, 0]"));
    assert!(!warns("div_free(rbf())", "[1, 0]"));
}

#[test]
fn a_constant_trend_on_a_vector_says_that_it_gives_up_equivariance() {
    let fit = |trend: &str| {
        let model = format!("gp(fundamental(polar_section(), rbf()), #{{ noise: 0.01, trend: {trend} }})");
        check(&format!(
            "let x = normal(9, 2); print(equivariance_error({model}.condition(dataset(x, x + 1)), so2(), x).mean < 1e-10)"
        ))
    };
    let (constant, turning) = (fit("\"constant\""), fit("|x| [[x[0]], [x[1]]]"));
    assert!(constant.out == "false\n" && constant.err.contains("gives up equivariance"), "{}", constant.err);
    assert!(turning.out == "true\n" && turning.err.is_empty(), "{}", turning.err);
}

#[test]
fn the_readers_take_of_and_missing() {
    let folder = Folder::new();
    folder.write("slopes.csv", "a,b,u,v\n0,0,1,2\n1,0,,3\n0,1,NaN,NA\n");
    let frame = |force: &str| {
        format!("2\nProperties=species:S:1:pos:R:3:forces:R:3 e=nan\nH 0 0 0 1 2 3\nF 1 0 0 4 {force} 6\n")
    };
    folder.write("forces.xyz", [frame("5"), frame("nan")].concat());
    let run = folder.run(
        r#"let options = #{ y: ["u", "v"], of: "jacobian", missing: true };
        read_table("slopes.csv").save("slopes.parquet");
        let data = read_csv("slopes.csv", options);
        write_npz("slopes.npz", #{ x: data.x, u: data.y.col(0), v: data.y.col(1) });
        for own in [data, read_parquet("slopes.parquet", options), read_table("slopes.csv").to_dataset(options), read_npz("slopes.npz", options + #{ x: "x" })] {
            assert(own.of == "jacobian" && json(own.y) == "[[1.0,2.0],[null,3.0],[null,null]]", json(own.y));
        }
        fails(|| read_csv("slopes.csv", #{ y: ["u", "v"] }), "line 3");
        fails(|| read_csv("slopes.csv", #{ x: ["u"], y: ["a"], missing: true }), "line 3");
        fails(|| read_npz("slopes.npz", #{ x: "x", y: "u" }), "missing: true");
        fails(|| read_xyz("forces.xyz", #{ target: "forces" }), "line 8");
        let forces = read_xyz("forces.xyz", #{ target: "forces", of: "forces", missing: true });
        write_xyz("again.xyz", forces);
        print(read_xyz("again.xyz", #{ target: "atoms:forces", of: "forces", missing: true }));"#,
    );
    assert_eq!(run.ok().out, "data set of 2 molecules (H F) and 6 targets (forces), with 1 gap\n");
}
