//! The public Rust interface.

use std::sync::atomic::Ordering;

use egp::{Data, Device, Event, Options, Session};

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

#[test]
fn data_and_objects_pass_in_and_out() {
    let (sender, events) = std::sync::mpsc::channel();
    let mut session = Session::with_listener(&Options::default(), move |event| drop(sender.send(event))).unwrap();
    session.set("m", Data::Matrix { rows: 2, cols: 3, entries: vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0] }).unwrap();
    let group = Session::new().unwrap().eval("so2()").unwrap();
    assert_eq!(group.object_type(), Some("group"));
    let variables = [("g", Data::Object(group)), ("options", Data::Map(vec![("row".into(), Data::Integer(1))]))];
    let value = session.eval_with("let own = m[options.row]; [own, type_of(g), ()]", variables).unwrap();
    assert_eq!(format!("{:?}", value.to_data().unwrap()), r#"Array([Vector([4.0, 5.0, 6.0]), Text("group"), Unit])"#);
    assert!(["own", "g", "ans"].iter().all(|name| session.get(name).is_none()) && session.get("m").is_some());
    assert!(session.set("two words", Data::Unit).is_err());
    assert!(session.set("m", Data::Matrix { rows: 2, cols: 2, entries: Vec::new() }).is_err());

    session.eval("print(1); note(2); warn(3); show(table(#{ a: [4] }))").unwrap();
    let events: Vec<Event> = events.try_iter().collect();
    let [Event::Print(a), Event::Note(b), Event::Warning(c), Event::Show(table)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!([a, b, c], ["1", "2", "3"]);
    assert_eq!(table.to_media().unwrap().unwrap().0, "text/html");
}
