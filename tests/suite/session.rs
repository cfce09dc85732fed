//! The public Rust interface.

use std::sync::atomic::Ordering;

use egp::{Device, Options, Session};

#[test]
fn definitions_outlive_their_input_and_errors() {
    let folder = crate::support::Folder::new();
    let mut options = Options::default();
    (options.threads, options.seed, options.device, options.args) =
        (1, 7, Device::Cpu, vec![folder.path("lib").display().to_string()]);
    let mut session = Session::with_options(&options).unwrap();
    folder.write("lib.rhai", "fn three() { 3 }").write("main.rhai", "import \"lib\" as lib; let early = 1;");
    assert!(session.run_file(folder.path("main.rhai")).unwrap().is_unit());
    std::fs::remove_file(folder.path("lib.rhai")).unwrap();
    session.eval("fn twice(a) { 2 * a }\nfn broken() { zeros(-1) }").unwrap();
    session.eval("let f = |x| twice(x); let k = kernel(#{}, |x, y, p| f.call(lib::three()));").unwrap();
    let error = session.eval("let late = 2; { let inner = 0; broken() }").unwrap_err();
    assert!(
        error.line() == Some(2) && error.message().starts_with("zeros") && error.to_string().contains("fn broken()"),
        "{error}"
    );
    assert_eq!(session.eval("k.gram([0]) + early + late").unwrap().to_rows(), Some(vec![vec![9.0]]));
    assert_eq!(session.eval("ans[0][0] == 9").unwrap().as_bool(), Some(true));
    assert_eq!(session.eval("#{ a: eye(1) }").unwrap().to_json().unwrap(), r#"{"a":[[1.0]]}"#);
    assert_eq!(session.eval("lib::three()").unwrap().as_f64(), Some(3.0));
}

#[test]
fn an_interrupt_cannot_be_caught_and_loses_nothing() {
    let mut session = Session::new().unwrap();
    let flag = session.interrupt_flag();
    session.eval("let kept = 5;").unwrap();
    std::thread::scope(|scope| {
        let running = scope.spawn(|| session.eval("loop { try { sleep(100) } catch { } }").unwrap_err());
        while !running.is_finished() {
            flag.store(true, Ordering::Relaxed);
            std::thread::yield_now();
        }
        assert!(running.join().unwrap().is_interrupt());
    });
    assert_eq!(session.eval("kept").unwrap().as_f64(), Some(5.0));
}
