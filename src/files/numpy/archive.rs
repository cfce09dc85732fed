//! Arrays by their names, and data sets from them.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::path::Path;

use super::array::{Array, Contents, MAGIC};
use crate::data::{Dataset, require_finite};
use crate::error::{About, Result, bail, ensure};
use crate::files::decode::find_name;
use crate::linalg::Matrix;
use crate::runtime::files::read_bytes;
use crate::runtime::memory;
use crate::structure::elements::symbols;

enum Source {
    Zip(zip::ZipArchive<Cursor<Cow<'static, [u8]>>>),
    /// An `.npy` file, whose array has the file's name without its ending.
    Single(Cow<'static, [u8]>),
}

pub struct Archive {
    source: Source,
    file: String,
    /// Without `.npy`, in the archive's order.
    pub names: Vec<String>,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(read_bytes(path, 1.0)?.into(), &path.display().to_string())
    }

    pub fn new(bytes: Cow<'static, [u8]>, file: &str) -> Result<Self> {
        if bytes.starts_with(MAGIC) {
            let name = Path::new(file).file_stem().unwrap_or_default().to_string_lossy().into_owned();
            return Ok(Self { source: Source::Single(bytes), file: file.into(), names: vec![name] });
        }
        let subject = format!("{file} is cut short, or is neither an .npz archive nor an .npy array");
        let mut zip = zip::ZipArchive::new(Cursor::new(bytes)).about(&subject)?;
        let mut names = Vec::new();
        for index in 0..zip.len() {
            let name = String::from_utf8_lossy(zip.by_index_raw(index).about(&subject)?.name_raw()).into_owned();
            names.push(name.strip_suffix(".npy").unwrap_or(&name).into());
        }
        Ok(Self { source: Source::Zip(zip), file: file.into(), names })
    }

    /// Whether it is an `.npy` file.
    pub fn is_single(&self) -> bool {
        matches!(self.source, Source::Single(_))
    }

    /// How a message names an array.
    pub fn subject(&self, name: &str) -> String {
        format!("{}, array `{name}`", self.file)
    }

    pub fn array(&mut self, name: &str) -> Result<Array> {
        let index = find_name("array", name, &self.names).map_err(|error| error.about(&self.file))?;
        let subject = self.subject(name);
        let bytes = match &mut self.source {
            Source::Single(bytes) => Cow::Borrowed(&**bytes),
            Source::Zip(zip) => {
                let entry = zip.by_index(index).about(&subject)?;
                let (size, mut bytes) = (entry.size(), Vec::new());
                memory::require(size as f64, &format!("reading {subject}"), "split the file")?;
                entry.take(size.saturating_add(1)).read_to_end(&mut bytes).about(&subject)?;
                Cow::Owned(bytes)
            }
        };
        Array::decode(&bytes).map_err(|error| error.about(&subject))
    }

    fn side_by_side(&mut self, names: &[String], rows: Option<usize>) -> Result<Matrix> {
        let mut arrays = Vec::new();
        for name in names {
            arrays.push(self.array(name)?.numbers().map_err(|error| error.about(self.subject(name)))?);
        }
        let mut joined = Matrix::zeros(rows.or(arrays.first().map(Matrix::rows)).unwrap_or(0), 0);
        for (name, array) in names.iter().zip(&arrays) {
            let (file, n) = (&self.file, joined.rows());
            ensure!(
                array.rows() == n,
                "{file}: `{name}` has {} entries along its first axis, and there are {n} points",
                array.rows()
            );
            // Only targets are given their number of rows, and `Dataset` decides whether they may have gaps.
            if rows.is_none() || !array.data().iter().any(|value| value.is_nan()) {
                require_finite(array, &format!("{file}: `{name}`"))?;
            }
            joined.append_cols(array);
        }
        Ok(joined)
    }

    /// The symbols in an array of atomic numbers or of symbols: one list, or the same list for each point.
    fn species(&mut self, name: &str) -> Result<Vec<String>> {
        fn shared<T: PartialEq>(mut frames: Vec<Vec<T>>, axes: usize, subject: &str) -> Result<Vec<T>> {
            ensure!(!frames.is_empty(), "{subject} is empty");
            if axes == 1 {
                return Ok(frames.into_iter().flatten().collect());
            }
            if let Some(frame) = frames.iter().position(|atoms| *atoms != frames[0]) {
                bail!("{subject}: frame {frame} has other atoms than frame 0");
            }
            Ok(frames.swap_remove(0))
        }
        let (array, subject) = (self.array(name)?, self.subject(name));
        let axes = array.axes;
        let labels = if let Contents::Text(frames) = array.contents {
            shared(frames, axes, &subject)?
        } else {
            let numbers = array.numbers().map_err(|error| error.about(&subject))?;
            let frames = (0..numbers.rows()).map(|frame| numbers.row(frame)).collect();
            shared(frames, axes, &subject)?.iter().map(f64::to_string).collect()
        };
        Ok(symbols(&labels.iter().map(|label| label.trim()).collect::<Vec<_>>()))
    }

    pub fn dataset(&mut self, x: &[String], y: &[String], species: Option<&str>) -> Result<Dataset> {
        let x = self.side_by_side(x, None)?;
        let y = self.side_by_side(y, Some(x.rows()))?;
        let species = species.map(|name| self.species(name)).transpose()?.unwrap_or_default();
        Dataset::new(x, y, None, species).map_err(|error| error.about(&self.file))
    }
}
