//! The options of the reader.

/// What the user says about a file. The rest is found from its contents.
#[derive(Default)]
pub struct Dialect {
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub header: Option<bool>,
    pub encoding: Option<String>,
    /// The lines to pass over at the top.
    pub skip: usize,
    /// The lines to pass over at the end. If it is not given, the reader looks for rows of totals.
    pub footer: Option<usize>,
    /// Whether `#` starts a comment.
    pub comments: Option<bool>,
    /// Whether a row of empty fields is a row of missing values, and not a gap.
    pub empty_rows: Option<bool>,
    /// The columns whose fields stay text, whatever they look like.
    pub text: Vec<String>,
    /// Whether the rows will be the points of a data set, which has no use for empty rows or totals.
    pub for_dataset: bool,
}
