//! A search for words in the reference and the guides.

use super::guides::{self, Section};
use super::{ENTRIES, Entry, wrapped};

const SECTIONS_SHOWN: usize = 4;
const FUNCTIONS_SHOWN: usize = 12;
/// A word in a heading or in a function's name counts as this many in the text.
const TITLE_WEIGHT: usize = 10;
const WIDTH: usize = 80;

/// The part that the forms of a word share, in British and in American spelling.
fn stem(word: &str) -> String {
    let word = word.to_lowercase().replace("iz", "is").replace("colour", "color").replace("neighbour", "neighbor");
    let endings = ["ations", "ation", "ions", "ion", "ies", "ing", "es", "ed", "e", "s", "y"];
    let is_stem = |rest: &&str| rest.len() >= 4;
    endings.iter().find_map(|ending| word.strip_suffix(ending).filter(is_stem)).unwrap_or(&word).to_owned()
}

fn stems(text: &str) -> Vec<String> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(stem).collect()
}

struct Query(Vec<String>);

impl Query {
    /// How often each of its words occurs in the text.
    fn counts(&self, text: &str) -> Vec<usize> {
        let present = stems(text);
        self.0.iter().map(|word| present.iter().filter(|own| *own == word).count()).collect()
    }

    /// It is 0 unless every word occurs, and otherwise grows with the count of the rarest.
    fn score(&self, title: &str, text: &str) -> usize {
        let counts = self.counts(title).into_iter().zip(self.counts(text));
        counts.map(|(in_title, in_text)| TITLE_WEIGHT * in_title + in_text).min().unwrap_or(0)
    }

    /// The section's place, and the first passage that has the most of the words.
    fn excerpt(&self, section: &Section) -> String {
        let found = |passage: &&String| self.counts(passage).into_iter().filter(|&count| count > 0).count();
        let passage = section.passages.iter().rev().max_by_key(found).map_or("", String::as_str);
        let passage = wrapped("   ", "    ", WIDTH, passage.trim_matches('|').split_whitespace());
        format!("{}: {}\n{passage}", section.page, section.title)
    }
}

/// The `most` items with the highest scores above 0, best first.
fn best<T>(items: impl IntoIterator<Item = T>, most: usize, score: impl Fn(&T) -> usize) -> Vec<T> {
    let mut scored: Vec<_> = items.into_iter().map(|item| (score(&item), item)).filter(|found| found.0 > 0).collect();
    scored.sort_by_key(|found| std::cmp::Reverse(found.0));
    scored.into_iter().take(most).map(|found| found.1).collect()
}

fn sections(query: &Query) -> Vec<Section> {
    best(guides::sections(), SECTIONS_SHOWN, |section| query.score(section.title, &section.passages.join(" ")))
}

/// The sections and the functions that mention all the words, if there are any.
pub fn search(words: &str) -> Option<String> {
    let query = Query(stems(words));
    let mut found: Vec<String> = sections(&query).iter().map(|section| query.excerpt(section)).collect();
    let score = |entry: &&Entry| query.score(entry.heading(), &format!("{} {}", entry.usage(), entry.prose()));
    let functions: Vec<&str> = best(ENTRIES.iter(), FUNCTIONS_SHOWN, score).into_iter().map(Entry::heading).collect();
    if !functions.is_empty() {
        found.push(wrapped("In the reference:", "    ", WIDTH, functions.join(", ").split(' ')));
    }
    let advice = "Give help the name of a function, or of a page with its .md, to read all of it.";
    (!found.is_empty()).then(|| format!("{}\n\n{advice}", found.join("\n\n")))
}

/// The places in the guides that mention a name, if there are any.
pub fn places(name: &str) -> Option<String> {
    let place = |section: &Section| format!("\n    {}: {}", section.page, section.title);
    let places: String = sections(&Query(stems(name))).iter().map(place).collect();
    (!places.is_empty()).then(|| format!("  In the guides:{places}"))
}
