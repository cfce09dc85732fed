//! No script and no file makes egp panic, overflow its stack or allocate without bound.

use crate::support::{Folder, check, project, refused};

/// A seeded xorshift generator.
struct Dice(u64);

impl Dice {
    fn below(&mut self, n: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % n as u64) as usize
    }

    /// A few cuts, repeats, flipped bits and insertions.
    fn mutated(&mut self, bytes: &[u8]) -> Vec<u8> {
        const PIECES: [&str; 16] = [
            "\n",
            "\"",
            "'",
            ",",
            ";",
            "=",
            ":",
            "é",
            "−",
            "#",
            "[",
            "\t",
            " ",
            "9999999999999999999",
            "nan",
            "-1e999",
        ];
        let mut bytes = bytes.to_vec();
        for _ in 0..=self.below(3) {
            let at = self.below(bytes.len() + 1);
            let end = bytes.len().min(at + self.below(12));
            match self.below(5) {
                0 => bytes.truncate(at),
                1 => drop(bytes.drain(at..end)),
                2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
                3 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << self.below(8)),
                _ => drop(bytes.splice(at..at, PIECES[self.below(PIECES.len())].bytes())),
            }
        }
        bytes
    }
}

/// `EGP_FUZZ_CASES` makes it a longer run.
#[test]
fn mutated_files_are_read_or_refused() {
    let cases = std::env::var("EGP_FUZZ_CASES").map_or(400, |count| count.parse().unwrap());
    let folder = Folder::new();
    folder.run(r#"for name in ["t.parquet", "t.arrow"] { table(#{ a: [1.5, 2], b: ["x", "y"] }).save(name) }"#).ok();
    let xyz = "2\nProperties=species:S:1:pos:R:3:q:R:1 mu=\"1 2 3\" a={1, 2} Lattice=\"1 0 0\" e 1.0D-3\nH 0 0 0 1\nF 0 0 1.5 -1\n".repeat(2);
    let samples = [
        (r#"read_xyz(name, #{ target: ["mu", "q"] })"#, xyz.into_bytes()),
        ("read_table(name)", "Title\nx;y;name\n1,5;2;\"a;b\"\n1.000,5;-3;é\n".into()),
        ("read_csv(name)", "# x y\n1.0 2.0-100\n3 4\n".into()),
        ("read_json(name)", r#"{"a": [1, 2.5e3, {"b": null}]}"#.into()),
        (r#"read_npz(name, #{ x: "f8", y: "fortran" })"#, std::fs::read(project("tests/samples/plain.npz")).unwrap()),
        ("read_parquet(name, #{ x: 0 })", folder.read("t.parquet")),
        ("read_arrow(name, #{ x: 0 })", folder.read("t.arrow")),
    ];
    for (read, sample) in samples {
        let mut dice = Dice(0x5eed);
        for k in 0..cases {
            folder.write(&format!("case{k}"), dice.mutated(&sample));
        }
        let script = format!(
            "let refused = 0;
            for k in 0..{cases} {{
                let name = `case${{k}}`;
                try {{ `${{{read}}}` }} catch (error) {{ assert(error.contains(name), error); refused += 1; }}
            }}
            assert(0 < refused && refused < {cases});"
        );
        folder.run(&script).ok();
    }
}

#[test]
fn every_function_survives_every_kind_of_argument() {
    let interface = std::fs::read_to_string(project("tests/samples/interface-2.txt")).unwrap();
    let calls = interface
        .lines()
        .filter_map(|line| line.strip_prefix("call ")?.split_once(' '))
        .filter(|(_, rest)| rest.parse::<usize>().is_ok());
    let calls: Vec<String> =
        calls.map(|(name, count)| format!("[{:?}, {count}]", name.rsplit('.').next().unwrap())).collect();
    assert!(calls.len() > 200);
    let script = format!(
        r#"let d = dataset([[1, 2], [2, 1], [0, 3]], [[1, 0], [0, 1], [1, 1]]);
        let post = gp(rbf()).condition(d);
        let values = [
            0, 1, -1, 3, 0.5, 0 / 0, 1e300, 4000000000, (), "", "x", [], [[]], [1, 2], [[1, 2], [3]], zeros(0, 2), zeros(2, 0), d.x, 0..2, #{{}}, |x| x, |x, y, p| x,
            d, rbf(), gp(rbf()), post, post.predict(d), so2(), cyclic(2), polar_section(), pivoted(2), vfe(), table(#{{ x: [1, 2] }}), table([]), scatter(d.x),
        ];
        for entry in [{}] {{
            if entry[0] == "sleep" {{ continue; }}
            for trial in 0..[1, values.len, 300, 300, 300][entry[1]] {{
                let f = Fn(entry[0]);
                for pick in uniform(entry[1], #{{ high: values.len }}) {{ f = f.curry(values[if entry[1] == 1 {{ trial }} else {{ to_int(pick) }}]); }}
                try {{ `${{f.call()}}` }} catch {{ }}
            }}
        }}"#,
        calls.join(", ")
    );
    let folder = Folder::new();
    crate::support::Run::from(
        folder.write("all.rhai", script).command(&["all.rhai"]).env("EGP_MEMORY_GB", "0.2").output().unwrap(),
    )
    .ok();
}

#[test]
fn bad_numbers_and_shapes_are_placed() {
    check(
        r#"fails(|| dataset([[1, 2], [3, 0 / 0]], [1, 2]), "NaN in row 1, column 1");
        fails(|| dataset([1, 2], [1, inf]), "`y`");
        fails(|| dataset([1, 2, 3], [[1, 2, 3]]), "transposing");
        fails(|| dataset([], []), "no points");
        fails(|| dataset([[1, 2], [3]], [1, 2]), "entry 1");
        let post = gp(rbf()).condition(dataset([[1, 2]], [3]));
        fails(|| post.predict([[1, 2, 3]]), "2 coordinates");
        fails(|| rmse(post.predict([[1, 2]]), [1, 2]), "1 x 1");
        fails(|| gp(rbf()).fit(dataset([1, 2])), "target");
        fails(|| gp(rbf(), #{ noise: -1 }), "negative");
        fails(|| kernel(#{}, |x, y, p| log(dot(x, y))).gram([1, -1]), "between the points");"#,
    );
}

#[test]
fn limits_are_met_with_an_error() {
    refused("fn f(n) { f(n + 1) } f(0)", &["500 deep"]);
    refused(&format!("{}1{}", "(".repeat(50_000), ")".repeat(50_000)), &["1,000 deep"]);
    refused(&["1"; 20_000].join("\n+"), &["1,000 deep"]);
    refused("zeros(1000000, 1000000)", &["8.0 TB"]);
    refused("let a = []; a.pad(100000000000000, 0)", &["memory"]);
    refused("let k = rbf(); loop { k = k + k }", &["at most 1000"]);
    refused("let a = []; for i in 0..300 { a = [a] } json(a)", &["nest"]);
    refused("sweep(#{ a: 0..2000, b: 0..2000 }, |job| #{})", &["1000000 jobs"]);
    Folder::new()
        .write("deep.json", "[".repeat(100_000))
        .run("read_json(\"deep.json\")")
        .fails(&["deep.json", "nest 128 deep"]);
}

#[test]
fn a_long_chain_of_closures_is_dropped() {
    check("let f = |x| x; for i in 0..200000 { let g = f; f = |x| g.call(x); }");
}
