//! egp's own binary files, which are checked on reading.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::error::{About, Result, ensure};
use crate::runtime::files::{read_bytes, write_atomically};

/// Eight letters, a version, a SHA-256 of everything else, and a value in CBOR.
pub struct Format {
    pub magic: [u8; 8],
    /// The version that is written. It and all before it can be opened.
    pub version: u32,
    pub name: &'static str,
}

/// A file whose checksum matches, before its contents are decoded.
pub struct Opened {
    pub version: u32,
    bytes: Vec<u8>,
    /// What an error says first if the contents are not those of its version.
    complaint: String,
}

impl Opened {
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        ciborium::from_reader(&self.bytes[HEAD + DIGEST..]).about(&self.complaint)
    }
}

const HEAD: usize = 12;
const DIGEST: usize = 32;

impl Format {
    pub fn write(&self, path: &Path, value: &impl Serialize) -> Result<()> {
        let (head, mut body) = ([&self.magic[..], &self.version.to_le_bytes()].concat(), Vec::new());
        ciborium::into_writer(value, &mut body).about(format_args!("cannot write {}", path.display()))?;
        let digest = Sha256::new().chain_update(&head).chain_update(&body).finalize();
        write_atomically(path, |file| [&head[..], &digest, &body].iter().try_for_each(|part| file.write_all(part)))
    }

    /// The contents of a file, for a format whose versions all decode into one type.
    pub fn read<T: DeserializeOwned>(&self, path: &Path) -> Result<T> {
        self.open(path)?.decode()
    }

    pub fn open(&self, path: &Path) -> Result<Opened> {
        let (bytes, file, name) = (read_bytes(path, 3.0)?, path.display(), self.name);
        ensure!(bytes.starts_with(&self.magic), "{file} is not an egp {name} file");
        ensure!(bytes.len() > HEAD + DIGEST, "{file} is cut short: it ends within its header");
        let (head, (digest, body)) = (&bytes[..HEAD], bytes[HEAD..].split_at(DIGEST));
        let intact = Sha256::new().chain_update(head).chain_update(body).finalize()[..] == *digest;
        ensure!(intact, "{file} is damaged or cut short: its checksum does not match");
        let version = u32::from_le_bytes([head[8], head[9], head[10], head[11]]);
        ensure!(
            (1..=self.version).contains(&version),
            "{file} has {name} format {version}, and this egp reads formats up to {}; update egp",
            self.version
        );
        Ok(Opened { version, bytes, complaint: format!("{file} is not a sound {name} file") })
    }
}
