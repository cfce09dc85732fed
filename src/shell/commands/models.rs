//! `egp fit`, `test`, `predict`, `suggest` and `info MODEL`.

use std::path::Path;

use clap::Args;

use crate::runtime::files::would_replace;
use crate::script::{Data, Error, Session};

/// The keys that `fit` and `test` share.
#[derive(Args)]
struct Labels {
    /// The column of the forces, in the unit of the energies over ångström
    #[arg(long, value_name = "KEY")]
    forces: Option<String>,
    /// The key of the stress of periodic cells, in the unit of the energies over ångström cubed, with ASE's sign
    #[arg(long, value_name = "KEY")]
    stress: Option<String>,
    /// The key of the virial, which is minus the stress times the volume
    #[arg(long, value_name = "KEY", conflicts_with = "stress")]
    virial: Option<String>,
    /// The total charge of ions: a number, or the key under which each frame has its own
    #[arg(long, value_name = "Q", allow_negative_numbers = true)]
    charge: Option<String>,
}

#[derive(Args)]
pub struct Test {
    /// A saved model
    #[arg(value_name = "MODEL")]
    model: String,
    /// An XYZ file with labels
    #[arg(value_name = "FILE")]
    file: String,
    /// The key of the targets. Without any key, it takes energy, forces, stress, dipole or polarizability
    #[arg(long, value_name = "KEY")]
    target: Option<String>,
    #[command(flatten)]
    labels: Labels,
    /// Also report the frames of each value of this key, such as config_type
    #[arg(long, value_name = "KEY")]
    by: Option<String>,
    /// Draw parity plots into this PNG, SVG or PDF file
    #[arg(long, value_name = "FILE")]
    plot: Option<String>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct Suggest {
    /// A saved model
    #[arg(value_name = "MODEL")]
    model: String,
    /// An XYZ file of candidates
    #[arg(value_name = "POOL")]
    pool: String,
    /// How many frames to choose
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// Where they are written, the most novel first, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: String,
}

#[derive(Args)]
pub struct Fit {
    /// An XYZ file, with positions in ångström
    #[arg(value_name = "FILE")]
    file: String,
    /// The key of the targets in the comment line: one number for energies, 3 for dipoles, 9 for polarisabilities
    #[arg(long, value_name = "KEY")]
    target: String,
    #[command(flatten)]
    labels: Labels,
    /// The key of each frame's weight, by which the noise on its labels is divided
    #[arg(long, value_name = "KEY")]
    weight: Option<String>,
    /// The unit of energies (ev, hartree, kcal_mol, kj_mol), dipoles (debye, au, e_angstrom) or polarisabilities (angstrom3, au, e_angstrom2_volt)
    #[arg(long, value_name = "U")]
    unit: Option<String>,
    /// How much work the fit may do: quick, normal or full
    #[arg(long, value_name = "E", default_value = "normal", value_parser = ["quick", "normal", "full"])]
    effort: String,
    /// How far an atom of a local model sees, in ångström
    #[arg(long, value_name = "R")]
    cutoff: Option<f64>,
    /// An XYZ file to test the model on, or the share of the frames that a second fit holds out for that
    #[arg(long, value_name = "SHARE_OR_FILE", default_value = "0.2", value_parser = share_or_file)]
    test: String,
    /// Where the model is saved, or - for standard output
    #[arg(short, long, value_name = "MODEL")]
    pub output: String,
}

#[derive(Args)]
pub struct Predict {
    /// A saved model
    #[arg(value_name = "MODEL")]
    model: String,
    /// An XYZ file of any length
    #[arg(value_name = "FILE")]
    file: String,
    /// Where the frames are written with their predictions, as extended XYZ, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: String,
    /// The key of the predictions [default: prediction, or forces; beside forces, an energy is called energy]
    #[arg(long, value_name = "KEY")]
    name: Option<String>,
    /// What to predict in place of the model's value, such as forces or jacobian, or several, as in value,forces,stress
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    of: Vec<String>,
    /// The key of each frame's total charge, for a model of ions with different charges
    #[arg(long, value_name = "KEY")]
    charge: Option<String>,
    /// The unit of the model's values, if it was fitted without one
    #[arg(long, value_name = "U")]
    unit: Option<String>,
}

fn share_or_file(text: &str) -> Result<String, &'static str> {
    match text.parse::<f64>() {
        Ok(share) if !(0.0..1.0).contains(&share) => Err("expected a file, or a share from 0 to below 1, such as 0.2"),
        _ => Ok(text.into()),
    }
}

