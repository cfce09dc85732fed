//! Model files.

use crate::faults::METHODS;
use crate::methods::KINDS;
use crate::support::{Folder, files, project};

#[test]
fn a_new_process_predicts_the_same_bits() {
    let folder = Folder::new();
    let describe =
        "fn describe(post, x) { let pred = post.predict(x); json([pred.mean, pred.cov, post.params, post.objective]) }";
    let saved = folder.run(&format!(
        r#"{describe} {KINDS} {METHODS}
        let own = kernel(#{{ l: 1, c: bounded(0.3, -1, 1) }}, |x, y, p| exp(-dist(x, y) / p.l) * [[1, p.c], [p.c, 1]]);
        let others = [own, haar(so2(), rbf()), curl_free(matern52()), fundamental(section(so2(), |x| rotation(-atan2(x[1], x[0]))), own)];
        let posts = methods.map(|method| gp(kinds[1], #{{ noise: 1e-4, mean: |x| x / 4 }}).condition(data, method));
        posts += (kinds + others).map(|k| gp(k).fit(data, #{{ optimizer: lbfgs(#{{ steps: 3 }}) }}));
        for (post, i) in posts {{ post.save(`${{i}}.egp`); print(describe(post, test)); }}
        write_json("test.json", test);"#
    ));
    let loaded = folder.run(&format!(
        r#"{describe} for i in 0..19 {{ print(describe(load(`${{i}}.egp`), read_json("test.json"))); }}"#
    ));
    assert_eq!(saved.ok().out, loaded.ok().out);
}

#[test]
fn a_file_that_is_cut_or_changed_anywhere_is_refused() {
    let folder = Folder::new();
    folder.run(r#"gp(rbf()).condition(dataset([1, 2], [3, 4])).save("good.egp")"#).ok();
    let good = folder.read("good.egp");
    for at in 0..good.len() {
        let mut changed = good.clone();
        changed[at] ^= 1 << (at % 8);
        folder.write(&format!("cut{at}"), &good[..at]).write(&format!("changed{at}"), changed);
    }
    folder
        .run(&format!(
            r#"for i in 0..{} {{ for name in [`cut${{i}}`, `changed${{i}}`] {{ fails(|| load(name), name); }} }}"#,
            good.len()
        ))
        .ok();
}

#[cfg(unix)]
#[test]
fn a_failed_save_leaves_the_old_file() {
    let folder = Folder::new();
    folder.write("m.egp", "old");
    let code = r#"gp(rbf()).condition(bundled("nmf").subset(200)).save("m.egp")"#;
    let limited = ["-c", "trap '' XFSZ; ulimit -f 8; exec \"$0\" -e \"$1\"", crate::support::EGP, code];
    crate::support::Run::from(
        std::process::Command::new("sh").args(limited).current_dir(folder.path("")).output().unwrap(),
    )
    .fails(&["cannot write m.egp"]);
    assert_eq!((folder.text("m.egp").as_str(), std::fs::read_dir(folder.path("")).unwrap().count()), ("old", 1));
}

/// Runs `checks` on each sample as `post`, with what its release gave as `expected`. The samples are never written again:
/// every later release must open them.
fn check_samples(samples: &[std::path::PathBuf], checks: &str) {
    for sample in samples {
        let (file, expected) = (sample.display(), sample.with_extension("json"));
        let code = format!(
            r#"let post = load("{file}");
            let expected = read_json("{}");
            assert(json(post.params) == json(expected.params) && post.info.method == expected.method);
            {checks}"#,
            expected.display()
        );
        Folder::new().run(&code).ok();
    }
}

#[test]
fn the_samples_of_format_1_open_whole() {
    let samples = [files("tests/samples/models-1", "egp"), files("tests/samples/models-1-more", "egp")].concat();
    assert_eq!(samples.len(), 20);
    check_samples(
        &samples,
        "let pred = post.predict(expected.x);
        close(pred.mean, expected.mean, 1e-9);
        close(pred.cov, expected.cov, 1e-6);
        assert(post.update(post.data.subset(0..2)).data.len == post.data.len + 2 && post.fit(post.data).objective > -inf);",
    );
}

#[test]
fn the_samples_of_formats_2_and_3_open_whole() {
    let samples = ["2", "2-more", "3", "3-more", "3-rest"]
        .map(|name| files(&format!("tests/samples/models-{name}"), "egp"))
        .concat();
    assert_eq!(samples.len(), 43);
    check_samples(
        &samples,
        r#"let sets = if type_of(post.data) == "array" { post.data } else { [post.data] };
        let pred = post.predict(sets[0].subset(1..3));
        close(pred.mean, expected.mean, 1e-7);
        close(pred.cov, expected.cov, 1e-5);
        close(pred.error, expected.error, 1e-5);
        assert(post.update(sets.map(|data| data.subset(0..2))).objective > -inf);"#,
    );
    check_samples(
        &files("tests/samples/models-3-more", "egp"),
        "close(post.predict(post.data.subset(1..3)).response, expected.response, 1e-6);",
    );
    check_samples(&[project("tests/samples/models-2/unit.egp")], r#"assert(post.unit == "m/s");"#);
    check_samples(&[project("tests/samples/models-3/plan.egp")], "assert(json(post.plan) == json(expected.plan));");
}

#[test]
fn the_samples_of_potentials_open_whole() {
    check_samples(
        &files("tests/samples/potentials-3", "egp"),
        r#"let pred = post.predict(bundled("clusters").subset(320..322), #{ of: "forces" });
        close(pred.mean, expected.mean, 1e-7);
        close(pred.atom_novelty, expected.novelty, 1e-5);
        if expected.error != () { close(pred.error, expected.error, 1e-5); }"#,
    );
}

#[test]
fn a_loaded_model_knows_its_output_and_its_mean() {
    let run = Folder::new().run(
        r#"let x = normal(30, 2);
        let g = dihedral(3);
        for output in ["pseudovector", |g| det(g) * g] {
            let model = gp(reynolds(g, rbf(), #{ output: output }), #{ noise: 0.01, mean: 0 });
            model.condition(dataset(x, sin(x))).save("model.egp");
            assert(equivariance_error(load("model.egp"), g, x).mean < 1e-9);
        }
        gp(rbf(), #{ mean: |x| x, mean_name: "the point itself", trend: "linear" }).condition(dataset(x, x)).save("named.egp");
        print(load("named.egp"));"#,
    );
    let out = run.ok().out;
    assert!(out.contains("mean = the point itself") && out.contains("trend = linear"), "{out}");
}

#[test]
fn a_format_from_the_future_is_named() {
    use sha2::Digest;
    let head = [&b"EGPMODEL"[..], &4u32.to_le_bytes()].concat();
    let digest = sha2::Sha256::new().chain_update(&head).chain_update([0xa0]).finalize();
    let folder = Folder::new();
    folder.write("future.egp", [&head[..], &digest, &[0xa0]].concat());
    folder.run(r#"load("future.egp")"#).fails(&["model format 4", "up to 3", "update egp"]);
}
