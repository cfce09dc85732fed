//! The guides of the manual, cut into sections. They are part of the program, so help needs no checkout.

macro_rules! pages {
    ($($name:literal,)+) => {
        &[$((concat!($name, ".md"), include_str!(concat!("../../../docs/", $name, ".md")))),+]
    };
}

/// The name and the text of each page in `docs/`. A test checks that none is missing.
pub const PAGES: &[(&str, &str)] = pages![
    "architecture",
    "clusters",
    "cookbook",
    "dynamics",
    "error_bars",
    "formats",
    "kernels",
    "limits",
    "methods",
    "molecules",
    "notebooks",
    "observations",
    "paper",
    "performance",
    "posteriors",
    "python",
    "rhai",
    "spectra",
    "structures",
    "tutorial",
];

/// A heading with the text up to the next one.
pub struct Section {
    pub page: &'static str,
    pub title: &'static str,
    /// The paragraphs, the items of lists and the rows of tables, without the code.
    pub passages: Vec<String>,
}

pub fn page(name: &str) -> Option<&'static str> {
    PAGES.iter().find(|(own, _)| *own == name.trim_start_matches("docs/")).map(|(_, text)| text.trim_end())
}

pub fn sections() -> Vec<Section> {
    let mut sections: Vec<Section> = Vec::new();
    for &(page, text) in PAGES {
        let (mut in_code, mut in_passage) = (false, false);
        for line in text.lines() {
            in_code ^= line.starts_with("```");
            if in_code || line.starts_with("```") || line.is_empty() {
                in_passage = false;
            } else if line.starts_with('#') {
                sections.push(Section { page, title: line.trim_start_matches(['#', ' ']), passages: Vec::new() });
            } else if let Some(section) = sections.last_mut() {
                match section.passages.last_mut() {
                    Some(passage) if in_passage && !line.starts_with(['|', '-']) => passage.extend([" ", line]),
                    _ => section.passages.push(line.into()),
                }
                in_passage = true;
            }
        }
    }
    sections
}
