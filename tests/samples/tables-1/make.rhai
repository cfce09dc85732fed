// The first release ran this, and then sweep.rhai beside ../python/types.parquet.
let t = table(#{
    mixed: [1, 2.5, "none", true, (), 9007199254740993],
    text: ["=1+1", "007", "#3", " padded", "'true", "a,\"b\"\nc"],
    list: ["[1 2]", "[1.0, 2.0]", "nan", "-", "run 1", "a; b"],
    real: [0.1, -0.0, 1e300, 1, 2, 3.0],
});
for ending in ["csv", "tsv", "parquet"] { t.save(`table.${ending}`); }
