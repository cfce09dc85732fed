//! Draws of a field as a function.

use crate::support::{Folder, Run, check};

/// `moments_hold` compares many paths with a prediction, in units of its standard deviations.
const MOMENTS: &str = r#"
fn moments_hold(post, at, asked, count, what) {
    let pred = post.predict(at, asked);
    let sd = vector(pred.sd);
    let draws = matrix(post.path(#{ count: count, seed: 1, features: 400 }).map(|path| vector(path.at(at, asked) - pred.mean) / sd));
    let errors = [max(abs(mean(draws, #{ axis: 0 }))), max(abs(transpose(draws) * draws / count - diag(1 / sd) * pred.cov * diag(1 / sd)))];
    assert(errors[0] < 4.5 / sqrt(count) && errors[1] < 8 / sqrt(count), `${what}, ${asked}: off by ${errors}`);
}"#;

fn with_moments(code: &str) {
    let run = check(&format!("{code}\n{MOMENTS}"));
    assert!(!run.err.contains("warning"), "{}", run.err);
}

#[test]
fn paths_have_the_moments_of_every_method() {
    with_moments(
        r#"let x = linspace(0, 4, 16);
        let data = dataset(x, sin(2 * x));
        let at = [0, 0.13, 2, 4.3, 7.5];
        let z = #{ inducing: linspace(0, 4, 9) };
        for noise in [1e-10, 0.05] {
            for method in [exact(), pcg(), sod(#{ subset: 8 }), sor(z), dtc(z), vfe(z), fitc(z), pitc(z), svgp(z), rff(#{ features: 30 })] {
                moments_hold(gp(rbf(), #{ noise: noise }).condition(data, method), at, #{}, 600, `${method} at ${noise}`);
            }
        }
        moments_hold(gp(rbf(), #{ noise: 0.05 }).condition(data, ski(#{ grid: 100 })), [0, 0.13, 2], #{}, 300, "ski");
        let many = linspace(0, 4, 400);
        let post = gp(rbf(), #{ noise: 1e-10 }).condition(dataset(many, sin(many)), exact());
        assert(post.info.solver == "low rank");
        moments_hold(post, at, #{}, 600, "a low rank");"#,
    );
}

#[test]
fn paths_have_the_moments_of_every_kernel() {
    with_moments(
        r#"let x = linspace(0, 4, 16);
        let data = dataset(x, sin(2 * x));
        let at = [0, 0.13, 2, 4.3, 7.5];
        let scripted = kernel(#{}, |x, y, p| (1 + dot(x, y) / 9) / (1 + sqdist(x, y)));
        for noise in [1e-10, 0.05] {
            for k in [matern12(), matern52(), matern(#{ nu: 4.2 }), rational_quadratic(), scripted] {
                moments_hold(gp(k, #{ noise: noise }).condition(data), at, #{}, 800, `${k} at ${noise}`);
            }
        }
        for second in [matern52(#{ lengthscale: 2 }), scripted] {
            let post = gp(rbf() + second + 0.1 * rbf(#{ lengthscale: 0.3 }), #{ noise: 0.01, trend: "linear", mean: |x| x * x }).condition(data);
            for asked in [#{}, #{ of: "jacobian" }, #{ part: 1 }, #{ part: [0, 2] }, #{ of: average([-0.1, 0.2]) }] {
                moments_hold(post, at, asked, 400, `a sum with ${second}`);
            }
        }
        let both = gp(rbf(), #{ noise: [1e-10, 0.05] }).condition([data.subset(0..4), dataset(x, 2 * cos(2 * x), #{ of: "jacobian" })]);
        moments_hold(both, at, #{}, 600, "values and slopes");"#,
    );
}

#[test]
fn a_path_is_one_equivariant_function() {
    with_moments(
        r#"let x = normal(20, 2, #{ seed: 0 });
        let at = normal(4, 2, #{ seed: 1 });
        let scripted = kernel(#{}, |x, y, p| 1 / (1 + sqdist(x, y) / 4));
        let turn = rotation(PI / 2);
        for base in [matern52(), scripted] {
            for k in [fundamental(polar_section(), base), reynolds(cyclic(4), base), div_free(base.on(|x| dot(x, x) / 4))] {
                let model = gp(k, #{ noise: 1e-6 });
                let post = model.condition(dataset(x, model.sample(x, #{ seed: 2 })));
                post.save("model.egp");
                for source in [model, post] {
                    let path = source.path(#{ seed: 3, features: 400 });
                    close(path.at(at * transpose(turn)), path.at(at) * transpose(turn), 1e-7, `the turn of ${k}`);
                    close(source.path(#{ seed: 3, features: 400 }).at(stack([x[0..3], at]))[3..], path.at(at), 1e-7);
                    assert(gap(source.path(#{ seed: 4, features: 400 }).at(at), path.at(at)) > 1e-5);
                    let slopes = (path.at(at + [1e-4, 0]) - path.at(at - [1e-4, 0])) / 2e-4;
                    close(path.at(at, #{ of: "jacobian" }).col([0, 2]), slopes, 1e-3);
                }
                close(load("model.egp").path(#{ seed: 3, features: 400 }).at(at), post.path(#{ seed: 3, features: 400 }).at(at), 1e-7);
            }
        }
        moments_hold(gp(fundamental(polar_section(), rbf()), #{ noise: 0.05 }).condition(dataset(x, x)), at, #{ of: "curl" }, 600, "frames");"#,
    );
}

#[test]
fn a_prior_path_has_its_kernel_and_says_where_it_has_not() {
    let run = check(
        r#"let x = [0, 0.5, 3];
        let scripted = kernel(#{}, |x, y, p| cos(x - y) * exp(-sqdist(x, y)));
        for k in [matern32(), scripted] {
            let draws = matrix(gp(k, #{ mean: 5 }).path(#{ count: 1500, seed: 1, features: 200 }).map(|path| vector(path.at(x)))) - 5;
            close(transpose(draws) * draws / 1500, k.gram(x), 0.12);
        }
        let errors = [100, 10000].map(|count| gp(rbf()).path(#{ features: count, seed: 1 }).prior_error(linspace(0, 30, 32)));
        assert(errors[0] > 0.05 && errors[1] < 0.02, errors);
        assert(gp(scripted).path().prior_error(x) < 1e-10 && gp(scripted).path().prior_error([100]) > 0.99);
        assert(gp(scripted).path(#{ near: [95, 105] }).prior_error([100]) < 1e-10);
        fails(|| gp(rbf(), #{ trend: "constant" }).path().at(x), "flat prior");"#,
    );
    assert!(!run.err.contains("warning"), "{}", run.err);
    let far = check("gp(periodic() * rbf()).condition(dataset([0, 1], [0, 1])).path().at([50]);");
    assert!(far.err.contains("varies too little"), "{}", far.err);
}

#[test]
fn paths_of_structures_keep_their_forces() {
    with_moments(
        r#"let data = bundled("clusters", #{ target: "energy" }).subset([0, 5, 10, 40, 50, 120]);
        let k = atomwise(environments(#{ cutoff: 3, radial: 2, angular: 1 }), rbf());
        let post = gp(k, #{ noise: 0.01, trend: "elements" }).condition(data);
        moments_hold(post, data.subset([0, 3]), #{}, 200, "structures");
        assert(post.path().prior_error() < 1e-10);
        let frame = data.subset([5]).by_frame();
        let moved = |step| dataset(frame.x + step * eye(frame.x.cols)[0], #{ species: frame.species });
        let near = dataset(stack(linspace(1, 150, 150).to_array().map(|k| frame.x + 0.01 * normal(frame.x.cols))), #{ species: frame.species });
        let path = post.path(#{ near: near });
        close(vector(path.at(frame, #{ of: "forces" }))[0], (path.at(moved.call(-1e-4)) - path.at(moved.call(1e-4))) / 2e-4, 1e-3);
        assert(gp(k).path(#{ near: data }).at(data).rows == 6);
        fails(|| gp(k).path().at(data), "needs `near`");"#,
    );
}

#[test]
fn a_sample_at_too_many_points_comes_from_a_path() {
    let code = r#"let x = linspace(0, 9, 30);
        let post = gp(matern52(), #{ noise: 1e-10 }).condition(dataset(x, sin(x)), dtc(#{ inducing: 20 }));
        let many = linspace(0, 9, 20000);
        let draw = post.sample(many, #{ seed: 1 });
        let pred = post.predict(many);
        let errors = vector(draw - pred.mean) / vector(pred.sd);
        assert(sd(errors) > 0.5 && sd(errors) < 1.6 && max(abs(draw[1..] - draw[0..19999])) < 1e-3);
        assert(gp(matern52()).sample(many, #{ count: 2 })[1].rows == 20000);"#;
    let folder = Folder::new();
    Run::from(folder.command(&["-e", code]).env("EGP_MEMORY_GB", "0.5").output().unwrap()).ok();
}

#[test]
fn streamlines_of_a_rotation_are_circles() {
    let folder = Folder::new();
    folder
        .run(
            r#"let x = normal(40, 2, #{ seed: 0 });
            let post = gp(div_free(rbf(#{ lengthscale: 5 })), #{ noise: 1e-10 }).condition(dataset(x, x * rotation(PI / 2)));
            let axes = #{ x_range: [-2, 2], y_range: [-2, 2], length: 2 * PI, steps: 40 };
            show(streamlines(post, [1, 0], axes), #{ file: "circle.svg" });
            fails(|| streamlines(post, [[1, 0, 0]]), "in the plane");
            fails(|| streamlines(rbf(), [1, 0]), "must be a posterior");"#,
        )
        .ok();
    let figure = folder.text("circle.svg");
    let joints = figure.lines().filter(|line| line.starts_with("<polyline") && line.contains("#0072B2"));
    let starts = joints.filter_map(|line| line.split("points=\"").nth(1)?.split(' ').next());
    let numbers: Vec<f64> = starts.flat_map(|point| point.split(',')).map(|number| number.parse().unwrap()).collect();
    let from_start = |k: usize| (numbers[2 * k] - numbers[0]).hypot(numbers[2 * k + 1] - numbers[1]);
    for k in 1..40 {
        assert!(
            (from_start(k) / from_start(20) - (std::f64::consts::PI * k as f64 / 40.0).sin()).abs() < 0.005,
            "{numbers:?}"
        );
    }
}
