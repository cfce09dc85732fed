//! Running egp in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub const EGP: &str = env!("CARGO_BIN_EXE_egp");

/// `close` compares relative to the largest expected entry, and `fails` expects an error with some text.
const HELPERS: &str = r#"
fn gap(a, b) { max(abs(vector(a) - vector(b))) }
fn close(got, expected, tolerance, what) {
    let error = gap(got, expected) / max(max(abs(vector(expected))), 1e-300);
    assert(error <= tolerance, `${what}: off by ${error}`);
}
fn close(got, expected, tolerance) { close(got, expected, tolerance, "a value") }
fn fails(work, text) {
    let message = ();
    try { work.call(); } catch (error) { message = `${error}`; }
    assert(message != () && message.contains(text), `expected an error with "${text}", and got: ${message}`);
}"#;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files of one of the project's folders that have this ending.
pub fn files(folder: &str, ending: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(project(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> = all.filter(|path| path.extension().is_some_and(|own| own == ending)).collect();
    assert!(!found.is_empty(), "{folder} has no .{ending} files");
    found.sort();
    found
}

pub struct Folder(tempfile::TempDir);

pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: output.status.code(), out, err }
    }
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.out, self.err);
        self
    }

    /// It must have ended with an error of egp's that has all these texts.
    #[track_caller]
    pub fn fails(self, texts: &[&str]) {
        assert!(
            self.code == Some(1) && !self.err.contains("a fault in egp"),
            "{:?}: {}{}",
            self.code,
            self.out,
            self.err
        );
        texts.iter().for_each(|text| assert!(self.err.contains(text), "`{text}` is missing from:\n{}", self.err));
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(EGP);
        command.env_remove("RUST_BACKTRACE");
        command.args(args).current_dir(&self.0).env("XDG_DATA_HOME", self.0.path());
        command
    }

    pub fn egp(&self, args: &[&str]) -> Run {
        self.command(args).output().unwrap().into()
    }

    /// Runs a script that may use the helpers.
    pub fn run(&self, code: &str) -> Run {
        self.write("test.rhai", format!("{code}\n;{HELPERS}")).egp(&["--device=cpu", "test.rhai"])
    }
}

/// Runs a script that must succeed.
#[track_caller]
pub fn check(code: &str) -> Run {
    Folder::new().run(code).ok()
}

#[track_caller]
pub fn refused(code: &str, texts: &[&str]) {
    Folder::new().run(code).fails(texts);
}

/// Waits for something that another process does. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually(what: impl Fn() -> String, mut holds: impl FnMut() -> bool) {
    let started = std::time::Instant::now();
    while !holds() {
        assert!(started.elapsed().as_secs() < 60, "waited in vain for {}", what());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}

/// A command that runs a program on some ranks, in a folder.
pub fn mpirun(folder: &Folder, ranks: usize, program: &[&str]) -> Command {
    let mut command = Command::new("mpirun");
    command.args(["--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-n", &ranks.to_string()]);
    // The ranks talk through shared memory, and their launcher through loopback.
    command.args(["--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]);
    command.args(program).current_dir(folder.path("")).stdin(Stdio::null());
    command
}
