//! Lists of values as lists of records, and back.

use crate::error::{Error, Result};

pub fn record_all<'a, T: 'a, R: From<&'a T>>(values: impl IntoIterator<Item = &'a T>) -> Vec<R> {
    values.into_iter().map(R::from).collect()
}

pub fn restore_all<R, T: TryFrom<R, Error = Error>>(records: Vec<R>) -> Result<Vec<T>> {
    records.into_iter().map(T::try_from).collect()
}
