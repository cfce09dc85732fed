//! The unchanged program on the stand-ins for NVIDIA's libraries, which `tests/stand_ins` describes.

mod agreement;
mod choices;
mod failures;
mod traffic;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::local_kernels::STRUCTURES;
use crate::support::{Folder, Run, project};

pub const ALL: [&str; 4] = ["libcuda.so.1", "libnvrtc.so.12", "libcublas.so.12", "libcusolver.so.11"];

/// The folder of the libraries and of the kernels that they have compiled.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let (sources, built) = (project("tests/stand_ins"), Path::new(env!("CARGO_TARGET_TMPDIR")).join("stand_ins"));
    // Kernels are kept from run to run, under the text that they are compiled with.
    let header = std::fs::read(sources.join("kernel.h")).unwrap();
    if std::fs::read(built.join("kernel.h")).ok().as_ref() != Some(&header) {
        drop(std::fs::remove_dir_all(&built));
        std::fs::create_dir_all(&built).and_then(|()| std::fs::write(built.join("kernel.h"), header)).unwrap();
    }
    let names = ALL.into_iter().chain(["libnvrtc.so.13"]);
    for (name, source) in names.zip(["driver", "nvrtc", "cublas", "cusolver", "nvrtc"]) {
        let mut compiler = Command::new("g++");
        compiler.args([
            "-std=c++17",
            if source.starts_with("cu") { "-O3" } else { "-O0" },
            "-shared",
            "-fPIC",
            "-Wl,-z,nodelete",
        ]);
        compiler.args([
            format!("-DSOURCES=\"{}\"", sources.display()),
            format!("-DMAJOR={}", name.rsplit('.').next().unwrap()),
        ]);
        compiler.arg(format!("-Wl,-soname,{name}")).arg(sources.join(source).with_extension("cc"));
        compiler.args((source != "driver").then(|| built.join(ALL[0]))).args(["-ldl", "-o", &format!("{name}.new")]);
        Run::from(compiler.current_dir(&built).output().expect("these tests need g++")).ok();
        std::fs::rename(built.join(format!("{name}.new")), built.join(name)).unwrap();
    }
    built
});

/// A folder in which egp finds some of the libraries, and no others.
pub struct Machine(pub Folder);

impl Machine {
    pub fn with(libraries: &[&str]) -> Self {
        let folder = Folder::new();
        for name in libraries {
            std::fs::copy(BUILT.join(name), folder.path(name)).unwrap();
        }
        Self(folder)
    }

    pub fn prepare(&self, command: &mut Command) {
        command.env("LD_LIBRARY_PATH", self.0.path("")).env("XDG_CACHE_HOME", self.0.path("cache"));
        command.env("STAND_IN_MODULES", &*BUILT).env("STAND_IN_REPORT", self.0.path("report"));
    }

    /// What the run printed, and how often it made each call. It must have freed everything.
    #[track_caller]
    fn egp(&self, args: &[&str], variables: &[(&str, &str)]) -> (Run, HashMap<String, i64>) {
        let mut command = self.0.write("report", "").command(args);
        self.prepare(&mut command);
        let run = Run::from(command.envs(variables.iter().copied()).output().unwrap());
        let entry = |line: &str| line.split_once(' ').map(|(name, count)| (name.to_owned(), count.parse().unwrap()));
        let counts: HashMap<String, i64> = self.0.text("report").lines().filter_map(entry).collect();
        assert!(counts.iter().all(|(name, &count)| !name.starts_with("leaked") || count == 0), "{counts:?}");
        (run, counts)
    }
}

/// Each line of the output is a name and a list of numbers, which must agree relative to the largest.
#[track_caller]
pub fn assert_same_numbers(found: &str, expected: &str, tolerance: f64) {
    assert!(!expected.is_empty() && found.lines().count() == expected.lines().count(), "{found}\n{expected}");
    for (found, expected) in found.lines().zip(expected.lines()) {
        let [(name, found), (_, expected)] =
            [found, expected].map(|line| serde_json::from_str::<(String, Vec<f64>)>(line).unwrap());
        let gap = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let scale = expected.iter().map(|value| value.abs()).fold(0.0, f64::max);
        assert!(found.len() == expected.len() && gap <= tolerance * scale, "{name} is off by {gap:e} of {scale:e}");
    }
}

/// Prints what a posterior says, for [`assert_same_numbers`].
pub const REPORT: &str = r#"
    fn say(name, numbers) { print(json([name, vector(numbers)]).split("\n").reduce(|all, line| all + line, "")); }
    fn report(name, post, test) {
        let pred = post.predict(test);
        say(`${name} mean`, pred.mean);
        say(`${name} variance`, pred.variance);
        say(`${name} objective`, [post.objective]);
        say(`${name} gradient`, post.gradient.values());
    }"#;

/// Energies with forces of so many cells, and dipoles of clusters, for [`assert_same_numbers`]. `more` is run after them.
pub fn on_structures(count: usize, more: &str) -> String {
    format!(
        r#"{REPORT}{STRUCTURES}
        let cells = several(Fn("crystal"), {count}, 0);
        let truth = field(local("scalar"), crystals);
        let observed = |of| structures(cells, truth.predict(structures(cells), #{{ of: of }}).mean, #{{ of: of }});
        let kinds = [observed.call("value"), observed.call("forces")];
        let energy = gp(local("scalar"), #{{ noise: [0.01, 0.05] }});
        for method in [exact(), pcg(#{{ rank: 50, tolerance: 1e-11, probes: 2, seed: 1 }}), dtc(#{{ inducing: 60 }}), vfe(#{{ inducing: 60 }})] {{
            report(`energy, ${{method}}`, energy.condition(kinds, method), structures(clusters));
        }}
        let molecules = structures(several(Fn("cluster"), {count}, 0), normal({count}, 3, #{{ seed: 1 }}));
        report("dipole", gp(dipoles, #{{ noise: 0.05 }}).condition(molecules, dtc(#{{ inducing: 40 }})), structures(clusters));
        {more}"#
    )
}

const DATA: &str = "
    let x = uniform(300, 3, #{ low: -2, high: 2, seed: 1 });
    let data = dataset(x, sin(x));
    let test = uniform(9, 3, #{ seed: 2 });
    let k = matern32(#{ lengthscale: 1, variance: 1 });
    let few = #{ inducing: x[0..40] };";

fn script(methods: &str) -> String {
    format!(
        "{REPORT}{DATA} for method in [{methods}] {{ report(`${{method}}`, gp(k, #{{ noise: 0.05 }}).condition(data, method), test); }}"
    )
}

const PCG: &str = "pcg(#{ rank: 60, tolerance: 1e-11, probes: 2, seed: 1 })";

fn on_cpu(script: &str) -> String {
    Folder::new().egp(&["--device=cpu", "-e", script]).ok().out
}