fn map<const N: usize>(entries: [(&str, Data); N]) -> Data {
    Data::Map(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

fn text(value: &str) -> Data {
    Data::Text(value.into())
}

fn optional(value: &Option<String>) -> Data {
    value.as_deref().map_or(Data::Unit, text)
}

/// Fails before any work is done if the output would replace an input, or has no folder to go in.
fn check_output(output: &str, inputs: &[&str]) -> crate::error::Result<()> {
    let is_input = inputs.iter().any(|input| would_replace(output.as_ref(), input.as_ref()));
    crate::error::ensure!(!is_input, "the output {output} would replace an input; choose another name");
    let folder = Path::new(output).parent().filter(|folder| !folder.as_os_str().is_empty());
    crate::error::ensure!(folder.is_none_or(Path::is_dir), "cannot write {output}: its folder does not exist");
    crate::error::ensure!(!Path::new(output).is_dir(), "cannot write {output}: it is a folder");
    Ok(())
}

impl Labels {
    /// The options of `read_labels`.
    fn keys(&self, target: Data, weight: Data) -> Data {
        let number = self.charge.as_ref().and_then(|charge| charge.parse().ok());
        map([
            ("target", target),
            ("forces", optional(&self.forces)),
            ("stress", optional(&self.stress)),
            ("virial", optional(&self.virial)),
            ("weight", weight),
            ("charge", number.map_or(optional(&self.charge), Data::Real)),
        ])
    }
}

impl Fit {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        check_output(&self.output, &[&self.file, &self.test])?;
        let share = self.test.parse().ok();
        let settings = map([
            ("unit", optional(&self.unit)),
            ("effort", text(&self.effort)),
            ("cutoff", self.cutoff.map_or(Data::Unit, Data::Real)),
            ("test", Data::Real(share.unwrap_or(0.0))),
            ("save", text(&self.output)),
        ]);
        let variables = [
            ("file", text(&self.file)),
            ("keys", self.labels.keys(text(&self.target), optional(&self.weight))),
            ("settings", settings),
            ("test_file", if share.is_some() { Data::Unit } else { text(&self.test) }),
        ];
        session.eval_with(include_str!("fit.rhai"), variables).map(drop)
    }
}

impl Test {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        self.plot.iter().try_for_each(|plot| check_output(plot, &[&self.model, &self.file]))?;
        let variables = [
            ("model", text(&self.model)),
            ("file", text(&self.file)),
            ("keys", self.labels.keys(optional(&self.target), Data::Unit)),
            ("by", optional(&self.by)),
            ("plot", optional(&self.plot)),
            ("as_json", Data::Bool(self.json)),
        ];
        session.eval_with(include_str!("test.rhai"), variables).map(drop)
    }
}

impl Suggest {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        check_output(&self.output, &[&self.model, &self.pool])?;
        let code = "let frames = read_xyz(pool);
            let picks = load(model).suggest(frames, count);
            write_xyz(output, frames.subset(picks));
            note(`wrote the frames ${picks} of ${pool}, counted from 0, to ${output}`);";
        let variables = [
            ("model", text(&self.model)),
            ("pool", text(&self.pool)),
            ("count", Data::Integer(self.count.into())),
            ("output", text(&self.output)),
        ];
        session.eval_with(code, variables).map(drop)
    }
}

impl Predict {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        check_output(&self.output, &[&self.model, &self.file])?;
        let code =
            "let frames = load(model).predict_xyz(file, output, #{ name: name, of: of, charge: charge, unit: unit });
            note(`wrote ${frames} ${if frames == 1 { \"frame\" } else { \"frames\" }} to ${output}`);";
        let quantity = |name: &String| text(if name == "energy" { "value" } else { name });
        let variables = [
            ("model", text(&self.model)),
            ("file", text(&self.file)),
            ("output", text(&self.output)),
            ("name", optional(&self.name)),
            (
                "of",
                if self.of.len() > 1 {
                    Data::Array(self.of.iter().map(quantity).collect())
                } else {
                    self.of.first().map_or(Data::Unit, quantity)
                },
            ),
            ("unit", optional(&self.unit)),
            ("charge", optional(&self.charge)),
        ];
        session.eval_with(code, variables).map(drop)
    }
}

pub fn describe(session: &mut Session, model: &str) -> Result<(), Error> {
    let code = "let post = load(model);
        print(post);
        for data in if type_of(post.data) == \"array\" { post.data } else { [post.data] } {
            print(`trained on a ${data}`);
        }";
    session.eval_with(code, [("model", text(model))]).map(drop)
}
