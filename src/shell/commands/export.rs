//! `egp export`: a folder from which LAMMPS runs a model.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::c::fit_for_lammps;
use crate::error::{About, Result, ensure, invalid};
use crate::inference::{Contents, load, save};
use crate::runtime::files::write_atomically;
use crate::text;

const LIBRARY: &str = "libegp.so";

#[derive(Args)]
pub struct Export {
    /// A saved local model of energies
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// The folder to write. Its file in.egp is to be included once the atoms exist
    #[arg(long, value_name = "FOLDER")]
    lammps: PathBuf,
    /// The element of each atom type [default: the model's elements, by atomic number]
    #[arg(long, value_name = "ELEMENTS", value_delimiter = ',')]
    types: Vec<String>,
    /// The shared library that `cargo build --release` makes [default: libegp.so beside the program, or in ../lib from there]
    #[arg(long, value_name = "FILE")]
    library: Option<PathBuf>,
}

impl Export {
    fn library(&self, program: &Path) -> Result<PathBuf> {
        let usual = [LIBRARY, &format!("deps/{LIBRARY}"), &format!("../lib/{LIBRARY}")]
            .map(|name| program.with_file_name(name));
        self.library.clone().or(usual.into_iter().find(|path| path.is_file())).ok_or_else(|| {
            invalid!("LAMMPS needs {LIBRARY}, which is not beside the program; `cargo build --release` in egp's source makes it in target/release, and --library names it")
        })
    }

    /// It returns the line that the user's input file needs.
    pub fn run(&self, program: &Path) -> Result<String> {
        let posterior = load(&self.model)?;
        let elements = fit_for_lammps(&posterior)
            .map_err(|error| error.about(format_args!("cannot export {}", self.model.display())))?;
        if let Some(unknown) = self.types.iter().find(|own| !elements.contains(own)) {
            return Err(invalid!("--types has {unknown}, and the model knows only {}", text::list(&elements)));
        }
        if posterior.model().unit.is_none() {
            crate::runtime::warn("the model names no unit, so its energies are taken to be in eV");
        }
        let (library, item) = (self.library(program)?, self.lammps.join("egp"));
        let bytes = std::fs::read(&library).about(library.display())?;
        let folder = std::path::absolute(&self.lammps).about(self.lammps.display())?.display().to_string();
        ensure!(!folder.contains([':', '"', '\n']), "LAMMPS cannot find a folder whose path has a colon or a quote");
        std::fs::create_dir_all(&item).about(item.display())?;
        write_atomically(&item.join("libkim-api-portable-model.so"), |file| file.write_all(&bytes))?;
        save(&posterior, &item.join("model.egp"), Contents::Mean)?;

        let types = if self.types.is_empty() { &elements } else { &self.types }.join(" ");
        let lines = format!(
            "# A model from egp, for the units metal or real. If you move this folder, change the path below.\n\
             shell putenv \"KIM_API_PORTABLE_MODELS_DIR={folder}\"\n\
             pair_style kim egp\n\
             pair_coeff * * {types}\n"
        );
        let input = self.lammps.join("in.egp");
        write_atomically(&input, |file| file.write_all(lines.as_bytes()))?;
        Ok(format!(
            "the atom types are {types}; once the atoms exist, give LAMMPS the line: include {}",
            input.display()
        ))
    }
}
