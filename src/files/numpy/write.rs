//! Arrays into an `.npz` archive.

use std::io::{Cursor, Write};
use std::path::Path;

use npyz::{DType, Serialize, WriteOptions, WriterBuilder};
use zip::write::SimpleFileOptions;

use crate::error::{About, Result, ensure};
use crate::runtime::files::write_atomically;

/// In C order.
pub enum Entries {
    Reals(Vec<f64>),
    Integers(Vec<i64>),
    Booleans(Vec<bool>),
    Text(Vec<String>),
}

pub struct Shaped {
    pub shape: Vec<u64>,
    pub entries: Entries,
}

fn encode<'a, T: Serialize + ?Sized + 'a>(
    file: &mut dyn Write,
    dtype: &str,
    shape: &[u64],
    entries: impl IntoIterator<Item = &'a T>,
) -> std::io::Result<()> {
    let dtype = DType::Plain(dtype.parse().map_err(std::io::Error::other)?);
    let mut writer = WriteOptions::<T>::new().dtype(dtype).shape(shape).writer(file).begin_nd()?;
    entries.into_iter().try_for_each(|entry| writer.push(entry))?;
    writer.finish()
}

fn npy(Shaped { shape, entries }: &Shaped) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match entries {
        Entries::Reals(values) => encode(&mut bytes, "<f8", shape, values),
        Entries::Integers(values) => encode(&mut bytes, "<i8", shape, values),
        Entries::Booleans(values) => encode(&mut bytes, "|b1", shape, values),
        Entries::Text(values) => {
            let longest = values.iter().map(|text| text.chars().count()).fold(1, usize::max);
            encode(&mut bytes, &format!("<U{longest}"), shape, values.iter().map(String::as_str))
        }
    }?;
    Ok(bytes)
}

/// Without compression, as NumPy's `savez` writes it.
pub fn write(path: &Path, arrays: &[(String, Shaped)]) -> Result<()> {
    let subject = format!("cannot write {}", path.display());
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, array) in arrays {
        ensure!(!name.is_empty() && !name.contains(['/', '\\', '\0']), "`{name}` cannot be the name of an array");
        let bytes = npy(array).about(&subject)?;
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        zip.start_file(format!("{name}.npy"), options.large_file(bytes.len() >= u32::MAX as usize)).about(&subject)?;
        zip.write_all(&bytes).about(&subject)?;
    }
    let bytes = zip.finish().about(&subject)?.into_inner();
    write_atomically(path, |file| file.write_all(&bytes))
}
