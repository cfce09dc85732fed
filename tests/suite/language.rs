//! Arithmetic, arrays, closures, imports and the wording of errors.

use crate::support::{Folder, check, refused};

#[test]
fn arithmetic_is_the_mathematicians() {
    let cases = [
        ("5 / 2", "2.5"),
        ("let a = 5; a /= 2; a", "2.5"),
        ("[idiv(5, 2), idiv(-5, 2)]", "[2, -3]"),
        ("let r = 3; [-r ** 2, (-r) ** 2, -2 ** 2, 1 - r ** 2, 2 * -r ** 2 + 1, - -r ** 2]", "[-9, 9, -4, -8, -17, 9]"),
        (
            "let p = #{ v: [3] }; [-p.v[0] ** 2, -abs(-3) ** 2, -(1 + 2) ** 2, -2 ** 2 ** 3, -1.5 ** 2]",
            "[-9, -9, -9, -256, -2.25]",
        ),
        ("let r = 3; `${-r ** 2}`", "-9"),
        ("[log(100.0) == ln(100), log10(1000), log2(8)]", "[true, 3.0, 3.0]"),
        ("[1e-17 > 0.0, 1.0 < inf, 1e-20 == 0.0, 1e-20 != 0, 0 / 0 == 0 / 0]", "[true, true, false, true, false]"),
        ("[sqrt(4), 2 ** -1, PI, 2 ** 64]", "[2.0, 0.5, 3.141592653589793, 1.8446744073709552e19]"),
        ("fn f(x) { x * PI } let E = 2; [f(1) == PI, E]", "[true, 2]"),
        ("let m = #{ a: 1 }; m.b = 2; m", "#{ a: 1, b: 2 }"),
        ("[1, 2.0, 2.5, -3].map(|v| switch v { 1.0 | -3e0 => 10, 2 => 20, 2.5 => 25, _ => 0 })", "[10, 20, 25, 10]"),
        ("let a = [3, 1.5, 2]; a.sort(); a", "[1.5, 2, 3]"),
        ("[trace(inv(diag([2, 4]))), quantile([1, 3], 0.25)]", "[0.75, 1.5]"),
        ("let n = 0; for i in 0..4 / 2 { n += 1 } n", "2"),
        ("[switch 4 / 2 { 2 => \"two\", _ => \"other\" }, [\"a\"] + [\"b\"]]", "[\"two\", [\"a\", \"b\"]]"),
    ];
    for (code, expected) in cases {
        assert_eq!(Folder::new().egp(&["-e", code]).ok().out.trim(), expected, "{code}");
    }
    check(&format!("fn long(x) {{ {} }} assert(long(1) == 300);", ["x"; 300].join(" + ")));
}

#[test]
fn what_would_change_a_formula_is_refused() {
    let kernel = |body: &str| format!("kernel(#{{}}, |x, y, p| {{ let r = dist(x, y); {body} }}).gram([0, 1])");
    let cases = [
        ("2 ^ 3".into(), "`**`"),
        ("let a = 2.0; a ^= 3".into(), "`**`"),
        ("2 ** -3 ** 2".into(), "ambiguous"),
        ("[1, 0] + [1, 0]".into(), "vector(a) + b"),
        ("let a = [1, 0]; a += [1, 0]".into(), "append"),
        ("let a = [1, 0]; a += 1".into(), "push"),
        ("eye(2) ** 2".into(), "m * m"),
        ("#{ a: 1 }.b".into(), "no key `b`"),
        ("[1, 2, 3][4 / 2]".into(), "idiv"),
        ("let v = vector([1, 2, 3]); v[gt(v, 1)]".into(), "which(condition)"),
        ("dataset([1, 2, 3]).split(#{ test: gt([1, 2, 3], 1) })".into(), "which(condition)"),
        ("let a = .5".into(), "0.5"),
        ("# remark".into(), "//"),
        ("eye(2)[0, 1]".into(), "m[i][j]"),
        ("let var = 1".into(), "`var` is a reserved word"),
        ("#{ default: 1 }".into(), "`default` is a reserved word"),
        ("\"10\" > 5".into(), "parse_float"),
        ("let d = dataset([1], [1]); d.x[0][0] = 2".into(), "immutable"),
        (kernel("if r < 1 { 1 } else { 0 }"), "select(lt(r, 1), a, b)"),
        (kernel("if r == 0 { 1 } else { 0 }"), "select(lt(r, 1), a, b)"),
        (kernel("if lt(r, 1) { 1 } else { 0 }"), "select(lt(r, 1), a, b)"),
        (kernel("switch floor(r) { 0 => 1, _ => 0 }"), "select(lt(r, 1), a, b)"),
        (kernel("let k = exp(-r);"), "the closure's result"),
    ];
    cases.iter().for_each(|(code, text): &(String, &str)| refused(code, &[text]));
}

