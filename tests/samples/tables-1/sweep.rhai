let tables = ["table.csv", "table.tsv", "table.parquet", "types.parquet"].map(|name| read_table(name));
let t = tables[0];
tables += [t.sort("mixed"), t.group_by("mixed"), t.join(table(#{ other: [1, "a"] })), t.select(["real", "real"])];
sweep(#{ i: 0 }, |job| { print("ran"); #{ rows: tables[job.i].len } }, #{ dir: "results" });
write_json("tables.json", tables);
