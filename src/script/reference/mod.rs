//! The reference, from the doc comments of the bindings: help, the manual's pages and completion.

mod complete;
mod guides;
mod search;

use std::sync::LazyLock;

pub use complete::{Names, Variable};

use super::bindings::topics;
use super::signature::{AXES, COLORS, Signature};
use crate::error::{Result, invalid};
use crate::text;

/// What examples may use without making it. Each is put in front of the examples that need it.
const FIXTURES: [(&str, &str); 7] = [
    ("x", "uniform(60, 2, #{ low: -2, high: 2, seed: 1 })"),
    ("molecules", "bundled(\"nmf\").subset(0..240).split(#{ test: 40, seed: 1 })"),
    ("k", "fundamental(polar_section(), rbf(#{ lengthscale: 0.8, variance: 1 }))"),
    ("field", "dataset(x, gp(k).sample(x, #{ seed: 2 }) + normal(60, 2, #{ sd: 0.05, seed: 3 }))"),
    ("post", "gp(k).fit(field)"),
    ("pred", "post.predict(x)"),
    ("runs", "table(#{ n: [10, 10, 40, 40], model: [\"a\", \"b\", \"a\", \"b\"], rmse: [0.5, 0.4, 0.2, 0.1] })"),
];

/// Some functions that are explained together.
pub struct Entry {
    topic: &'static str,
    signatures: Vec<Signature>,
    doc: &'static str,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut entries: Vec<Entry> = Vec::new();
    for (topic, bindings) in topics() {
        for binding in bindings {
            let signature = Signature::new(binding.signature);
            if binding.doc.is_empty()
                && let Some(entry) = entries.last_mut()
            {
                entry.signatures.push(signature);
            } else {
                entries.push(Entry { topic, signatures: vec![signature], doc: binding.doc });
            }
        }
    }
    entries
});

pub fn signatures() -> impl Iterator<Item = &'static Signature> {
    ENTRIES.iter().flat_map(|entry| &entry.signatures)
}

/// Whether the code uses a variable that it does not make.
fn needs(code: &str, name: &str) -> bool {
    let is_word = |c: char| c.is_alphanumeric() || "_.\"".contains(c);
    let is_use = |(at, _): (usize, &str)| {
        !code[..at].ends_with(is_word)
            && !code[at + name.len()..].starts_with(|c: char| c != '.' && is_word(c) || ":(".contains(c))
    };
    let is_in_closure = |at: usize| {
        let statement = code[..at].rsplit(";\n").find(|piece| !piece.starts_with(' ')).unwrap_or_default();
        statement.ends_with('|')
            || [format!("|{name}|"), format!("|{name},"), format!(", {name}|")]
                .iter()
                .any(|binder| statement.contains(binder.as_str()))
    };
    !code.contains(&format!("let {name} "))
        && code.match_indices(name).any(|found| is_use(found) && !is_in_closure(found.0))
}

/// `words` after `first`, in lines of at most `width` of which the others start with `indent`.
fn wrapped<'a>(first: &str, indent: &str, width: usize, words: impl Iterator<Item = &'a str>) -> String {
    let mut lines = vec![first.to_owned()];
    for word in words {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if line.chars().count() + word.chars().count() < width => line.extend([" ", word]),
            _ => lines.push(format!("{indent}{word}")),
        }
    }
    lines.join("\n")
}

/// The prose with each paragraph and each item of a list wrapped for a narrow terminal.
fn reflowed(prose: &str) -> String {
    let item = |text: &str| wrapped("", if text.starts_with("- ") { "  " } else { "" }, 76, text.split_whitespace());
    let paragraph = |text: &str| text.replace("\n- ", "\0- ").split('\0').map(item).collect::<Vec<_>>().join("\n");
    prose.split("\n\n").map(paragraph).collect::<Vec<_>>().join("\n\n")
}

