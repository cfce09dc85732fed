//! Imports point one way: in every folder of `src/`, the files and the subfolders can be put in an order in which each uses
//! only those before it. A method that is written outside its type's file counts as an import for whoever calls it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The names of a module's folders, and then its own.
type Module = Vec<String>;

/// Adds the code of each module under a folder, without its comments and its tests.
fn read_modules(folder: &Path, module: &Module, all: &mut BTreeMap<Module, String>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = [&module[..], &[name.to_owned()]].concat();
        if path.is_dir() {
            read_modules(&path, &inner, all);
        } else if path.extension().is_some_and(|ending| ending == "rs") && !["main", "tests"].contains(&name) {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lines: Vec<&str> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
            all.insert(if ["mod", "lib"].contains(&name) { module.clone() } else { inner }, lines.join("\n"));
        }
    }
}

fn first_word(text: &str) -> &str {
    &text[..text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())]
}

/// The paths of a tree such as `a::{b, c::d}` at the start of `text`, and what follows it.
fn paths(text: &str) -> (Vec<Module>, &str) {
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        while !rest.starts_with('}') {
            let (own, after) = paths(rest.trim_start_matches([',', ' ', '\n']));
            all.extend(own.into_iter().filter(|path| !path[0].is_empty()));
            rest = &after[after.find([',', '}']).unwrap()..];
        }
        return (all, &rest[1..]);
    }
    let word = first_word(text);
    let Some(rest) = text[word.len()..].strip_prefix("::") else {
        return (vec![vec![word.into()]], &text[word.len()..]);
    };
    let (tails, rest) = paths(rest);
    (tails.into_iter().map(|tail| [vec![word.into()], tail].concat()).collect(), rest)
}

/// The paths that follow each occurrence of `marker`.
fn paths_after(code: &str, marker: &str) -> Vec<Module> {
    code.match_indices(marker).flat_map(|(place, _)| paths(&code[place + marker.len()..]).0).collect()
}

/// The module that defines what a path names, seen from inside a module.
fn resolve(all: &BTreeMap<Module, String>, from: &[String], path: &[String]) -> Module {
    let Some((first, rest)) = path.split_first() else { return from.to_vec() };
    let inner = [from, std::slice::from_ref(first)].concat();
    if first == "crate" {
        return resolve(all, &[], rest);
    } else if first == "super" {
        return resolve(all, &from[..from.len() - 1], rest);
    } else if all.contains_key(&inner) {
        return resolve(all, &inner, rest);
    }
    let is_own = |import: &&Module| all.contains_key(&[from, &import[..1]].concat());
    match paths_after(&all[from], "use ").iter().filter(is_own).find(|import| import.last() == Some(first)) {
        Some(import) => resolve(all, from, import),
        None => from.to_vec(),
    }
}

/// The methods that a module adds to types of other modules.
fn foreign_methods(code: &str) -> Vec<&str> {
    let blocks = code.split("\nimpl ").skip(1).map(|block| block.split("\n}").next().unwrap());
    let is_foreign = |block: &&str| {
        let is_defined = ["struct", "enum"].iter().any(|kind| code.contains(&format!("{kind} {}", first_word(block))));
        !is_defined && !block.lines().next().unwrap().contains(" for ")
    };
    blocks.filter(is_foreign).flat_map(|block| block.split(" fn ").skip(1).map(first_word)).collect()
}

/// Each module with each module that it uses.
fn imports(all: &BTreeMap<Module, String>) -> BTreeSet<(Module, Module)> {
    let mut found = BTreeSet::new();
    for (module, code) in all {
        found.extend(paths_after(code, "crate::").iter().map(|path| (module.clone(), resolve(all, &[], path))));
        for path in paths_after(code, "super::") {
            found.insert((module.clone(), resolve(all, &module[..module.len() - 1], &path)));
        }
        // A folder's own file uses its members only if it does more than list them.
        if code.contains("fn ") {
            let members = all.keys().filter(|other| other.split_last().is_some_and(|(_, parent)| parent == module));
            let is_used = |member: &&Module| code.contains(&format!("\nuse {}::", member[module.len()]));
            found.extend(members.filter(is_used).map(|member| (module.clone(), member.clone())));
        }
        let layer = || all.iter().filter(|(other, _)| other.first() == module.first());
        for name in foreign_methods(code) {
            if layer().filter(|(_, code)| code.contains(&format!("fn {name}("))).count() == 1 {
                let callers = layer().filter(|(_, code)| code.contains(&format!(".{name}(")));
                found.extend(callers.map(|(caller, _)| (caller.clone(), module.clone())));
            }
        }
    }
    found
}

/// The imports that lie on circles.
fn circles(all: &BTreeMap<Module, String>) -> Vec<String> {
    // An import counts in the innermost folder that has both of its ends.
    let in_folder = |(from, to): (Module, Module)| {
        let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        [from, to].map(|module| module[..module.len().min(shared + 1)].join("/"))
    };
    let edges: BTreeSet<[String; 2]> = imports(all).into_iter().map(in_folder).filter(|[a, b]| a != b).collect();
    let leads_back = |[from, to]: &&[String; 2]| {
        let (mut seen, mut open) = (BTreeSet::new(), vec![to]);
        while let Some(next) = open.pop() {
            open.extend(edges.iter().filter(|[a, b]| a == next && seen.insert(b.clone())).map(|[_, b]| b));
        }
        seen.contains(from)
    };
    edges.iter().filter(leads_back).map(|[from, to]| format!("{from} uses {to}")).collect()
}

#[test]
fn imports_point_one_way() {
    let mut all = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut all);
    let circles = circles(&all);
    assert!(circles.is_empty(), "\n{}", circles.join("\n"));
}

#[test]
fn a_method_in_another_file_closes_a_circle() {
    let modules = |call: &str| {
        let files = [
            (vec!["shapes"], "mod area;\nmod square;".to_owned()),
            (vec!["shapes", "square"], format!("pub struct Square;\nfn show(own: Square) {{ {call} }}")),
            (vec!["shapes", "area"], "use super::square::Square;\nimpl Square {\n    pub fn area(self) {}\n}".into()),
        ];
        files.into_iter().map(|(names, code)| (names.into_iter().map(String::from).collect(), code)).collect()
    };
    assert!(circles(&modules("")).is_empty());
    assert_eq!(circles(&modules("own.area()")).len(), 2);
}
