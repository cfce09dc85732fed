//! Digests of values, by which a sweep tells whether its stored results still hold.
//!
//! Sweep folders keep them, so what is fed to the hash here is part of that format.

use std::path::Path;

use rhai::{Dynamic, FnPtr};
use sha2::{Digest as _, Sha256};

use super::object::TYPES;
use super::{Numbers, Object, Operand, literal};
use crate::data::Dataset;
use crate::error::Result;
use crate::files::Table;
use crate::observation::Quantity;
use crate::runtime::files::read_bytes;
use crate::runtime::lock;
use crate::script::host::{Digest, Host};
use crate::structure::Inputs;

/// A closure may have captured itself.
const DEEPEST: usize = 12;

pub struct Digester<'a> {
    hash: Sha256,
    host: &'a Host,
    depth: usize,
}

pub fn file_digest(path: &Path) -> Result<Digest> {
    // A pipe can be read only once.
    Ok(if path.is_file() { Sha256::digest(read_bytes(path, 1.0)?).into() } else { Digest::default() })
}

impl<'a> Digester<'a> {
    pub fn new(host: &'a Host) -> Self {
        Self { hash: Sha256::new(), host, depth: 0 }
    }

    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.hash.update((bytes.as_ref().len() as u64).to_le_bytes());
        self.hash.update(bytes);
        self
    }

    fn reals(&mut self, cols: usize, values: &[f64]) -> &mut Self {
        self.bytes(format!("{} reals in {cols}", values.len()));
        values
            .chunks(512)
            .for_each(|piece| self.hash.update(piece.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>()));
        self
    }

    /// The code of a closure, without what it has captured.
    pub fn code(&mut self, closure: &FnPtr) -> &mut Self {
        let words = lock(&self.host.sources).code(closure.fn_name());
        self.bytes(if closure.is_anonymous() { "closure" } else { closure.fn_name() }).bytes(words.join("\0"))
    }

    pub fn value(&mut self, value: &Dynamic) -> &mut Self {
        if self.depth < DEEPEST {
            self.depth += 1;
            self.contents(value);
            self.depth -= 1;
        }
        self
    }

    fn contents(&mut self, value: &Dynamic) -> &mut Self {
        if let Some(number) = Operand::number(value) {
            self.reals(0, &[number])
        } else if let Some(numbers) = value.read_lock::<Numbers>() {
            self.reals(numbers.0.cols(), &numbers.0.values)
        } else if let Ok(items) = value.as_array_ref() {
            items.iter().fold(self.bytes("["), Self::value).bytes("]")
        } else if let Ok(map) = value.as_map_ref() {
            map.iter().fold(self.bytes("{"), |hash, (key, item)| hash.bytes(key.as_str()).value(item)).bytes("}")
        } else if let Some(closure) = value.read_lock::<FnPtr>() {
            closure.iter_curry().fold(self.code(&closure), Self::value)
        } else if let Some(about) = TYPES.iter().find_map(|kind| (kind.about)(value)) {
            let digest = *about.contents.get_or_init(|| Self::new(self.host).held(value).unwrap_or(about.origin));
            self.bytes(digest)
        } else if value.is_timestamp() {
            self.bytes("timestamp")
        } else {
            self.bytes(if value.is_string() { value.to_string() } else { literal(value, 0) })
        }
    }

    /// The digest of what a data set or a table holds.
    fn held(&mut self, value: &Dynamic) -> Option<Digest> {
        if let Some(data) = Object::<Dataset>::of(value) {
            self.reals(data.x.cols(), data.x.data()).reals(data.y.cols(), data.y.data());
            self.reals(1, data.noise.as_deref().unwrap_or_default()).bytes(data.species.join(" "));
            // Frames that `x` and `species` describe in full add nothing, so their digests are those that sweeps have stored.
            if let Some(structures) = data.structures.clone().filter(|_| !data.has_plain_structures) {
                let structures = Inputs::Structures(structures);
                for key in (0..structures.len()).map(|frame| structures.key(frame)) {
                    self.bytes(key.iter().flat_map(|bits| bits.to_le_bytes()).collect::<Vec<_>>());
                }
            }
            if let Some(weights) = &data.weights {
                self.bytes("weights").reals(1, weights);
            }
            match data.of {
                Quantity::Value => {}
                // What a closure does is known only from the call that made the data set.
                Quantity::Custom(_) => return None,
                _ => _ = self.bytes(data.of.name()),
            }
        } else {
            let table = Object::<Table>::of(value)?;
            self.bytes(table.names().join("\0"));
            for cell in (0..table.names().len()).flat_map(|column| table.cells(column)) {
                self.bytes(cell.key());
            }
        }
        Some(self.finish())
    }

    /// A seed that depends on `base` and on all that came before.
    pub fn seed(&mut self, base: u64) -> u64 {
        u64::from_le_bytes(self.bytes(base.to_le_bytes()).finish().as_chunks().0[0])
    }

    pub fn finish(&self) -> Digest {
        self.hash.clone().finalize().into()
    }
}
