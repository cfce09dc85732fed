//! Completion of names, methods, option keys and paths.

use std::any::TypeId;

use rhai::Dynamic;

use super::signatures;
use crate::files::Table;
use crate::script::binding::receiver_types;
use crate::script::values::{Numbers, Object};

const KEYWORDS: [&str; 14] = [
    "let",
    "const",
    "fn",
    "if",
    "else",
    "for",
    "while",
    "return",
    "import",
    "true",
    "false",
    "print",
    "timestamp",
    "type_of",
];

/// The properties that cost nothing to read, and have members of their own.
const OPEN_PROPERTIES: [&str; 6] = ["params", "info", "plan", "calibration", "kernel", "data"];
/// The properties that hold numbers.
const NUMERIC_PROPERTIES: [&str; 9] = ["x", "y", "mean", "variance", "sd", "cov", "error", "uncertainty", "novelty"];

/// Rhai's own methods that suit a value.
fn rhais_methods(value: &Dynamic) -> &'static [&'static str] {
    if value.is_array() {
        &[
            "push", "append", "map", "filter", "sort", "reverse", "contains", "index_of", "reduce", "some", "all",
            "is_empty",
        ]
    } else if value.is_string() {
        &["len", "contains", "starts_with", "ends_with", "split", "replace", "trim", "to_upper", "to_lower"]
    } else if value.is_fnptr() {
        &["call"]
    } else {
        &[]
    }
}

fn members_of_type(kind: TypeId) -> Vec<String> {
    let is_own = |receiver: &str| receiver_types(receiver).contains(&kind);
    signatures().filter(|own| own.receiver.is_some_and(is_own)).map(|own| own.name.into()).collect()
}

#[derive(Clone)]
pub struct Variable {
    name: String,
    /// What may follow it after a dot.
    members: Vec<String>,
    /// The entries of a map, and the open properties of an object.
    within: Vec<Variable>,
}

impl Variable {
    /// `property` reads a property of a value.
    pub fn new(name: &str, value: &Dynamic, property: &dyn Fn(&Dynamic, &str) -> Option<Dynamic>) -> Self {
        let mut variable = Self::nested(name, value, 0);
        for open in
            OPEN_PROPERTIES.into_iter().filter(|open| !value.is_map() && variable.members.iter().any(|own| own == open))
        {
            variable.within.extend(property(value, open).map(|own| Self::nested(open, &own, 1)));
        }
        variable
    }

    fn nested(name: &str, value: &Dynamic, depth: usize) -> Self {
        let mut members = members_of_type(value.type_id());
        members.extend(rhais_methods(value).iter().map(|&method| method.into()));
        let within: Vec<Self> = match value.as_map_ref() {
            Ok(map) if depth < 2 => {
                map.iter().take(200).map(|(key, item)| Self::nested(key, item, depth + 1)).collect()
            }
            _ => Vec::new(),
        };
        members.extend(within.iter().map(|entry| entry.name.clone()));
        members.extend(Object::<Table>::of(value).map(|table| table.names().to_vec()).unwrap_or_default());
        Self { name: name.into(), members, within }
    }
}