impl Entry {
    fn lines(&self) -> impl Iterator<Item = &'static str> {
        self.doc.lines().map(|line| line.trim_start_matches('/')).map(|line| line.strip_prefix(' ').unwrap_or(line))
    }

    fn prose(&self) -> String {
        let prose = self.lines().filter(|line| !line.starts_with('>')).collect::<Vec<_>>().join("\n");
        let shared = [("..axes", AXES), ("..colors", COLORS)]
            .into_iter()
            .filter(|(name, _)| self.signatures.iter().any(|own| own.text.contains(name)));
        shared.fold(prose.trim().into(), |prose, (name, options)| format!("{prose}\n`{name}` stands for `{options}`."))
    }

    /// The example, with the fixtures in front that it needs to run by itself.
    fn example(&self) -> String {
        let own = self.lines().filter_map(|line| line.strip_prefix("> ")).collect::<Vec<_>>().join("\n");
        let mut pieces = vec![own];
        for (name, value) in FIXTURES.iter().rev() {
            if pieces.iter().any(|piece| needs(piece, name)) {
                pieces.insert(0, format!("let {name} = {value};"));
            }
        }
        pieces.join("\n")
    }

    fn usage(&self) -> String {
        self.signatures.iter().map(|signature| signature.text).collect::<Vec<_>>().join("\n")
    }

    fn text(&self) -> String {
        let indented = |text: String| {
            text.lines().map(|line| format!("    {line}").trim_end().to_owned()).collect::<Vec<_>>().join("\n")
        };
        format!("{}\n\n{}\n\n  Example:\n{}", self.usage(), indented(reflowed(&self.prose())), indented(self.example()))
    }

    fn heading(&self) -> &'static str {
        self.signatures[0].text.split('(').next().unwrap_or_default()
    }

    fn markdown(&self) -> String {
        let heading = self.heading();
        format!(
            "## {heading}\n\n```text\n{}\n```\n\n{}\n\n```rhai\n{}\n```\n",
            self.usage(),
            self.prose(),
            self.example()
        )
    }
}

pub fn topic_names() -> Vec<&'static str> {
    topics().into_iter().map(|(topic, _)| topic).collect()
}

fn of_topic(topic: &str) -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter().filter(move |entry| entry.topic == topic)
}

/// The manual's page for a topic.
pub fn page(topic: &str) -> String {
    let head = format!(
        "# Reference: {topic}\n\n<!-- `egp doc --pages docs/reference` writes this page from the doc comments. -->\n"
    );
    [head].into_iter().chain(of_topic(topic).map(Entry::markdown)).collect::<Vec<_>>().join("\n")
}

/// What is called `words`, or else what mentions them. Without words, it is a list of all names.
pub fn help(words: Option<&str>) -> Result<String> {
    let Some(words) = words else { return Ok(overview()) };
    let guess = text::nearest(words, signatures().map(|own| own.name))
        .map_or(String::new(), |guess| format!("; did you mean `{guess}`?"));
    let found = look_up(words).or_else(|| search::search(words));
    found.ok_or_else(|| invalid!("nothing is called `{words}`, and the manual does not mention it{guess}"))
}

/// The entries of a function, the signatures of a topic, or the text of a guide.
pub fn look_up(name: &str) -> Option<String> {
    if let Some(page) = guides::page(name) {
        return Some(page.into());
    }
    let name = name.trim().trim_start_matches('.').trim_end_matches("()");
    let is_named = |own: &Signature| own.name == name || own.text.split('(').next() == Some(name);
    let mut found: Vec<String> =
        ENTRIES.iter().filter(|entry| entry.signatures.iter().any(is_named)).map(Entry::text).collect();
    if found.is_empty() {
        let members = ENTRIES
            .iter()
            .filter(|entry| entry.topic == name || entry.signatures.iter().any(|own| own.receiver == Some(name)));
        let usages: Vec<String> = members.map(Entry::usage).collect();
        if !usages.is_empty() {
            found.push(usages.join("\n"));
        }
    }
    if found.is_empty() {
        return None;
    }
    found.extend(search::places(name));
    Some(found.join("\n\n"))
}

fn overview() -> String {
    let line = |topic| {
        let names = of_topic(topic).flat_map(|entry| &entry.signatures);
        let names: Vec<String> = names.map(|own| format!("{}{}", own.receiver.map_or("", |_| "."), own.name)).collect();
        wrapped(&format!("{topic:<11}"), &" ".repeat(12), 80, names.iter().map(String::as_str))
    };
    let mut lines: Vec<String> = topic_names().into_iter().map(line).collect();
    lines.push(wrapped("guides     ", &" ".repeat(12), 80, guides::PAGES.iter().map(|page| page.0)));
    lines.join("\n") + "\n\nhelp(\"name\") explains a function, a topic or a guide. Other words are searched for."
}

/// Every script function, method and property as JSON, for a package in another language that offers them.
///
/// It is an array of maps with the keys `name`, `receiver`, `is_property`, `params`, `required` (how many of those are), `is_variadic`,
/// `options` (pairs of a key and its default), `topic` and `doc`.
pub fn functions_as_json() -> String {
    let described = ENTRIES.iter().flat_map(|entry| {
        let doc = entry.text();
        entry.signatures.iter().map(move |own| {
            let default = |written: &str| serde_json::from_str(written).unwrap_or(serde_json::Value::Null);
            serde_json::json!({
                "name": own.name, "receiver": own.receiver, "is_property": own.is_property, "params": own.params,
                "required": own.required, "is_variadic": own.is_variadic, "topic": entry.topic, "doc": doc,
                "options": Vec::from_iter(own.options.iter().map(|(key, written)| (key, default(written)))),
            })
        })
    });
    serde_json::Value::from_iter(described).to_string()
}
