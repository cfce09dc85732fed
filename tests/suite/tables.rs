//! Tables, and CSV, Parquet and NumPy files.

use crate::support::{Folder, check, project};

const CLEAN: &str = "x,y,name\n1.5,0.001,é\n-2,250.25,b\n";

#[test]
fn a_file_as_people_save_it_gives_the_numbers_of_a_clean_one() {
    let wide = |bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let files: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        CLEAN.replace('\n', "\r").into(),
        wide(u16::to_le_bytes, &format!("\u{feff}{}", CLEAN.replace(',', "\t"))),
        wide(u16::to_be_bytes, CLEAN),
        CLEAN.chars().map(|c| c as u8).collect(),
        CLEAN.replace(',', ";").replace('.', ",").into(),
        format!("sep=;\n{}", CLEAN.replace(',', ";")).into(),
        format!("Measurements, second try, 2 rows, final\n\n{CLEAN}").into(),
        format!("Results,,\n,,\n{}", CLEAN.replace('\n', "\n,,\n\n")).into(),
        CLEAN.replace("x,y", "X, Y").replace("0.001", "1.0D-3").into(),
        CLEAN.replace(',', "   ").into(),
        format!("# {CLEAN}").into(),
        CLEAN.replace('\n', ",\n").into(),
        "\"x\",\"y\",\"name\"\n\"1,5\",\"0,001\",é\n-2,\"250,25\",b".into(),
        "\"x\" \"y\" \"name\"\n\"1\" 1.5 0.001 \"é\"\n\"2\" -2 250.25 \"b\"\n".into(),
        ",x,y,name\n0,1.5,0.001,é\n1,-2,250.25,b\n".into(),
    ];
    for file in files {
        let run = Folder::new().write("a.csv", &file).run(
            r#"let d = read_csv("a.csv", #{ x: ["x"], y: ["y"] });
            assert(columns([d.x, d.y]) == [[1.5, 0.001], [-2, 250.25]] && read_table("a.csv").name == ["é", "b"]);"#,
        );
        assert_eq!(run.code, Some(0), "{}\n{}", String::from_utf8_lossy(&file), run.err);
    }
    Folder::new()
        .write("a.csv", ",a,y\n0,0.5,3\n1,0.7,4\n")
        .run(r#"assert(read_csv("a.csv", #{ y: "y" }).x == [[0.5], [0.7]])"#)
        .ok();
    Folder::new().write("a.csv", "1,2\n3,4.5\n").run(r#"assert(read_csv("a.csv", #{ y: 1 }).y == [[2], [4.5]])"#).ok();
    Folder::new()
        .write("a.csv", format!("a\n{}1.5\n", "1\n".repeat(300)))
        .run(r#"assert(sum(read_table("a.csv").a) == 301.5)"#)
        .ok();
}

#[test]
fn what_is_ambiguous_or_damaged_names_its_cause() {
    let cases = [
        ("x\ty\n1,234\t2\n", "decimals or thousands"),
        ("x;y\n1,5;2.5\n", "decimal mark is unclear"),
        ("x\n1,5\n2,25\n3,1\n", "decimal"),
        ("x,2020\n1,2\n", "header"),
        ("0,1\n0.5,0.25\n", "header"),
        ("x,y\n1,2\n3,4\n\n5\n", "line 5 has 1 field"),
        ("x,y\n1,2\n3,4\n5,6,7\n", "line 4 has 3 fields"),
        ("x,y\n1,2\n3,\n", "line 3, column `y`: expected a finite number, and found no value"),
        ("x,y\n1,2\n3,inf\n", "line 3"),
        ("x,y\n1,2\n2,3\n3,\"4\n5,6\n", "never closed"),
        ("x,y\n#DIV/0!,1\n2,3\n", "line 2, column `x`"),
        ("x\n1\n#VALUE!\n", "line 3"),
        ("x,y\n", "no points"),
        ("", "no table"),
    ];
    for (file, text) in cases {
        Folder::new().write("a.csv", file).run(r#"read_csv("a.csv")"#).fails(&["a.csv", text]);
    }
    Folder::new()
        .write("a.csv", "x\ty\n1,234\t2\n")
        .run(r#"assert(read_table("a.csv", #{ decimal: "." }).x == [1234])"#)
        .ok();
}

#[test]
fn tables_come_back_from_their_files_and_text_stays_text() {
    let folder = Folder::new();
    folder
        .run(
            r#"let t = table(#{ a: [0.1, 1e-300, -2.0, ()], b: ["=1+1", "007", "a,\"b\"\nc", "NA"], c: [1, 2, 9007199254740993, 4], d: [true, false, (), true] });
            for name in ["t.csv", "t.tsv", "t.parquet"] {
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
