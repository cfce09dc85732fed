//! Under a limit on its memory, egp refuses what does not fit, where the allocator would end the process.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::support::{EGP, Folder, Run};

/// The stack of the one thread takes 268 MB of the limit.
fn run_under(ulimit: &str, code: &str) -> Run {
    let folder = Folder::new();
    let shell = format!("ulimit {ulimit} && exec \"$0\" --threads=1 --device=cpu -e \"$1\"");
    Command::new("sh").args(["-c", &shell, EGP, code]).current_dir(folder.path("")).output().unwrap().into()
}

#[test]
fn both_limits_of_the_shell_are_seen() {
    for ulimit in ["-v 700000", "-d 600000"] {
        run_under(ulimit, "normal(100000, 1000)").fails(&["needs 800", "of memory"]);
        assert_eq!(run_under(ulimit, "sum(ones(1000, 1000))").ok().out, "1000000.0\n");
    }
}

#[test]
fn values_that_keep_growing_end_in_an_error() {
    for code in [
        "let a = ones(1000); loop { a = stack([a, a]); }",
        "let a = ones(1000); loop { a = columns([a, a]); }",
        "let a = ones(1000); loop { a = vector([a, a]); }",
        "let a = ones(100000); let kept = []; loop { kept.push(-a); }",
        "let a = ones(100000); let kept = []; loop { let b = a; b[0] = 2; kept.push(b); }",
        "let d = dataset(ones(1000, 3)); loop { d = d.join(d); }",
        "dataset(ones(1, 1000)).subset(zeros(100000).to_array())",
        "let a = [[\"x\"]]; loop { a = a + a; }",
        "let a = [#{ key: 1 }]; loop { a.append(a); }",
        "let a = []; loop { a.push(#{ key: 1 }); }",
        "let m = #{}; let i = 0; loop { m[`${i}`] = [i, i, i, i]; i += 1; }",
        "let s = \"ab\"; loop { s += s; }",
        "let s = \"ab\"; loop { s.replace(\"a\", \"aaaaaaaa\"); }",
    ] {
        run_under("-v 600000", code).fails(&["of memory"]);
    }
}

#[test]
fn figures_that_do_not_fit_are_refused() {
    for code in [
        "scatter(ones(8000000, 2))",
        "scatter(ones(2000000, 2)).save(\"f.png\")",
        "heatmap(ones(1000, 1000)).save(\"f.svg\")",
        "let x = normal(100000, 2); quiver(x, x).save(\"f.pdf\")",
        "contour(normal(1200, 1200))",
        "contour(normal(500, 500), #{ levels: 200 })",
        "let f = lines(ones(1000), ones(1000)); loop { f = f + f; }",
        "let all = []; all.pad(64, scatter(ones(500000, 2))); panels(all)",
    ] {
        run_under("-v 600000", code).fails(&["of memory"]);
    }
}

#[test]
fn very_many_points_have_a_sample_and_no_joint_covariance() {
    let pred = "gp(matern12()).condition(dataset([0], [0])).predict(linspace(0, 1, 200000))";
    run_under("-v 900000", &format!("assert({pred}.sample().rows == 200000)")).ok();
    run_under("-v 900000", &format!("{pred}.cov")).fails(&["the joint covariance", ".variance"]);
}
