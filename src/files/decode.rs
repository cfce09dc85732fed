//! Text and numbers as other programs write them.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{About, Result, bail, ensure, invalid};
use crate::runtime::files::read_bytes;

/// The first bytes of files that are no text, and what to tell a user who has one.
const BINARY_FORMATS: [(&[u8], &str); 16] = [
    (b"EGPMODEL", "an egp model; `egp info` describes it, `egp predict` uses it, and `load` opens it in a script"),
    (b"EGPSWEEP", "the record of one job of a sweep; run the sweep's script to read its folder"),
    (b"\x1f\x8b", "compressed with gzip; unpack it first"),
    (b"BZh91AY&SY", "compressed with bzip2; unpack it first"),
    (b"\xfd7zXZ", "compressed with xz; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"),
    (b"PK\x03\x04", "a zip archive, such as an Excel workbook (save a sheet as CSV) or an .npz file (use read_npz)"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save a sheet as CSV"),
    (b"PAR1\x15", "a Parquet file; give it the ending .parquet, and use read_table"),
    (b"ARROW1\0", "an Arrow file; give it the ending .arrow, and use read_table"),
    (b"\x93NUMPY", "a NumPy array; use read_npy"),
    (b"\x89HDF", "an HDF5 file, which egp does not read"),
    (b"CDF\x01", "a NetCDF file, which egp does not read"),
    (b"CDF\x02", "a NetCDF file, which egp does not read"),
    (b"- of Ulm", "a trajectory of ASE, which egp does not read; `ase convert` makes extended XYZ of it"),
    (b"SQLite format 3\0", "an SQLite database, which egp does not read; `ase convert` makes extended XYZ of ASE's"),
];

/// The text of a file, with `\n` for every kind of line end.
pub fn read_text(path: &Path, encoding: Option<&str>) -> Result<String> {
    let bytes = read_bytes(path, 4.0)?;
    let text = decoded(&bytes, encoding).map_err(|error| error.about(path.display()))?;
    if matches!(text, Cow::Borrowed(all) if all.len() == bytes.len() && !all.contains('\r')) {
        // The bytes are the text already, so they need no copy.
        return String::from_utf8(bytes).about(path.display());
    }
    Ok(with_plain_line_ends(&text).into_owned())
}

pub fn with_plain_line_ends(text: &str) -> Cow<'_, str> {
    if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}

/// Without a byte-order mark or an `encoding`, text is UTF-16 if every second byte is zero, else UTF-8 if that is
/// valid, else Windows-1252. The encoding comes with the length of its mark.
pub fn encoding_of(bytes: &[u8], encoding: Option<&str>) -> Result<(&'static Encoding, usize)> {
    if let Some((_, what)) = BINARY_FORMATS.iter().find(|(start, _)| bytes.starts_with(start))
        && (bytes.contains(&0) || std::str::from_utf8(bytes).is_err())
    {
        bail!("it is {what}");
    }
    let named =
        encoding.map(|name| Encoding::for_label(name.as_bytes()).ok_or_else(|| invalid!("unknown encoding `{name}`")));
    let zeros = |first: usize| bytes.iter().take(200).skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let is_wide = |first: usize| 4 * zeros(first) > bytes.len().min(200);
    Ok(match (Encoding::for_bom(bytes), named.transpose()?) {
        (Some(marked), _) => marked,
        (None, Some(named)) => (named, 0),
        _ if is_wide(1) => (UTF_16LE, 0),
        _ if is_wide(0) => (UTF_16BE, 0),
        _ if std::str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    })
}

pub fn decoded<'a>(bytes: &'a [u8], encoding: Option<&str>) -> Result<Cow<'a, str>> {
    let (encoding, mark) = encoding_of(bytes, encoding)?;
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let mut text = text.ok_or_else(|| invalid!("it is not valid {} text; it may be damaged", encoding.name()))?;
    if let Some(at) = text.find('\0') {
        let line = 1 + text[..at].matches('\n').count();
        bail!("line {line}: a zero byte; the file is damaged, or is not text");
    }
    // DOS programs end a file with Ctrl-Z.
    if text.ends_with('\x1a') {
        text = text.trim_end_matches('\x1a').to_owned().into();
    }
    Ok(text)
}

/// Also reads Fortran's `1.0D-3` and `1.0-100`, Mathematica's `1.0*^-3` and a typographic minus.
pub fn parse_real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        text.starts_with(|c: char| c.is_ascii_digit() || "+-.−".contains(c)).then_some(())?;
        let text = text.replace(['d', 'D'], "e").replace("*^", "e").replace('−', "-");
        text.parse().ok().or_else(|| {
            let (mantissa, exponent) = text.split_at_checked(text.len().checked_sub(4)?)?;
            let is_fortran =
                mantissa.contains('.') && exponent.starts_with(['+', '-']) && !exponent[1..].starts_with('0');
            is_fortran.then(|| format!("{mantissa}e{exponent}").parse().ok())?
        })
    })
}

/// The place of `name` among `known`: as it is spelled, or else in another letter case or with spaces around it.
pub fn find_name(what: &str, name: &str, known: &[impl AsRef<str>]) -> Result<usize> {
    let places =
        |matches: &dyn Fn(&str) -> bool| (0..known.len()).filter(|&k| matches(known[k].as_ref())).collect::<Vec<_>>();
    let mut found = places(&|other| other == name);
    if found.is_empty() {
        found = places(&|other| other.trim().to_lowercase() == name.to_lowercase());
    }
    ensure!(found.len() < 2, "`{name}` is ambiguous: more than one {what} has that name");
    found.pop().ok_or_else(|| invalid!("{}", crate::text::unknown(what, name, known)))
}
