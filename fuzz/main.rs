//! Fuzz targets for the parsers that egp has of its own. `fuzz/run` builds and starts them.
//!
//! The engine's modules are compiled into this program a second time, because they are private, and so that only
//! they are instrumented.

#![no_main]
#![allow(dead_code, unused_imports, unused_macros)]

#[path = "../src/backend/mod.rs"]
mod backend;
#[path = "../src/data/mod.rs"]
mod data;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/expr/mod.rs"]
mod expr;
#[path = "../src/files/mod.rs"]
mod files;
#[path = "../src/linalg/mod.rs"]
mod linalg;
#[path = "../src/observation/mod.rs"]
mod observation;
#[path = "../src/runtime/mod.rs"]
mod runtime;
#[path = "../src/structure/mod.rs"]
mod structure;
#[path = "../src/text.rs"]
mod text;

use std::path::Path;
use std::sync::LazyLock;

use files::{Table, csv, json, numpy, xyz};

/// The first byte of a case chooses among the options of the reader, and the rest is the file.
type Target = fn(u8, &Path);

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let targets: [(&str, Target); 4] = [("csv", delimited), ("xyz", molecules), ("numpy", arrays), ("json", values)];
    text::look_up("target", &std::env::var("EGP_FUZZ_TARGET").unwrap_or_default(), &targets).unwrap()
});

libfuzzer_sys::fuzz_target!(|case: &[u8]| {
    if let [choice, file @ ..] = case {
        let path = std::env::temp_dir().join(format!("egp-fuzz-{}", std::process::id()));
        std::fs::write(&path, file).unwrap();
        TARGET(*choice, &path);
        std::fs::remove_file(path).unwrap();
    }
});

/// A table that was read must also come back the same from a file that egp writes.
fn delimited(choice: u8, path: &Path) {
    let mut dialect = csv::Dialect { for_dataset: choice & 1 == 1, ..Default::default() };
    match choice >> 4 {
        8 => dialect.delimiter = Some([' ', ',', '#', '\r'][usize::from(choice >> 1 & 3)]),
        9 => dialect.decimal = Some(','),
        10 => dialect.header = Some(choice & 2 == 0),
        11 => dialect.comments = Some(choice & 2 == 0),
        12 => dialect.empty_rows = Some(choice & 2 == 0),
        13 => (dialect.skip, dialect.footer) = (1, Some(1)),
        _ => {}
    }
    let Ok(table) = csv::read(path, &dialect) else { return };
    csv::write(path, &table, if choice & 8 == 0 { ',' } else { '\t' }).unwrap();
    let contents = |table: &Table| format!("{:?} {:?}", table.names(), table.records().collect::<Vec<_>>());
    assert_eq!(contents(&csv::read(path, &csv::Dialect::default()).unwrap()), contents(&table));
}

fn molecules(choice: u8, path: &Path) {
    let keys = ["mu", "comment", "columns", "atoms:q"];
    let mut request = xyz::Request::default();
    request.targets.extend(keys.get(usize::from(choice % 5)).map(|key| key.to_string()));
    request.composition = (choice & 64 != 0).then_some(xyz::Composition::Frame(1));
    request.x_column = (choice & 128 != 0).then_some(2);
    if choice & 32 == 0 {
        drop(xyz::read(path, request));
    } else {
        drop(xyz::for_each_batch(path, &request, |_, _| Ok(())));
    }
}

fn arrays(_: u8, path: &Path) {
    let Ok(mut archive) = numpy::Archive::open(path) else { return };
    for name in archive.names.clone() {
        drop(archive.array(&name));
    }
}

fn values(_: u8, path: &Path) {
    drop(json::read(path));
}