#[test]
fn errors_name_the_file_the_line_and_the_cause() {
    refused("let a = 1;\nrbf(#{ lenghtscale: 1 })", &["test.rhai:2:1", "did you mean `lengthscale`?"]);
    refused(
        "let k = kernel(#{ l: 1 }, |x, y, p|\n    p.m);\nk.gram([1])",
        &["test.rhai:2:7", "no key `m`", "3 │ k.gram"],
    );
    refused("zeros(-1)", &["zeros: `rows`: expected a whole number", "found -1"]);
    refused("rbff()", &["did you mean `rbf`?"]);
    refused("rbf().parms", &["did you mean `params`?"]);
    refused("gp(rbf()).fit()", &["model.fit(data, method?"]);
    refused("kernel(#{}, |x, y| 1).gram([1])", &["must take 3 arguments"]);
    refused("let a = (1;", &["test.rhai:1:11", "syntax"]);
}

#[test]
fn imports_count_from_the_importing_file() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("lib")).unwrap();
    folder.write("lib/a.rhai", "import \"b\" as b;\nfn k() { b::k() }\nfn bad() {\n    zeros(0.5)\n}");
    folder
        .write("lib/b.rhai", "fn two() { 2 }\nfn k() { kernel(#{}, |x, y, p| two()) }")
        .write("loop.rhai", "import \"loop\" as l;");
    folder.run("import \"lib/a\" as a; assert(a::k().gram([0])[0][0] == 2)").ok();
    folder.run("import \"lib/a\" as a; a::bad()").fails(&["a.rhai:4:5", "test.rhai:1"]);
    folder.run("import \"loop\" as l").fails(&["imports itself"]);
    folder.run("import \"none\" as n").fails(&["cannot read none.rhai", "test.rhai:1"]);
}

#[test]
fn a_closure_keeps_the_values_that_it_captured() {
    check(
        "let s = 2; let f = |r| s * r; let k = kernel(#{}, |x, y, p| s + f.call(1)); s = 100; assert(k.gram([0])[0][0] == 4);",
    );
}

#[test]
fn arrays_follow_their_formulas_on_numbers_and_when_traced() {
    check(
        "let m = matrix([[1, 2], [3, 4]]);
        assert(m * m == [[7, 10], [15, 22]] && m * [1, 1] == [3, 7] && [1, 1] * m == [4, 6] && m - [1, 2] == [[0, 0], [2, 2]]);
        assert(m[-1] == [3, 4] && m[[1, 0]].col(0) == [3, 1] && transpose(m)[0] == [1, 3] && det(m) == -2);
        close(solve(m, [5, 11]), [1, 2], 1e-14);
        fails(|| m[2], \"out of range\");
        fails(|| m + [1, 2, 3], \"do not match\");
        fails(|| solve([[1, 2], [2, 4]], [1, 1]), \"singular\");
        let formula = |x, y| {
            let a = eye(3) + outer(x, x);
            a[0][1] = 0.5;
            sum(solve(a, cross(x, y))) + det(a) * mean(x[1..]) + max(x * y) - norm(transpose(a) * y) + sum(-ceil(x) ** 2) + log10(1 + dist(x, y))
        };
        let x = normal(4, 3);
        let traced = kernel(#{}, |x, y, p| formula.call(x, y)).gram(x);
        for i in 0..4 { for j in 0..4 { close(traced[i][j], formula.call(x[i], x[j]), 1e-13); } }",
    );
}

#[test]
fn functions_with_one_seed_are_independent() {
    check("assert(abs(mean((uniform(10000, #{ seed: 1 }) - 0.5) * normal(10000, #{ seed: 1 }))) < 0.015)");
}

#[test]
fn data_sets_split_without_overlap() {
    check(
        "let data = dataset(linspace(0, 99, 100), zeros(100));
        let parts = data.split(#{ test: 0.29, seed: 1 });
        assert(parts.test.len == 29 && sum(parts.train.x) + sum(parts.test.x) == 4950);
        assert(parts.test.x == data.split(#{ test: 29, seed: 1 }).test.x && parts.test.x != data.split(#{ test: 29 }).test.x);
        assert(vector(data.split(#{ test: [7, 3] }).test.x) == [7, 3]);",
    );
}
