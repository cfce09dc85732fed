//! The real binary in a pseudo-terminal, read through a terminal emulator.

use std::io::{Read, Write};
use std::process::Stdio;
use std::sync::{Arc, Mutex};

use portable_pty::{Child, CommandBuilder, PtySize, native_pty_system};

use crate::support::{EGP, Folder, Run, eventually};

struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    keyboard: Arc<Mutex<Box<dyn Write + Send>>>,
    /// The screen, and all that was written to it.
    display: Arc<Mutex<(vt100::Parser, Vec<u8>)>>,
}

impl Terminal {
    /// `attributes` is its answer when it is asked what it can do.
    fn new(folder: &Folder, args: &[&str], variables: &[(&str, &str)], attributes: &'static str) -> Self {
        let pair = native_pty_system().openpty(PtySize { rows: 200, cols: 100, ..PtySize::default() }).unwrap();
        let mut command = CommandBuilder::new(EGP);
        command.env_clear();
        command.args(args);
        command.cwd(folder.path(""));
        command.env("XDG_DATA_HOME", folder.path(""));
        [("TERM", "xterm-256color")].iter().chain(variables).for_each(|(name, value)| command.env(name, value));
        let (child, mut output) = (pair.slave.spawn_command(command).unwrap(), pair.master.try_clone_reader().unwrap());
        let (keyboard, display) = (
            Arc::new(Mutex::new(pair.master.take_writer().unwrap())),
            Arc::new(Mutex::new((vt100::Parser::new(200.try_into().unwrap(), 100.try_into().unwrap(), 0), Vec::new()))),
        );
        let terminal = Self { child, keyboard: keyboard.clone(), display: display.clone() };
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                let (parser, written) = &mut *display.lock().unwrap();
                for &byte in &buffer[..length] {
                    parser.process(&[byte]);
                    written.push(byte);
                    let (row, column) = parser.screen().cursor_position();
                    if written.ends_with(b"\x1b[6n") {
                        drop(write!(keyboard.lock().unwrap(), "\x1b[{};{}R", row + 1, column + 1));
                    } else if written.ends_with(b"\x1b[c") {
                        drop(keyboard.lock().unwrap().write_all(format!("\x1b[?{attributes}c").as_bytes()));
                    }
                }
            }
        });
        terminal.ends_with("egp>");
        terminal
    }

    fn plain(folder: &Folder) -> Self {
        Self::new(folder, &[], &[], "62;22")
    }

    fn screen(&self) -> String {
        self.display
            .lock()
            .unwrap()
            .0
            .screen()
            .contents()
            .lines()
            .map(str::trim_end)
            .collect::<Vec<_>>()
            .join("\n")
            .trim_end()
            .into()
    }

    fn written(&self) -> String {
        String::from_utf8_lossy(&self.display.lock().unwrap().1).into()
    }

    fn press(&self, keys: &str) -> &Self {
        self.keyboard.lock().unwrap().write_all(keys.as_bytes()).unwrap();
        self
    }

    #[track_caller]
    fn ends_with(&self, text: &str) -> &Self {
        eventually(|| format!("`{text}` at the end of:\n{}", self.screen()), || self.screen().ends_with(text));
        self
    }

    /// Enters a line, and waits for the next prompt.
    #[track_caller]
    fn enter(&self, line: &str) -> &Self {
        self.press(line).ends_with(&line[line.len().saturating_sub(8)..]).press("\r").ends_with("\negp>")
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

#[test]
fn a_closure_over_several_lines_and_a_paste() {
    let folder = Folder::new();
    let terminal = Terminal::plain(&folder);
    terminal
        .press("let k = kernel(#{ s: 3 }, |x, y, p| {\r")
        .ends_with("...")
        .press("p.s + dot(x, y)\r")
        .ends_with("y)\n...")
        .enter("});");
    terminal.enter("k").ends_with("kernel\n  s = 3\negp>");
    terminal
        .press("\x1b[200~let a = k\n    .gram([2]);\na[0][0]\x1b[201~")
        .ends_with("a[0][0]")
        .press("\r")
        .ends_with("7.0\negp>");
    terminal.enter("ans + 1").ends_with("8.0\negp>");
    assert!(terminal.written().contains("\x1b[1;35mlet"), "keywords are not highlighted");
}

#[test]
fn completion_of_names_methods_and_options() {
    let folder = Folder::new();
    let terminal = Terminal::plain(&folder);
    terminal
        .press("let mine = matern5\t")
        .ends_with("matern52")
        .press("(#{ lengths\t")
        .ends_with("lengthscale")
        .enter(": 2 });");
    terminal
        .press("mine\t")
        .ends_with("mine")
        .press(".par\t")
        .ends_with("mine.params")
        .press("\r")
        .ends_with("variance: 1.0 }\negp>");
    terminal.enter("let options = #{ inner: #{ tolerance: 7 } };");
    terminal.press("options.inn\t").ends_with("options.inner").press(".tol\t").ends_with("tolerance").enter(";");
    // Only a kernel's own methods complete, and `gradient` and `group_by` are none.
    terminal.press("mine.gr\t").ends_with("mine.gram");
}

#[test]
fn a_chain_that_is_pasted_as_keys_is_one_input() {
    let folder = Folder::new();
    let terminal = Terminal::plain(&folder);
    terminal
        .press(
            "let post = gp(rbf())\r    .condition(dataset([1, 2], [3, 4]))\r\t.info\r// A remark\r6 * 7\rpost.method\r",
        )
        .ends_with("42\negp> post.method\nexact\negp>");
    assert!(!terminal.screen().contains("error"), "{}", terminal.screen());
}

#[test]
fn paths_complete_within_quotes_and_variables_are_listed() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("my data")).unwrap();
    let terminal = Terminal::plain(folder.write("my data/values.json", "[1, 2]"));
    terminal.enter("%vars").ends_with("there are no variables\negp>");
    terminal
        .press("let v = read_json(\"my\t")
        .ends_with("\"my data/")
        .press("v\t")
        .ends_with("values.json")
        .enter("\");");
    terminal.enter("let k = rbf(); fn twice(a) { 2 * a }").enter("%vars");
    terminal.ends_with("k      rbf\ntwice  fn(a)\nv      [1, 2]\negp>");
}

