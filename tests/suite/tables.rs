//! What is done with tables.

use crate::support::{Folder, check, files, project};

#[test]
fn tables_come_back_from_their_files_and_text_stays_text() {
    let folder = Folder::new();
    folder
        .run(
            r#"let t = table(#{ a: [0.1, 1e-300, -2.0, ()], b: ["=1+1", "007", "a,\"b\"\nc", "NA"], c: [1, 2, 9007199254740993, 4], d: [true, false, (), true], e: [[1, 2.5], [], (), [3]] });
            for name in ["t.csv", "t.tsv", "t.parquet", "t.arrow", "t.arrows", "t.feather"] {
                t.save(name);
                assert(json(read_table(name)) == json(t), `${name}: ${read_table(name)}`);
            }
            assert(read_parquet("t.parquet", #{ x: ["c"] }).len == 4);"#,
        )
        .ok();
    assert!(folder.text("t.csv").contains(",'=1+1,"));
}

#[test]
fn select_filter_sort_and_group() {
    check(
        r#"let t = table(#{ g: ["b", "a", "b", "a"], v: [4, 1, 2, ()] });
        assert(t.sort("v").g == ["a", "b", "b", "a"] && t.sort(["g", "v"], #{ descending: true }).v == [4, 2, 1, ()]);
        assert(t.filter(|row| row.g == "b").select("v").to_matrix() == [[4], [2]]);
        let groups = t.group_by("g", #{ v: ["mean", "count", "sd"] });
        assert(groups.g == ["b", "a"] && groups.v_mean == [3, 1] && groups.v_count == [2, 1] && groups.v_sd[0] == sqrt(2));
        assert(t.group_by("g").v == [3, 1] && t.with_column("w", |row| row.g + "!")[1].w == "a!");
        fails(|| t.w, "unknown column `w`");"#,
    );
}

#[test]
fn a_column_of_mixed_types_keeps_each_value() {
    check(
        r#"let t = table(#{ v: [2.5, "b", 1, (), true, 1.0], k: 0..6 });
        assert(t.v.map(|v| type_of(v)) == ["f64", "string", "i64", "()", "bool", "f64"]);
        assert(t.sort("v").k == [2, 5, 0, 1, 4, 3] && t.group_by("v", #{ k: "count" }).k == [1, 1, 2, 1, 1]);
        assert(t.filter(|row| row.k % 2 == 0 && row.k < 4).v == [2.5, 1] && t.head(0).len == 0);
        t.save("t.parquet");
        assert(read_table("t.parquet").v == ["2.5", "b", "1", (), "true", "1.0"]);"#,
    );
}

/// The first release wrote the sample, which is never written again.
#[test]
fn what_the_first_release_wrote_reads_as_before_and_its_sweep_is_reused() {
    let folder = Folder::new();
    let sample = |name: &str| std::fs::read(project("tests/samples/tables-1").join(name)).unwrap();
    std::fs::create_dir(folder.path("results")).unwrap();
    for job in files("tests/samples/tables-1/results", "job") {
        std::fs::copy(&job, folder.path("results").join(job.file_name().unwrap())).unwrap();
    }
    for name in ["table.csv", "table.tsv", "table.parquet", "sweep.rhai"] {
        folder.write(name, sample(name));
    }
    let run = folder.write("types.parquet", sample("../python/types.parquet")).egp(&["sweep.rhai"]).ok();
    assert_eq!(run.out, "");
    assert_eq!(folder.text("tables.json"), String::from_utf8(sample("tables.json")).unwrap());
}

#[test]
fn merge_pairs_the_rows_with_equal_keys() {
    check(
        r#"let a = table(#{ k: [1, 2, 2, (), 3], v: ["p", "q", "r", "s", "t"] });
        let b = table(#{ k: [4.0, 2.0, (), 1.0, 2.0], v: [10, 20, 30, "x", 50] });
        let inner = a.merge(b, #{ on: "k" });
        assert(inner.names == ["k", "v", "v_right"] && inner.v == ["p", "q", "q", "r", "r"] && inner.v_right == ["x", 20, 50, 20, 50]);
        assert(a.merge(b, #{ on: "k", how: "left" }).v_right == ["x", 20, 50, 20, 50, (), ()]);
        assert(a.merge(b, #{ on: "k", how: "right" }).v == [(), "q", "r", (), "p", "q", "r"]);
        assert(a.merge(b, #{ on: "k", how: "outer" }).k == [1, 2, 2, 2, 2, (), 3, 4, ()]);
        assert(a.merge(a).len == 4 && a.merge(b.head(0), #{ on: "k", how: "left" }).len == 5 && a.head(0).merge(a).len == 0);
        fails(|| a.merge(table(#{ k: ["1"] })), "different types");
        fails(|| a.merge(table(#{ z: [1] })), "no column in common");
        fails(|| a.merge(b, #{ how: "sideways" }), "known: inner");"#,
    );
}

#[test]
fn pivot_and_unpivot_undo_each_other() {
    check(
        r#"let long = table(#{ n: [10, 10, 40], model: ["b", "a", "a"], rmse: [0.5, 2, 0.25] });
        let wide = long.pivot(#{ index: "n", columns: "model", values: "rmse" });
        assert(wide.names == ["n", "b", "a"] && wide.b == [0.5, ()] && wide.a == [2, 0.25]);
        let back = wide.unpivot(["b", "a"], #{ name: "model", value: "rmse" }).filter(|row| row.rmse != ());
        assert(json(back) == json(long));
        assert(long.pivot(#{ index: "model", columns: "n" }).names == ["model", "10", "40"]);
        assert(long.unpivot(["model", "n"]).value == ["b", "a", "a", 10, 10, 40] && long.head(0).unpivot("n").len == 0);
        assert(long.join(long).pivot(#{ columns: "model", values: "rmse", statistic: "sum" }).a == [4, 0.5]);
        fails(|| long.join(long).pivot(#{ columns: "model", values: "rmse" }), "row 0 and row 3 belong in the same cell");
        fails(|| long.unpivot("n", #{ value: "rmse" }), "the option `value`");"#,
    );
}

#[test]
fn markdown_and_latex_escape_what_they_would_act_on() {
    let folder = Folder::new();
    let code = r#"let t = table(#{ model_name: ["a|b", "_50% & [x]"], rmse: [-0.123456789, 2.5e-7] });
        t.save("t.md"); print(t.latex(#{ digits: 2 }));"#;
    let latex = "\\begin{tabular}{lr}\n\\toprule\nmodel\\_name & rmse \\\\\n\\midrule\na\\textbar{}b & $-0.12$ \\\\\n\
        \\_50\\% \\& {[}x] & $2.5 \\times 10^{-7}$ \\\\\n\\bottomrule\n\\end{tabular}\n\n";
    assert_eq!(folder.run(code).ok().out, latex);
    let markdown = "| model_name | rmse |\n| :--- | ---: |\n| a\\|b | -0.123457 |\n| \\_50% \\& \\[x] | 2.5e-7 |\n";
    assert_eq!(folder.text("t.md"), markdown);
}

#[test]
fn a_column_keeps_its_decimals_in_latex_and_groups_have_a_standard_error() {
    let code = r#"let t = table(#{ model: ["a", "a", "a", "b"], rmse: [0.5, 0.25, 1.5, 12.0] });
        close(t.group_by("model", #{ rmse: "se" }).head(1).to_matrix(["rmse"])[0], [sd([0.5, 0.25, 1.5]) / sqrt(3)], 1e-14);
        print(t.latex());"#;
    let out = Folder::new().run(code).ok().out;
    assert!(["& 0.50 ", "& 0.25 ", "& 12.00 "].iter().all(|cell| out.contains(cell)), "{out}");
}
