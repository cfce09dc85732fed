//! Changes to the data that must change nothing, on seeded random problems, for global and for local models.

use crate::support::check;
use crate::toys::WATERS;

/// Runs `body` for some seeds and both kinds of model. It has `frames` to train on and `fresh` ones, all in a large box,
/// `fitted(frames)`, which gives the models of their energies and their dipoles, and `answers(posts, frames)`.
fn for_all_models(body: &str) {
    let run = check(&format!(
        r#"{WATERS}
        for kind in ["global", "local"] {{
            for seed in 1..=3 {{
                let frames = waters(8 + 3 * seed, seed, #{{ cell: 15 * eye(3) }});
                let fresh = waters(4, 10 + seed, #{{ cell: 15 * eye(3) }});
                let noise = [1e-4, 0.01, 1e-6][seed - 1];
                let labelled = |label, frames| {{
                    // The labels are those of the whole molecule.
                    let whole = structures(frames).whole();
                    dataset(structures(frames), label.call(frames.map(|own, i| whole.structure(i))).y)
                }};
                let fitted = |frames| [
                    energy_gp(labelled.call(Fn("energies"), frames), #{{ kind: kind, noise: #{{ energy: noise }}, calibrate: false }}),
                    dipole_gp(labelled.call(Fn("dipoles"), frames), #{{ kind: kind, noise: noise, calibrate: false }}),
                ];
                let answers = |posts, frames| columns(posts.map(|post| post.predict(structures(frames))).map(|pred| columns([pred.mean, pred.sd])));
                let posts = fitted.call(frames);
                let expected = answers.call(posts, fresh);
                {body}
            }}
        }}"#
    ));
    assert!(!run.err.contains("ignored"), "{}", run.err);
}

#[test]
fn moving_the_origin() {
    for_all_models(
        "let shift = 30 * normal(3, #{ seed: seed });
        let moved = |frames| frames.map(|own| own + #{ positions: own.positions + shift });
        close(answers.call(posts, moved.call(fresh)), expected, 1e-6);
        close(answers.call(fitted.call(moved.call(frames)), fresh), expected, 1e-3);",
    );
}

#[test]
fn wrapping() {
    for_all_models(
        "close(answers.call(posts, fresh.map(|own| wrapped(own))), expected, 1e-6);
        close(answers.call(fitted.call(frames.map(|own| wrapped(own))), fresh), expected, 1e-3);",
    );
}

#[test]
fn reordering_the_frames() {
    for_all_models(
        "close(answers.call(fitted.call(permutation(frames.len, #{ seed: seed }).map(|i| frames[i])), fresh), expected, 1e-3);",
    );
}

#[test]
fn splitting_a_batch() {
    for_all_models("close(stack(fresh.map(|own| answers.call(posts, [own]))), expected, 1e-7);");
}

#[test]
fn repeating_frames() {
    for_all_models(
        "let again = fitted.call(frames + frames.extract(seed, 5).map(|own| disguised(own, seed)));
        for (post, k) in again {
            close(post.condition(posts[k].data).predict(structures(fresh)).mean, posts[k].predict(structures(fresh)).mean, 1e-3);
        }",
    );
}

#[test]
fn changing_the_unit() {
    for_all_models(
        "let unit = 10.0 ** (3 * seed - 7);
        let data = energies(frames);
        let post = energy_gp(dataset(data, unit * data.y), #{ kind: kind, noise: #{ energy: unit * unit * noise }, calibrate: false });
        close(vector(post.predict(structures(fresh)).mean) / unit, expected.col(0), 1e-3);",
    );
}