#[test]
fn errors_and_interrupts_lose_nothing() {
    let folder = Folder::new();
    let terminal = Terminal::plain(&folder);
    terminal.enter("let kept = 41;").enter("rbf(#{ varience: 1 })");
    assert!(terminal.screen().contains("did you mean `variance`?"));
    terminal.press("print(6 * 7); loop { }\r").ends_with("42").press("\x03").ends_with("\negp>");
    terminal.press("gp(rbf()).fit(bundled(\"nmf\").subset(900), #{ optimizer: adam(#{ steps: 1000000 }) })\r");
    eventually(|| terminal.screen(), || terminal.screen().contains("/1000000, "));
    terminal
        .press("\x03")
        .ends_with("\negp>")
        .press("half a line")
        .ends_with("line")
        .press("\x03")
        .ends_with("\negp>")
        .enter("kept + 2")
        .ends_with("43\negp>");
    assert_eq!(terminal.screen().matches("error: interrupted").count(), 2);
}

#[test]
fn history_is_kept_and_searched_and_good_lines_are_saved() {
    let folder = Folder::new();
    let first = Terminal::plain(&folder);
    first
        .enter("let a = 123456")
        .enter("nonsense")
        .enter("%time a + 1")
        .enter("print(ans) // Done.")
        .enter("%save good.rhai")
        .enter("?rbf");
    assert!(first.screen().contains("time: ") && first.screen().contains("rbf(#{ lengthscale, variance })"));
    drop(first);
    assert_eq!(folder.egp(&["good.rhai"]).ok().out, "123457\n");
    let second = Terminal::new(&folder, &["-i", "good.rhai"], &[], "62");
    second.enter("a").ends_with("123456\negp>").press("\x12nons").ends_with("nonsense");
}

#[test]
fn plots_take_the_terminals_protocol() {
    let drawn = |variables: &[(&str, &str)], attributes| {
        let folder = Folder::new();
        let terminal = Terminal::new(&folder, &[], variables, attributes);
        terminal.enter("lines([0, 1], [0, 50], #{ title: \"Rise\" })");
        (terminal.written(), terminal.screen())
    };
    assert!(drawn(&[("TERM", "xterm-kitty")], "62").0.contains("\x1b_Ga=T,f=100,q=2,c=72,m=1;iVBORw0KGgo"));
    assert!(drawn(&[("LC_TERMINAL", "iTerm2")], "62").0.contains("\x1b]1337;File=inline=1;"));
    let in_vscode = [("LC_TERMINAL", "iTerm2"), ("TERM_PROGRAM", "vscode")];
    assert!(drawn(&in_vscode, "62;22").1.contains('⠔') && drawn(&in_vscode, "62;4").0.contains("\x1bP"));
    assert!(drawn(&[], "62;4;22").0.contains("\x1bP"));
    for (written, screen) in [drawn(&[], "62;22"), drawn(&[("TMUX", "1"), ("LC_TERMINAL", "iTerm2")], "62;4")] {
        assert!(
            screen.contains("  Rise\n")
                && screen.contains("50")
                && screen.contains('⠔')
                && written.contains("\x1b[38;5;"),
            "{screen}"
        );
    }
    let uncoloured = drawn(&[("NO_COLOR", "1")], "62").0;
    assert!(uncoloured.contains('⠔') && !uncoloured.contains("\x1b[38;") && !uncoloured.contains("\x1b[32m"));
}

#[test]
fn piped_input_goes_on_after_an_error() {
    let mut child = Folder::new()
        .command(&[])
        .current_dir(std::env::temp_dir())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(b"let a = 1\n  + 2\nfn f(x) {\n  x * 2\n}\nnonsense\nf(a)\nif a > 5 { 1 }\nelse { 2 }\n[1,")
        .unwrap();
    let run = Run::from(child.wait_with_output().unwrap());
    assert_eq!(run.out, "6\n2\n");
    run.fails(&["nonsense", "syntax"]);
}