/// What a session has defined.
#[derive(Clone, Default)]
pub struct Names {
    pub variables: Vec<Variable>,
    pub others: Vec<String>,
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The word at the end of the text, and what comes before it.
fn last_word(text: &str) -> (&str, &str) {
    text.split_at(text.trim_end_matches(is_word).len())
}

/// The brackets that are open at the end of the text, with their places, innermost last.
fn open_brackets(text: &str) -> Vec<(usize, char)> {
    let (mut open, mut in_text) = (Vec::new(), false);
    for (at, c) in text.char_indices() {
        match c {
            '"' => in_text = !in_text,
            '(' | '[' | '{' if !in_text => open.push((at, c)),
            ')' | ']' | '}' if !in_text => drop(open.pop()),
            _ => {}
        }
    }
    open
}

/// Where the text in quotes starts, if the code ends within one.
fn open_quotes(code: &str) -> Option<usize> {
    let line = code.rfind('\n').map_or(0, |end| end + 1);
    let (mut start, mut letters) = (None, code[line..].char_indices());
    while let Some((at, letter)) = letters.next() {
        match letter {
            '\\' => drop(letters.next()),
            '"' => start = if start.is_some() { None } else { Some(line + at + 1) },
            _ => {}
        }
    }
    start
}

/// The paths that start with `typed`, as they are written within quotes. A folder ends in a slash.
fn paths(typed: &str) -> Vec<String> {
    let (folder, start) = typed.split_at(typed.rfind('/').map_or(0, |slash| slash + 1));
    let entries = std::fs::read_dir(if folder.is_empty() { "." } else { folder }).into_iter().flatten().flatten();
    let path = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?.replace('\\', "\\\\").replace('"', "\\\"");
        let is_hidden = name.starts_with('.') && start.is_empty();
        let end = if entry.path().is_dir() { "/" } else { "" };
        (name.starts_with(start) && !is_hidden).then(|| format!("{folder}{name}{end}"))
    };
    let mut paths: Vec<String> = entries.filter_map(path).collect();
    paths.sort();
    paths
}

impl Names {
    /// Where the word before the cursor starts, and what it may become.
    pub fn complete(&self, before_cursor: &str) -> (usize, Vec<String>) {
        if let Some(start) = open_quotes(before_cursor) {
            return (start, paths(&before_cursor[start..]));
        }
        let (before, typed) = last_word(before_cursor);
        let mut candidates = match before.strip_suffix('.').filter(|rest| !rest.ends_with('.')) {
            Some(receiver) => self.members(receiver),
            None => option_keys(before).unwrap_or_else(|| {
                let functions = signatures()
                    .filter(|own| own.receiver.is_none())
                    .map(|own| own.name)
                    .chain(KEYWORDS)
                    .map(String::from);
                functions
                    .chain(self.variables.iter().map(|variable| variable.name.clone()))
                    .chain(self.others.clone())
                    .collect()
            }),
        };
        candidates.retain(|candidate| candidate.starts_with(typed));
        candidates.sort();
        candidates.dedup();
        (before.len(), candidates)
    }

    fn members(&self, receiver: &str) -> Vec<String> {
        let mut path = receiver[receiver.trim_end_matches(|c| is_word(c) || c == '.').len()..].split('.');
        let first = path.next().and_then(|name| self.variables.iter().find(|variable| variable.name == name));
        let found = path.fold(first, |map, key| map?.within.iter().find(|entry| entry.name == key));
        match (found, last_word(receiver)) {
            (Some(found), _) => found.members.clone(),
            (None, (before, name)) if before.ends_with('.') && NUMERIC_PROPERTIES.contains(&name) => {
                members_of_type(TypeId::of::<Numbers>())
            }
            // The value of a call is not known before it is made.
            _ => signatures().filter(|own| own.receiver.is_some()).map(|own| own.name.into()).collect(),
        }
    }

    /// The name under the cursor, or else that of the call around it.
    pub fn name_at(code: &str, cursor: usize) -> &str {
        let end = cursor + code[cursor..].find(|c| !is_word(c)).unwrap_or(code.len() - cursor);
        let call = open_brackets(&code[..cursor]).into_iter().rfind(|&(_, bracket)| bracket == '(');
        let (_, word) = last_word(&code[..end]);
        if word.is_empty()
            && let Some((at, _)) = call
        {
            last_word(&code[..at]).1
        } else {
            word
        }
    }
}

/// The keys of a function's options, if the text ends within its map of options at a place for a key.
fn option_keys(before: &str) -> Option<Vec<String>> {
    let [.., (call, '('), (map, '{')] = open_brackets(before)[..] else { return None };
    if !before[..map].ends_with('#') || !before.trim_end().ends_with(['{', ',']) {
        return None;
    }
    let (_, name) = last_word(&before[..call]);
    Some(signatures().filter(|own| own.name == name).flat_map(|own| own.keys()).map(String::from).collect())
}
