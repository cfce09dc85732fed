//! Text and numbers as other programs write them.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Result, ensure, invalid};
use crate::runtime::files::read_bytes;

/// The text of a file, with `\n` for every kind of line end. Without a byte-order mark or an
/// `encoding`, it is UTF-16 if every second byte is zero, else UTF-8 if that is valid, else Windows-1252.
pub fn read_text(path: &Path, encoding: Option<&str>) -> Result<String> {
    let (bytes, file) = (read_bytes(path, 4.0)?, path.display());
    ensure!(!bytes.starts_with(&[0x1f, 0x8b]), "{file} is compressed with gzip; unpack it first");
    let named =
        encoding.map(|name| Encoding::for_label(name.as_bytes()).ok_or_else(|| invalid!("unknown encoding `{name}`")));
    let zeros = |first: usize| bytes.iter().take(200).skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let is_wide = |first: usize| 4 * zeros(first) > bytes.len().min(200);
    let (encoding, mark) = match (Encoding::for_bom(&bytes), named.transpose()?) {
        (Some(marked), _) => marked,
        (None, Some(named)) => (named, 0),
        _ if is_wide(1) => (UTF_16LE, 0),
        _ if is_wide(0) => (UTF_16BE, 0),
        _ if std::str::from_utf8(&bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text = text.ok_or_else(|| invalid!("{file} is not valid {} text; it may be damaged", encoding.name()))?;
    if let Some(at) = text.find('\0') {
        let line = 1 + text[..at].matches('\n').count();
        crate::error::bail!("{file}, line {line}: a zero byte; the file is damaged, or is not text");
    }
    // DOS programs end a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a');
    Ok(if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    })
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

/// The place of `name` among `known`: as it is spelled, or else in another letter case.
pub fn find_name(what: &str, name: &str, known: &[impl AsRef<str>]) -> Result<usize> {
    let places =
        |matches: &dyn Fn(&str) -> bool| (0..known.len()).filter(|&k| matches(known[k].as_ref())).collect::<Vec<_>>();
    let mut found = places(&|other| other == name);
    if found.is_empty() {
        found = places(&|other| other.to_lowercase() == name.to_lowercase());
    }
    ensure!(found.len() < 2, "`{name}` is ambiguous: more than one {what} has that name");
    found.pop().ok_or_else(|| invalid!("{}", crate::text::unknown(what, name, known)))
}
