//! CSV and its kin, as people and programs write them.

use crate::support::Folder;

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
        ("x,y\nm,s\n1,2\n", "line 2 looks like a second header or a row of units"),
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

/// Reads a file as a table, which must have these names and rows, and returns the warnings.
#[track_caller]
fn reads(file: &str, options: &str, names: &str, rows: &str) -> String {
    let code = format!(
        "let t = read_table(\"a.csv\", #{{ {options} }});
        let names = t.names;
        print(json([t.names, t.records().map(|row| {{ let cells = []; for name in names {{ cells.push(row[name]) }} cells }})]));"
    );
    let run = Folder::new().write("a.csv", file).run(&code).ok();
    let unnamed = |count: usize| (0..count).map(|j| format!("column_{j}")).collect::<Vec<_>>();
    let names = names.parse().map_or_else(|_| names.split('/').map(String::from).collect(), unnamed);
    let [got, rows] = [&run.out, rows].map(|json| serde_json::from_str::<serde_json::Value>(json).unwrap());
    assert_eq!(got, serde_json::json!([names, rows]), "{file}");
    run.err
}

#[test]
fn a_delimiter_within_a_field_does_not_split_it() {
    let cases = [
        ("kernel,rmse\nrbf; ard,0.1\nrbf; iso,0.2\n", "kernel/rmse", r#"[["rbf; ard", 0.1], ["rbf; iso", 0.2]]"#),
        ("ids,n\n1;2,5\n3;4,6\n", "ids/n", r#"[["1;2", 5], ["3;4", 6]]"#),
        ("a; b,0.1\nc; d,0.2\n", "2", r#"[["a; b", 0.1], ["c; d", 0.2]]"#),
        ("n,\"a;b\"\n1,\"c;d\"\n2,\"e;f\"\n", "n/a;b", r#"[[1, "c;d"], [2, "e;f"]]"#),
        ("\"a;b\"\n\"c;1\"\n", "a;b", r#"[["c;1"]]"#),
        ("mass, kg;length, m\n1,5;2,5\n", "mass, kg/length, m", "[[1.5, 2.5]]"),
        ("Results, final\nx;y\na;1,5\n", "x/y", r#"[["a", 1.5]]"#),
        ("1,5 2,5\n3,5 4,5\n", "2", "[[1.5, 2.5], [3.5, 4.5]]"),
        ("my run,n\nrun 100,5\n", "my run/n", r#"[["run 100", 5]]"#),
        ("name x\n\"New York\" 1.5\n\"#1 Bern\" 2.5\n", "name/x", r##"[["New York", 1.5], ["#1 Bern", 2.5]]"##),
        ("name, x\n \"a, b\" , 1.5\n", "name/x", r#"[["a, b", 1.5]]"#),
        ("MOMENTS| 1 0.1 0.2\nMOMENTS| 2 0.3 0.4\n", "4", r#"[["MOMENTS|", 1, 0.1, 0.2], ["MOMENTS|", 2, 0.3, 0.4]]"#),
    ];
    for (file, names, rows) in cases {
        assert_eq!(reads(file, "", names, rows), "", "{file}");
    }
    assert!(
        reads("kernel\nrbf; ard\nrbf; iso\n", "", "kernel", r#"[["rbf; ard"], ["rbf; iso"]]"#).contains("`delimiter`")
    );
}

#[test]
fn quotation_marks_make_text_unless_numbers_have_them_too() {
    reads("a,b\n\"none\",\"true\"\nnone,true\n", "", "a/b", r#"[["none", "true"], [null, true]]"#);
    reads("\"a\",\"b\"\n\"1.5\",\"True\"\n\"\",\"NA\"\n", "", "a/b", "[[1.5, true], [null, null]]");
    reads("\"a\",\"b\"\n1.5,\"#x\"\n\"\",\"y\"\n", "", "a/b", r##"[[1.5, "#x"], [null, "y"]]"##);
    reads("a,b\n\"# x\",\"y\"\nz,\"two\r\nlines\"\r\n", "", "a/b", r##"[["# x", "y"], ["z", "two\nlines"]]"##);
    reads("# a \"remark, \"open\nx,y\n1,2\n", "", "x/y", "[[1, 2]]");
}

#[test]
fn numbers_as_names_are_never_a_row_without_a_word() {
    for file in ["0,1,2\n0.5,2e-05,1.25\n", "0,1\n3,2.5\n", "0\t1\na\t2\n", "0,1\n1,2\n,3\n"] {
        Folder::new().write("a.csv", file).run(r#"read_table("a.csv")"#).fails(&["line 1", "`header`"]);
    }
    assert_eq!(reads("0,1\n0.5,2\n", "header: true", "0/1", "[[0.5, 2]]"), "");
    assert_eq!(reads(",0,1\n0,5,2\n", "", "column_0/0/1", "[[0, 5, 2]]"), "");
    assert_eq!(reads("\"1\",\"2\"\n0.5,2\n", "", "1/2", "[[0.5, 2]]"), "");
    assert!(reads("0,1\n3,4\n", "", "2", "[[0, 1], [3, 4]]").contains("`header`"));
    assert!(reads("0\n0.5\n", "", "1", "[[0], [0.5]]").contains("`header`"));
    assert!(reads("400,410,420\n0.5,0.6,0.7\n", "", "3", "[[400, 410, 420], [0.5, 0.6, 0.7]]").contains("`header`"));
    assert_eq!(reads("NA,NA\n1,2\n", "", "2", "[[null, null], [1, 2]]"), "");
}

#[test]
fn remarks_and_rows_that_are_commented_out_are_passed_over() {
    let files = [
        "0.5 1 # inlet\n1.5 2\n2.5 3\n",
        "0.5 1 #inlet 2\n1.5 2\n2.5 3\n",
        "0.5,1 # inlet, left\n1.5,2\n2.5,3,# outlet\n",
        "0.5\t1\n#1.0\t99\n1.5\t2\n# 2.0\t99\n2.5\t3\n",
        "#0.1,99\n0.5,1\n1.5,2\n2.5,3\n##9,9\n",
    ];
    for file in files {
        assert_eq!(reads(file, "", "2", "[[0.5, 1], [1.5, 2], [2.5, 3]]"), "", "{file}");
    }
    for file in
        ["0.5 1 inlet\n1.5 2\n2.5 3\n", "0.5 1 at the inlet\n1.5 2\n2.5 3\n", "0.5,1,2 m,left,top\n1.5,2,3\n2.5,3,4\n"]
    {
        Folder::new().write("a.csv", file).run(r#"read_table("a.csv")"#).fails(&["line 1", "`skip`"]);
    }
    assert_eq!(reads("id,x\n#1,5\n#2,6\n", "", "id/x", r##"[["#1", 5], ["#2", 6]]"##), "");
    assert_eq!(reads("x,y\n1,5\n####,6\n", "", "x/y", r#####"[[1, 5], ["####", 6]]"#####), "");
    assert!(reads("id,x\na,5\n#b,6\n", "", "id/x", r#"[["a", 5]]"#).contains("line 3 starts with `#`"));
    assert_eq!(reads("id,x\na,5\n#b,6\n", "comments: false", "id/x", r##"[["a", 5], ["#b", 6]]"##), "");
    assert_eq!(reads("id,x\na,5\n#2,6\n", "comments: true", "id/x", r#"[["a", 5]]"#), "");
}

#[test]
fn an_empty_row_is_kept_or_left_out_with_a_word() {
    let (file, all) = ("u,v\n1.5,1\n,\n2.5,2\n", "[[1.5, 1], [null, null], [2.5, 2]]");
    assert!(reads(file, "", "u/v", all).contains("`empty_rows`"));
    assert_eq!(reads(file, "empty_rows: true", "u/v", all), "");
    assert_eq!(reads(file, "empty_rows: false", "u/v", "[[1.5, 1], [2.5, 2]]"), "");
    assert_eq!(reads("u\n1.5\n\"\"\n2.5\n", "", "u", "[[1.5], [null], [2.5]]"), "");
    assert!(reads("u\n1.5\n\n2.5\n\n", "", "u", "[[1.5], [2.5]]").contains("line 3 has no values"));
    let run = Folder::new().write("a.csv", file).run(r#"assert(read_csv("a.csv").len == 2)"#).ok();
    assert!(run.err.contains("line 3 has no values and is left out"));
}

#[test]
fn totals_are_never_data_without_a_word() {
    let rows = "name,x,y\na,1.5,2\nb,2.5,3\nc,3,5\n";
    let points = |end: &str, options: &str, count: usize| {
        let code = format!(r#"assert(read_csv("a.csv", #{{ x: "x", y: "y", {options} }}).len == {count})"#);
        Folder::new().write("a.csv", format!("{rows}{end}")).run(&code).ok().err
    };
    for end in ["Total,7,10\n", "Grand total:,7,10\nMean,2.33,3.33\n", ",,\nSUM,7,10\n"] {
        assert!(points(end, "", 3).contains("is left out; the option `footer`"), "{end}");
    }
    for end in [",7,10\n", "Total,8,11\n", "Insgesamt,7,10\n"] {
        assert!(points(end, "", 4).contains("`footer: 1`"), "{end}");
        assert_eq!([points(end, "footer: 1", 3), points(end, "footer: 0", 4)], ["", ""]);
    }
    assert!(points("Subtotal,7,10\nd,1,1\n", "", 5).contains("line 5 seems to hold totals"));
    assert_eq!(points("d,7,11\n", "", 4), "");
}

#[test]
fn only_formulas_and_numbers_get_an_apostrophe() {
    let folder = Folder::new();
    let code = r##"table(#{ a: ["none", "true", "#3", " x", "a; b", "=1", "-", "007", ()], b: [1, 2, 3, 4, 5, 6, 7, 8, ()] }).save("a.csv")"##;
    folder.run(code).ok();
    let expected = "a,b\n\"none\",1\n\"true\",2\n\"#3\",3\n\" x\",4\n\"a; b\",5\n'=1,6\n'-,7\n'007,8\nNA,NA\n";
    assert_eq!(folder.text("a.csv"), expected);
}

#[test]
fn a_file_that_is_no_text_is_named() {
    for (start, name) in [(&b"PK\x03\x04\x14\0"[..], "Excel"), (b"\x89HDF\r\n", "HDF5"), (b"\x1f\x8b\x08", "gzip")] {
        Folder::new().write("a.csv", start).run(r#"read_table("a.csv")"#).fails(&["a.csv", name]);
    }
}

#[test]
fn labels_that_look_like_numbers_get_a_warning_and_can_stay_text() {
    let folder = Folder::new();
    folder.write("a.csv", "id,u\n\"7\",1\n\"007\",2\n,3\n1.10,4\n");
    assert!(folder.run(r#"read_table("a.csv");"#).ok().err.contains("\"007\" in the column `id` is read as a number"));
    let kept = folder.run(r#"assert(read_table("a.csv", #{ text: "id" }).id == ["7", "007", (), "1.10"]);"#).ok();
    assert_eq!(kept.err, "");
    folder.run(r#"read_table("a.csv", #{ text: "name" })"#).fails(&["`name`", "id, u"]);
}

#[test]
fn a_column_that_is_both_input_and_target_gets_a_warning() {
    let folder = Folder::new();
    folder.write("a.csv", "t,u,v\n1,2,3\n4,5,7\n");
    assert!(folder.run(r#"read_csv("a.csv", #{ x: [0, 1], y: [1, 2] });"#).ok().err.contains("`u` is in both"));
}
