//! What a Rust notebook under evcxr asks of egp.

use std::any::Any;
use std::env::consts::DLL_EXTENSION;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::{EGP, Folder, Run, project};

/// It evaluates some code in the session that the cells hand on, and gives the text of the value before.
/// Without code, it ends the session.
type Cell = fn(&mut Option<Box<dyn Any>>, Option<&str>) -> String;

const CELL: &str = r#"
type Variables = (egp::Session, Option<egp::Value>);

#[unsafe(no_mangle)]
pub fn cell(kept: &mut Option<Box<dyn std::any::Any>>, code: Option<&str>) -> String {
    let start = || (egp::Session::new().unwrap(), None);
    let (mut session, last) = kept.take().map_or_else(start, |kept| *kept.downcast::<Variables>().unwrap());
    if let Some(code) = code {
        let value = session.eval(code).ok();
        *kept = Some(Box::new((session, value)));
    }
    last.clone().map_or("no value".into(), |value| {
        drop((value.to_rows(), value.to_json(), value.as_f64()));
        value.to_string()
    })
}"#;

/// evcxr makes each cell a shared library with its own copy of egp, and never unloads it.
fn two_cells(folder: &Folder) -> [Cell; 2] {
    let dependencies = Path::new(EGP).with_file_name("deps");
    let [first, second] = ["first", "second"].map(|name| folder.path(name).with_extension(DLL_EXTENSION));
    let mut rustc = Command::new("rustc");
    rustc.arg(folder.write("cell.rs", CELL).path("cell.rs")).args(["--edition=2024", "--crate-type=cdylib"]);
    rustc.arg(format!("--extern=egp={}", dependencies.join("libegp.rlib").display()));
    Run::from(rustc.arg("-L").arg(&dependencies).arg("-o").arg(&first).output().unwrap()).ok();
    std::fs::copy(&first, &second).unwrap();
    // SAFETY: the library is `CELL`, whose function has this type, and it stays loaded.
    [first, second].map(|path| unsafe {
        *Box::leak(Box::new(libloading::Library::new(path).unwrap())).get::<Cell>("cell").unwrap()
    })
}

#[test]
fn a_session_and_its_values_work_in_later_cells() {
    let folder = Folder::new();
    let ([first, second], mut session) = (two_cells(&folder), None);
    first(&mut session, Some("fn twice(a) { 2 * a } let k = rbf(#{ variance: 3 }); [|a| a, Fn(`twice`)]"));
    assert!(second(&mut session, Some("twice(k.gram(zeros(300, 2))[299][0]) == 6")).starts_with('['));
    assert_eq!(first(&mut session, Some("zeros(-1)")), "true");
    assert_eq!(second(&mut session, Some("k.params.variance == 3")), "no value");
    assert_eq!(second(&mut session, None), "true");
}

#[test]
fn figures_are_images_and_tables_are_escaped() {
    let folder = Folder::new();
    let code = r#"show(scatter([[1, 2]])); show(table(#{ a: ["<b>\nEVCXR_END_CONTENT\n"] }))"#;
    let run =
        Run::from(folder.command(&["-e", code]).env("EVCXR_IS_RUNTIME", "1").stdin(Stdio::null()).output().unwrap())
            .ok();
    let lines: Vec<&str> = run.out.lines().collect();
    assert_eq!(
        [lines[0], lines[2], lines[3], lines[5]],
        ["EVCXR_BEGIN_CONTENT image/png", "EVCXR_END_CONTENT", "EVCXR_BEGIN_CONTENT text/html", "EVCXR_END_CONTENT"]
    );
    assert!(lines.len() == 6 && lines[1].starts_with("iVBORw0KGgo") && lines[4].contains("<td>&#60;b&#62;"));
}

/// The cells are those of `docs/notebooks.md`. The first builds egp, which takes minutes even without optimisation.
#[test]
#[ignore = "needs evcxr_jupyter, and jupyter-execute from nbclient"]
fn a_session_draws_under_the_real_evcxr() {
    let folder = Folder::new();
    let run = |program: &str, args: &[&str]| {
        let mut command = Command::new(program);
        command.args(args).current_dir(folder.path("")).env("JUPYTER_PATH", folder.path("jupyter"));
        Run::from(command.output().expect(program)).ok()
    };
    let cells = [
        format!(":opt 0\n:dep egp = {{ path = {:?} }}\nlet mut egp: egp::Session = egp::Session::new()?;", project("")),
        r#"egp.eval("let k = rbf(#{ variance: 3 });")?;"#.into(),
        r#"egp.eval("scatter(k.gram([0, 1]))")?"#.into(),
        r#"egp.eval("table(#{ variance: [k.params.variance] })")?"#.into(),
    ];
    let cell =
        |code| json!({ "cell_type": "code", "source": code, "metadata": {}, "outputs": [], "execution_count": null });
    let notebook = json!({ "cells": cells.map(cell), "metadata": {}, "nbformat": 4, "nbformat_minor": 4 });
    folder.write("cells.ipynb", notebook.to_string());
    run("evcxr_jupyter", &["--install"]);
    run("jupyter-execute", &["--kernel_name=rust", "--startup_timeout=600", "--inplace", "cells.ipynb"]);
    let executed: serde_json::Value = serde_json::from_slice(&folder.read("cells.ipynb")).unwrap();
    let shown = |cell: usize, kind: &str| {
        let outputs = executed["cells"][cell]["outputs"].as_array().unwrap();
        outputs.iter().map(|output| output["data"][kind].to_string()).collect::<String>()
    };
    assert!(shown(2, "image/png").contains("iVBORw0KGgo") && shown(3, "text/html").contains(">3"), "{executed}");
}
