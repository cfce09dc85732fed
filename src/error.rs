//! The engine's error type.

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

/// What a caller may do about an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The request itself is wrong.
    Invalid,
    /// The arithmetic broke down at these parameters; an optimiser may try others.
    Numerical,
    /// The work needs more memory than there is.
    Memory,
    /// The GPU failed; the CPU may still do the work.
    Device,
    /// The GPU has no room for a matrix; the work may still pass through it in parts.
    DeviceFull,
    /// The user asked to stop.
    Interrupted,
}

impl Kind {
    /// Whether it says nothing about the request, so that not even an optional check may ignore it.
    pub fn must_be_passed_on(self) -> bool {
        matches!(self, Self::Device | Self::DeviceFull | Self::Interrupted)
    }
}

/// A place in a script. Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub source: String,
    pub line: usize,
    pub column: usize,
}

#[derive(Clone, Debug)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    /// The script places that led here, innermost first. A traced closure fails far from its text.
    pub places: Vec<Location>,
}

impl Error {
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), places: Vec::new() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, message)
    }

    pub fn numerical(message: impl Into<String>) -> Self {
        Self::new(Kind::Numerical, message)
    }

    pub fn device(message: impl Into<String>) -> Self {
        Self::new(Kind::Device, message)
    }

    /// Puts `subject: ` in front of the message.
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        if self.kind != Kind::Interrupted {
            self.message = format!("{subject}: {}", self.message);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Turns a foreign error into one that names what was being worked on.
pub trait About<T> {
    fn about(self, subject: impl fmt::Display) -> Result<T>;
}

impl<T, E: fmt::Display> About<T> for std::result::Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| Error::invalid(format!("{subject}: {cause}")))
    }
}

macro_rules! invalid {
    ($($message:tt)+) => { $crate::error::Error::invalid(format!($($message)+)) };
}

macro_rules! bail {
    ($($message:tt)+) => { return Err($crate::error::invalid!($($message)+)) };
}

macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            $crate::error::bail!($($message)+);
        }
    }};
}

pub(crate) use {bail, ensure, invalid};

/// Turns a numerical failure into `None`, and passes any other error on.
pub fn attempt<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error { kind: Kind::Numerical, .. }) => Ok(None),
        result => result.map(Some),
    }
}
