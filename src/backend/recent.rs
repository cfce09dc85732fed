//! A small cache. What it keeps is found by its contents, so it cannot go stale.

use std::sync::{Arc, Mutex};

use crate::runtime::lock;

/// The values that were used last, the newest first.
pub struct Recent<K, V>(Mutex<Vec<(K, Arc<V>)>>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Recent<K, V> {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub fn find(&self, matches: impl Fn(&K) -> bool) -> Option<Arc<V>> {
        let mut entries = lock(&self.0);
        let place = entries.iter().position(|entry| matches(&entry.0))?;
        entries[..=place].rotate_right(1);
        Some(entries[0].1.clone())
    }

    pub fn keep(&self, key: K, value: Arc<V>, most: usize) {
        let mut entries = lock(&self.0);
        entries.insert(0, (key, value));
        entries.truncate(most);
    }
}
