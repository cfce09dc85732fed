//! Maps and sets for nodes. Building a graph is mostly looking nodes up, and their keys are a few words
//! long, for which one multiplication per word is much faster than the standard hash.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, Hasher};

pub type Map<K, V> = HashMap<K, V, BuildHasherDefault<WordHasher>>;
pub type Set<K> = HashSet<K, BuildHasherDefault<WordHasher>>;

/// 2⁶⁴ over the golden ratio, whose multiples are spread evenly.
const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;

#[derive(Default)]
pub struct WordHasher(u64);

impl Hasher for WordHasher {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.write_u64(byte.into());
        }
    }

    fn write_u32(&mut self, word: u32) {
        self.write_u64(word.into());
    }

    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    fn write_u64(&mut self, word: u64) {
        // Both halves of the product are kept, since the constants differ mostly in their high bits.
        let product = u128::from(self.0 ^ word ^ 1) * MULTIPLIER;
        self.0 = (product >> 64) as u64 ^ product as u64;
    }
}
