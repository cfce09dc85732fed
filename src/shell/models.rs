//! `egp fit`, `egp predict` and `egp info MODEL`. Each is a few calls of script functions.

use std::path::Path;

use clap::Args;

use crate::runtime::files::would_replace;
use crate::script::{Data, Error, Session};

#[derive(Args)]
pub struct Fit {
    /// An XYZ file, with positions in ångström
    #[arg(value_name = "FILE")]
    file: String,
    /// The key of the targets in the comment line: one number for energies, 3 for dipoles, 9 for polarisabilities
    #[arg(long, value_name = "KEY")]
    target: String,
    /// The column of the forces, in the unit of the energies over ångström
    #[arg(long, value_name = "KEY")]
    forces: Option<String>,
    /// The key of the stress of periodic cells, in the unit of the energies over ångström cubed, with ASE's sign
    #[arg(long, value_name = "KEY")]
    stress: Option<String>,
    /// The key of each frame's weight, by which the noise on its labels is divided
    #[arg(long, value_name = "KEY")]
    weight: Option<String>,
    /// The total charge of ions: a number, or the key under which each frame has its own
    #[arg(long, value_name = "Q", allow_negative_numbers = true)]
    charge: Option<String>,
    /// The unit of dipoles (debye, au or e_angstrom), which ions need, or of energies (ev, hartree, kcal_mol or kj_mol)
    #[arg(long, value_name = "U")]
    unit: Option<String>,
    /// The share of the frames on which the model is tested before it learns them too
    #[arg(long, value_name = "SHARE", default_value_t = 0.2, value_parser = share)]
    test: f64,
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
    /// The key of the predictions [default: prediction, or forces]
    #[arg(long, value_name = "KEY")]
    name: Option<String>,
    /// What to predict in place of the model's value, such as forces, stress or jacobian
    #[arg(long, value_name = "WHAT")]
    of: Option<String>,
    /// The key of each frame's total charge, for a model of ions with different charges
    #[arg(long, value_name = "KEY")]
    charge: Option<String>,
    /// The unit of the model's values, if it was fitted without one
    #[arg(long, value_name = "U")]
    unit: Option<String>,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or("expected a share from 0 to below 1, such as 0.2")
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

impl Fit {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        check_output(&self.output, &[&self.file])?;
        let number = self.charge.as_ref().and_then(|charge| charge.parse().ok());
        let variables = [
            ("file", text(&self.file)),
            ("target", text(&self.target)),
            ("forces_key", optional(&self.forces)),
            ("stress_key", optional(&self.stress)),
            ("weight_key", optional(&self.weight)),
            ("charge", number.map_or(Data::Unit, Data::Real)),
            ("charge_key", if number.is_some() { Data::Unit } else { optional(&self.charge) }),
            ("unit", optional(&self.unit.as_ref().map(|unit| unit.to_lowercase().replace('/', "_")))),
            ("share", Data::Real(self.test)),
            ("output", text(&self.output)),
        ];
        session.eval_with(include_str!("fit.rhai"), variables).map(drop)
    }
}

impl Predict {
    pub fn run(&self, session: &mut Session) -> Result<(), Error> {
        check_output(&self.output, &[&self.model, &self.file])?;
        let code =
            "let frames = load(model).predict_xyz(file, output, #{ name: name, of: of, charge: charge, unit: unit });
            note(`wrote ${frames} ${if frames == 1 { \"frame\" } else { \"frames\" }} to ${output}`);";
        let variables = [
            ("model", text(&self.model)),
            ("file", text(&self.file)),
            ("output", text(&self.output)),
            ("name", optional(&self.name)),
            ("of", optional(&self.of)),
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
