//! Parquet, Arrow, NumPy and JSON files. `tests/samples/python/make.py` says what the samples hold.

use crate::support::{Folder, Run, check, project};

/// Runs a script beside some of the samples that Python wrote.
fn beside(samples: &[&str], code: &str) -> Run {
    let folder = Folder::new();
    for name in samples {
        folder.write(name, std::fs::read(project("tests/samples/python").join(name)).unwrap());
    }
    folder.run(code).ok()
}

#[test]
fn pandas_index_is_no_coordinate() {
    let run = beside(
        &["index.parquet", "index.feather"],
        r#"let x = [[1.5], [4.5], [3.5]];
        assert(read_parquet("index.parquet", #{ y: "y" }).x == x && read_arrow("index.feather", #{ y: "y" }).x == x);
        assert(read_table("index.parquet").sort("t").to_matrix() == [[1.5, 10], [3.5, 30], [4.5, 40]]);"#,
    );
    assert_eq!(run.err, "");
    let run = beside(
        &["named_index.parquet"],
        r#"assert(read_table("named_index.parquet").head(1).to_dataset(#{ y: "y" }).x == [[1.5]]);
        assert(read_parquet("named_index.parquet", #{ x: ["run", "t"] }).x[3] == [6, 4.5]);"#,
    );
    assert!(run.err.contains("`run` is left out"));
}

#[test]
fn lists_of_numbers_are_data() {
    beside(
        &["lists.parquet", "lists.arrow"],
        r#"let expected = reshape(linspace(0, 11, 12), 2, 6);
        for file in ["lists.parquet", "lists.arrow"] {
            let t = read_table(file);
            for name in ["flat", "nested", "fixed", "whole"] {
                assert(t.to_dataset(#{ x: name }).x == expected && t[name] == expected && t[1][name] == expected[1], name);
            }
            assert(json(t.gaps) == "[[1.0,null],null]" && json(t.ragged) == "[[1.0,2.0],[3.0]]");
            fails(|| t.to_matrix("ragged"), "row 1, column `ragged`: expected 2 finite numbers");
            fails(|| t.to_matrix("gaps"), "row 0, column `gaps`");
        }"#,
    );
}

#[test]
fn a_damaged_file_names_its_cause() {
    let folder = Folder::new();
    folder.run(r#"for name in ["a.parquet", "a.arrow"] { table(#{ a: [1] }).save(name) }"#).ok();
    for name in ["a.parquet", "a.arrow"] {
        let (bytes, code) = (folder.read(name), format!("read_table({name:?})"));
        folder.write(name, &bytes[..bytes.len() - 9]).run(&code).fails(&[name, "cut short"]);
        folder.write(name, "a,b\n1,2\n").run(&code).fails(&[name, "it is not a"]);
    }
}

/// NumPy wrote these samples; each array holds 0 to 23 in the shape (2, 3, 4).
#[test]
fn numpys_layouts_and_types_give_the_same_numbers() {
    for name in ["plain.npz", "compressed.npz"] {
        let folder = Folder::new();
        folder.write("a.npz", std::fs::read(project(&format!("tests/samples/{name}"))).unwrap());
        folder
            .run(
                r#"for name in ["f8", "f4", "f2", "big_endian", "fortran", "i4", "u1"] {
                    assert(read_npz("a.npz", #{ x: name }).x == reshape(linspace(0, 23, 24), 2, 12), name);
                }
                assert(read_npz("a.npz", #{ x: "f8", y: ["f4", "i4"], species: "z" }).species == ["C", "O", "H", "H"]);
                fails(|| read_npz("a.npz", #{ x: "complex" }), "float64");
                fails(|| read_npz("a.npz", #{ x: "f8", y: "z" }), "first axis");
                fails(|| read_npz("a.npz", #{ x: "R" }), "known: f8");"#,
            )
            .ok();
    }
}

#[test]
fn numpys_text_and_bare_arrays_are_read() {
    let run = beside(
        &["text.npz", "bare.npy"],
        r#"let all = read_npz("text.npz");
        assert(all.keys() == ["R", "each", "name", "raw", "symbols"] && all.name == "é water");
        assert(all.symbols == ["O", "Cl"] && all.raw == all.symbols && all.each == [all.symbols, all.symbols]);
        for name in ["symbols", "each", "raw"] { assert(read_npz("text.npz", #{ x: "R", species: name }).species == ["O", "Cl"]); }
        fails(|| read_npz("text.npz", #{ x: "symbols" }), "it holds text");
        assert(read_npy("bare.npy") == reshape(linspace(0, 11, 12), 2, 6) && read_npz("bare.npy") == all.R);
        assert(read_npz("bare.npy", #{ x: "bare" }).len == 2);"#,
    );
    assert!(run.err.contains("`notes` is left out: it holds Python objects"), "{}", run.err);
}

#[test]
fn an_archive_reads_back_as_it_was_written() {
    check(
        r#"let m = normal(3, 2);
        write_npz("a.npz", #{ m: m, v: m[0], s: 0.1, z: [8, 1], cube: [m, m], name: "é", words: ["a", "bcd"], none: [], flags: [true, false] });
        let back = read_npz("a.npz");
        assert(back.m == m && back.v == m[0] && back.s == 0.1 && back.z == [8, 1] && back.cube[1] == vector(m));
        assert(back.name == "é" && back.words == ["a", "bcd"] && back.none.len == 0 && back.flags == [1, 0]);
        fails(|| write_npz("a.npz", #{ a: [[1], [2, 3]] }), "`a`: entry 1 has the shape [2]");
        fails(|| write_npz("a.npz", #{ a: [1, "b"] }), "mixes");"#,
    );
}

#[test]
fn json_may_have_pythons_words_for_numbers() {
    let folder = Folder::new();
    folder.write("a.json", r#"{"a": [NaN, Infinity, -Infinity, -1, null], "NaN": "\" NaN \\", "b": NaN}"#);
    let code = r#"let j = read_json("a.json");
        assert(j.a[0].is_nan() && j.b.is_nan() && j.a.extract(1) == [inf, -inf, -1, ()] && j["NaN"] == "\" NaN \\");"#;
    folder.run(code).ok();
    folder.write("a.json", "[NaN, NaN1]").run(code).fails(&["a.json", "line 1 column 10"]);
}

#[test]
fn json_may_nest_128_deep() {
    let folder = Folder::new();
    let nested = |depth: usize, inner: &str| format!("{}{inner}{}", "[".repeat(depth - 1), "]".repeat(depth - 1));
    let code = r#"let value = read_json("a.json"); write_json("b.json", value); fails(|| json([value]), "128 deep")"#;
    for inner in ["[]", r#"{"[\"{":1}"#] {
        folder.write("a.json", nested(128, inner)).run(code).ok();
        assert_eq!(folder.text("b.json").trim(), nested(128, inner));
    }
    folder.write("a.json", nested(128, "[-Infinity]")).run(code).ok();
    for depth in [129, 1_000_000] {
        folder.write("a.json", nested(depth, "[]")).run(code).fails(&["a.json", "128 deep"]);
    }
}
