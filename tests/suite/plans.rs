//! The plan of a fit, and learning in stages.

use crate::support::{Folder, Run, check, refused};

const CLUSTERS: &str = r#"
    let read = |key| bundled("clusters", #{ target: key }).subset(200..330);
    let sets = [read.call("energy"), dataset(read.call("forces"), #{ of: "forces" })];
    let env = environments(#{ cutoff: 3.5, radial: 3, angular: 1 });
"#;

fn run_with(threads: &str, gigabytes: &str, code: &str) -> Run {
    let folder = Folder::new();
    let mut command = folder.command(&["--device=cpu", "--threads", threads, "-e", code]);
    command.env("EGP_MEMORY_GB", gigabytes).output().unwrap().into()
}

#[test]
fn the_machine_changes_neither_the_plan_nor_the_answer() {
    let local = format!(
        r#"{CLUSTERS} let post = gp(atomwise(env, rbf()), #{{ trend: "elements" }}).fit(sets); let test = sets[0];"#
    );
    // With little memory, conjugate gradients stand in for the dense factor of all points.
    let global = r#"let x = uniform(4000, 6, #{ seed: 1 });
        let post = gp(matern52()).fit(dataset(x, sin(x * ones(6)) + normal(4000, #{ sd: 0.05, seed: 2 })), #{ subset: 300, seed: 1 });
        let test = uniform(20, 6, #{ seed: 3 });"#;
    for (fit, method) in [(&*local, "dtc"), (global, "exact")] {
        let code = format!("{fit} print(json(post.plan)); print(json(vector(post.predict(test).mean)));");
        let runs = [("2", "100"), ("1", "100"), ("2", "0.1")]
            .map(|(threads, memory)| run_with(threads, memory, &code).ok().out);
        let [first, others @ ..] = runs.each_ref().map(|out| out.split_once('\n').unwrap());
        assert!(first.0.contains(&format!(r#""method":"{method}""#)), "{}", first.0);
        for (plan, mean) in others {
            assert_eq!(plan, first.0);
            check(&format!("close({mean}, {}, 1e-5);", first.1));
        }
    }
}

#[test]
fn a_plan_that_cannot_fit_is_refused_with_an_effort_that_would() {
    let code = |effort: &str| {
        format!(
            r#"let x = uniform(9000, 6, #{{ seed: 1 }});
            print(gp(matern12()).fit(dataset(x, sin(x * ones(6))), #{{ effort: "{effort}" }}).plan.method);"#
        )
    };
    run_with("2", "0.3", &code("normal")).fails(&["exact on 9000 points needs 1.3 GB", "effort: \"quick\""]);
    let quick = run_with("2", "0.3", &code("quick")).ok();
    assert_eq!(quick.out, "dtc\n");
    assert!(
        quick.err.contains("at effort \"quick\", egp took dtc with")
            && quick.err.contains("\"normal\" would take exact")
    );
}

#[test]
fn more_effort_plans_more_work_and_a_model_keeps_its_plan() {
    check(
        r#"let read = |key| bundled("clusters", #{ target: key });
        let sets = [read.call("energy"), dataset(read.call("forces"), #{ of: "forces" })];
        let model = gp(atomwise(environments(), rbf()));
        let plans = ["quick", "normal"].map(|effort| model.plan(sets, #{ effort: effort, fit: true }));
        assert(plans[0].inducing < plans[1].inducing && plans[0].next.inducing == plans[1].inducing);
        assert(plans[0].refine == "scales" && plans[0].first_stage.points < sets[0].len && model.plan(sets).refine == ());

        let post = model.fit(sets.map(|data| data.subset(40)), dtc(#{ inducing: 30 }), #{ effort: "quick", first_stage: 20 });
        post.save("m.egp");
        assert(json(load("m.egp").plan) == json(post.plan));
        assert([post.plan.effort, post.plan.inducing, post.plan.first_stage.points, post.plan.kind, post.plan.cutoff] == ["quick", 30, 20, "local", 6.0]);"#,
    );
    refused(r#"gp(rbf()).fit(dataset([1, 2], [3, 4]), #{ effort: "fast" })"#, &["unknown effort", "quick"]);
}

/// The inducing variables of tensors cost so much that the budget alone would leave a first stage only eight structures.
#[test]
fn a_first_stage_has_as_many_rows_as_inducing_variables() {
    check(
        r#"let data = dataset(bundled("clusters").subset(0..400), normal(400, 9, #{ seed: 0 }));
        let model = gp(atomwise(environments(#{ cutoff: 4.5, radial: 3, angular: 2 }), rbf(), #{ output: "tensor" }));
        let stage = model.plan(data, #{ effort: "quick", fit: true }).first_stage;
        assert(stage.points >= stage.inducing && stage.points < 400, stage);"#,
    );
}

#[test]
fn validation_takes_no_more_inducing_points_than_are_worth_it() {
    let run = check(
        r#"let x = uniform(9000, 2, #{ seed: 1 });
        let fitted = |frequency, noise| {
            let y = sin(frequency * x.col(0)) * cos(frequency * x.col(1)) + normal(9000, #{ sd: noise, seed: 2 });
            gp(matern32()).fit(dataset(x, y), #{ effort: "quick" }).plan
        };
        let plain = fitted.call(3, 0.05);
        assert(plain.inducing == idiv(plain.most_inducing, 4), `${plain}`);
        let detailed = fitted.call(40, 1e-5);
        assert(detailed.inducing == detailed.most_inducing, `${detailed}`);"#,
    );
    assert!(
        run.err.contains("held-out points showed that more inducing points are not worth their cost"),
        "{}",
        run.err
    );
}

/// With the other parameters as the first stage has left them, a search for the scales alone must end at the same optimum.
#[test]
fn stages_reach_the_optimum_of_learning_on_all_the_data() {
    check(&format!(
        r#"{CLUSTERS}
        let x = uniform(1200, 2, #{{ seed: 1 }});
        let y = columns([sin(5 * x.col(0)) * x.col(1), cos(4 * x.col(1))]);
        let noisy = dataset(x, y + normal(1200, 2, #{{ sd: 0.05, seed: 2 }}));
        let z = #{{ inducing: x[0..60] }};
        let cases = [
            [gp(rbf(), #{{ trend: "linear" }}), noisy, dtc(z), #{{}}],
            [gp(rbf()), dataset(x, y + normal(1200, 2, #{{ sd: 1e-5, seed: 2 }})), dtc(z), #{{}}],
            [gp(rbf()), noisy, vfe(z), #{{}}],
            [gp(rbf()), noisy, exact(), #{{}}],
            [gp(rbf()), noisy, dtc(z), #{{ objective: "loo" }}],
            [gp(rbf()), dataset(x, noisy.y, #{{ noise: uniform(1200, #{{ high: 0.002, seed: 3 }}) }}), dtc(z), #{{}}],
            [gp(rbf(), #{{ likelihood: student_t() }}), noisy, dtc(z), #{{}}],
            [gp(atomwise(env, rbf()), #{{ trend: "elements" }}), sets.map(|data| data.subset(60..130)), dtc(#{{ inducing: random_points(60, #{{ seed: 1 }}) }}), #{{}}],
        ];
        for (own, index) in cases {{
            let staged = own[0].fit(own[1], own[2], own[3] + #{{ first_stage: 0.3 }});
            let scales = staged.fit(own[1], own[2], own[3] + #{{ fix: ["lengthscale"] }});
            let whole = own[0].fit(own[1], own[2], own[3]);
            assert(staged.plan.refine == "scales" && whole.plan.refine == "all");
            assert(scales.objective - staged.objective < 3, `case ${{index}}: ${{staged.objective}} for ${{scales.objective}}`);
            // The few structures of the last case do not settle its lengthscale, so only the scales are compared there.
            let errors = [staged, if index == 7 {{ scales }} else {{ whole }}].map(|post| if index == 7 {{ rmse(post.predict(sets[1]), sets[1]) }} else {{ rmse(post.predict(x), y) }});
            assert(errors[0] < 1.3 * errors[1], `case ${{index}}: the errors are ${{errors}}`);
        }}"#
    ));
}

#[test]
fn a_prior_on_a_ratio_has_its_density_and_holds_the_ratio() {
    check(
        r#"let x = linspace(0, 6, 40);
        let sets = [dataset(x, sin(x) + normal(40, #{ sd: 0.1, seed: 1 })), dataset(x, cos(x) + normal(40, #{ sd: 0.1, seed: 2 }), #{ of: "jacobian" })];
        let post = gp(rbf()).fit(sets, #{ priors: #{ "noise_0 / noise_1": pareto_prior(200, 0.5) } });
        let ratio = post.params.noise_0 / post.params.noise_1;
        close(post.penalised_objective - post.objective, log(200 / 0.5) - 201 * log(1 + ratio / 0.5), 1e-10);
        // At the optimum, the likelihood's slopes by the logarithms of the noises balance that of the prior.
        let pull = 201 * ratio / (0.5 + ratio);
        close([post.gradient.noise_0 * post.params.noise_0, post.gradient.noise_1 * post.params.noise_1], [pull, -pull], 1e-3);
        fails(|| gp(rbf()).fit(sets, #{ priors: #{ "noise_0 / nois": pareto_prior(1, 1) } }), "unknown parameter");"#,
    );
}

#[test]
fn the_recipes_take_each_choice_as_an_option() {
    check(&format!(
        r#"{CLUSTERS}
        let few = sets.map(|data| data.subset(100..115));
        let post = energy_gp(few[0], #{{ forces: few[1], cutoff: 3.2, inducing: 25, noise: #{{ forces: 0.01 }}, effort: "quick" }});
        assert([post.plan.kind, post.plan.cutoff, post.plan.inducing, post.plan.effort] == ["local", 3.2, 25, "quick"]);
        assert(post.params.noise_1 == 0.01 && post.params.noise_0 != 0.01);

        let frames = bundled("nmf").subset(30);
        assert(dipole_gp(frames, #{{ kind: "local", calibrate: false }}).plan.kind == "local");
        let global = dipole_gp(frames, #{{ noise: 1e-4, subset: 20, inducing: 10, calibrate: false }});
        assert([global.plan.kind, global.plan.subset, global.plan.inducing, global.params.noise] == ["global", 20, 10, 1e-4]);
        fails(|| dipole_gp(bundled("clusters"), #{{ kind: "global" }}), "one molecule");
        fails(|| dipole_gp(frames, #{{ kind: "global", cutoff: 4 }}), "takes no `cutoff`");
        fails(|| dipole_gp(frames, #{{ inducing: 4, method: exact() }}), "either `inducing`");
        fails(|| energy_gp(few[0], #{{ noise: #{{ forces: 1 }} }}), "a variance for some of");"#
    ));
}

#[test]
fn student_t_weighs_the_force_on_each_atom() {
    check(&format!(
        r#"{CLUSTERS}
        let clean = sets[1].subset(100..120);
        let y = clean.y;
        y[4] += [3, -2, 2];
        let spoilt = dataset(clean, y, #{{ of: "forces" }});
        let k = atomwise(env, rbf(#{{ lengthscale: 3, variance: 5 }}));
        let errors = |data| row_norms(gp(k, #{{ noise: 1e-3, likelihood: student_t() }}).condition(data, exact()).predict(clean).mean - clean.y);
        // The other atoms of the spoilt frame keep their say, so they are fitted about as well as before.
        let others = [0, 1, 2, 3, 5];
        let after = errors.call(spoilt);
        assert(after[4] < 1 && norm(after[others]) < 1.3 * norm(errors.call(clean)[others]), `${{after[0..6]}}`);"#
    ));
}

#[test]
fn a_local_kernel_that_collapses_gets_a_warning() {
    let run = check(&format!(
        r#"{CLUSTERS}
        let noise = dataset(sets[0].subset(100..130), normal(30, 1, #{{ seed: 1 }}));
        gp(atomwise(env, rbf(#{{ lengthscale: fixed(1e-4) }})), #{{ noise: fixed(1e-6) }}).fit(noise);"#
    ));
    assert!(run.err.contains("the fit has collapsed"), "{}", run.err);
}
