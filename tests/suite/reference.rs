//! The cases of `tests/reference`, whose values come from an independent dense implementation.

use serde_json::Value;

use crate::support::{Folder, Run, project};

fn pairs(got: &Value, expected: &Value) -> Vec<(f64, f64)> {
    match expected {
        Value::Object(map) => map.iter().flat_map(|(key, expected)| pairs(&got[key], expected)).collect(),
        Value::Array(items) => {
            assert_eq!(got.as_array().map(Vec::len), Some(items.len()));
            items.iter().enumerate().flat_map(|(k, expected)| pairs(&got[k], expected)).collect()
        }
        _ => vec![(got.as_f64().unwrap_or(f64::NAN), expected.as_f64().unwrap())],
    }
}

fn run_all(simd: &str) {
    run_cases("", 35, simd);
    // `make_atomwise.py` writes these.
    run_cases("atomwise_", 4, simd);
}

/// `prefix` is that of the files with the inputs and the expected values.
fn run_cases(prefix: &str, count: usize, simd: &str) {
    let file = |name: &str| project(&format!("tests/reference/{prefix}{name}.json"));
    let cases: Value = serde_json::from_slice(&std::fs::read(file("expected")).unwrap()).unwrap();
    assert_eq!(cases.as_object().unwrap().len(), count);
    for (name, case) in cases.as_object().unwrap() {
        let (script, inputs) = (project(&format!("tests/reference/cases/{name}.rhai")), file("inputs"));
        let run =
            Run::from(Folder::new().command(&[]).arg(script).arg(inputs).env("EGP_SIMD", simd).output().unwrap()).ok();
        let got: Value = serde_json::from_str(&run.out).unwrap();
        for (key, expected) in case["values"].as_object().unwrap() {
            let pairs = pairs(&got[key], expected);
            let allowed =
                case["tolerance"].as_f64().unwrap() * pairs.iter().map(|pair| pair.1.abs()).fold(0.0, f64::max);
            for (got, expected) in pairs {
                assert!((got - expected).abs() <= allowed, "{name}, {key}: {got} for {expected}");
            }
        }
    }
}

#[test]
fn with_the_best_instruction_set() {
    run_all("");
}

#[test]
fn with_avx2() {
    run_all("avx2");
}

#[test]
fn with_portable_code() {
    run_all("portable");
}
