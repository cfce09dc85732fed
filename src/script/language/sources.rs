//! The texts that a session has compiled, kept to show errors and to tell when code has changed.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rhai::{AST, Engine, ParseError, ParseErrorType, Position, Token};

use super::rewriting::{rewritten, without_copies};
use super::tokens::{depth_change, recorded};
use crate::error::{Error, Location, Result};

/// The name of the standard library's source.
pub const STDLIB: &str = "<stdlib>";

struct Source {
    name: String,
    text: Arc<str>,
    tokens: Vec<(Token, Position)>,
    /// Each function and closure, with the place where its body starts.
    functions: Vec<(String, Position)>,
    is_imported: bool,
}

/// All of a session's sources, in the order in which they were compiled.
#[derive(Default)]
pub struct Sources(Vec<Source>);

pub fn place(source: &str, position: Position) -> Option<Location> {
    Some(Location { source: source.into(), line: position.line()?, column: position.position().unwrap_or(1) })
}

impl Sources {
    pub fn compile(&mut self, engine: &Engine, name: &str, text: &str, is_imported: bool) -> Result<AST> {
        // Rhai's positions have 16 bits, and it stops counting there.
        let is_countable =
            text.lines().count() < 65_000 && (!text.contains("switch") || text.lines().all(|line| line.len() < 65_000));
        crate::error::ensure!(
            is_countable,
            "{name} is too long: a script may have 65,000 lines; keep data in a file of its own"
        );
        let text = if text.starts_with("#!") { text.replacen("#!", "// ", 1) } else { text.into() };
        let (mut compiled, mut tokens) = recorded(|| engine.compile(&text));
        if compiled.is_ok()
            && let Some(guarded) = rewritten(&text, &tokens)
        {
            (compiled, tokens) = recorded(|| engine.compile(&guarded));
            tokens = without_copies(&tokens);
        }
        tokens.retain(|(token, _)| !matches!(token, Token::Comment(_)));
        let definitions = compiled.iter().flat_map(|ast| ast.iter_fn_def());
        let functions =
            definitions.map(|function| (function.name.to_string(), function.body.start_position())).collect();
        self.0.push(Source { name: name.into(), text: text.into(), tokens, functions, is_imported });
        let mut ast = compiled.map_err(|error| syntax_error(name, &self.0[self.0.len() - 1].text, &error))?;
        ast.set_source(name);
        Ok(ast)
    }

    /// Whether more lines could make `text` valid. Nothing is kept of it.
    pub fn is_unfinished(engine: &Engine, text: &str) -> Result<bool> {
        let (compiled, tokens) = recorded(|| engine.compile(text));
        let Err(error) = compiled else { return Ok(false) };
        let is_lexical = matches!(*error.0, ParseErrorType::BadInput(_));
        let at_end = !is_lexical && tokens.iter().all(|(_, position)| *position < error.1);
        let in_text = matches!(*error.0, ParseErrorType::BadInput(rhai::LexError::UnterminatedString))
            && text.matches('`').count() % 2 == 1;
        if at_end || in_text || *error.0 == ParseErrorType::UnexpectedEOF {
            Ok(true)
        } else {
            Err(syntax_error("", text, &error))
        }
    }

    pub fn text(&self, name: &str) -> Option<Arc<str>> {
        self.0.iter().rfind(|source| source.name == name).map(|source| source.text.clone())
    }

    fn defining(&self, function: &str, likely: &str) -> Option<&Source> {
        let candidates =
            || self.0.iter().rev().filter(|source| source.functions.iter().any(|(own, _)| own == function));
        candidates().find(|source| source.name == likely).or_else(|| candidates().next())
    }

    /// The source that defines a function. In the REPL that need not be the one that Rhai names.
    pub fn origin(&self, function: &str, likely: &str) -> String {
        self.defining(function, likely).map_or(likely, |source| &source.name).into()
    }

    /// The words of a function and of all that it may call, without comments and layout.
    pub fn code(&self, function: &str) -> Vec<String> {
        let (mut words, mut open, mut seen) = (Vec::new(), vec![function.to_owned()], BTreeSet::new());
        while let Some(name) = open.pop() {
            let Some(source) = self.defining(&name, "") else { continue };
            if source.name == STDLIB || !seen.insert(name.clone()) {
                continue;
            }
            for (_, body) in source.functions.iter().filter(|(own, _)| *own == name) {
                let tokens = &source.tokens[source.extent(&name, *body)];
                open.extend(tokens.iter().map(|(token, _)| word(token).trim_matches('"').to_owned()));
                words.extend(tokens.iter().map(|(token, _)| word(token)));
            }
        }
        if words.iter().any(|word| word == "::") {
            words.extend(
                self.0
                    .iter()
                    .filter(|source| source.is_imported)
                    .flat_map(|source| &source.tokens)
                    .map(|(token, _)| word(token)),
            );
        }
        words
    }

    /// The functions that scripts have defined with `fn`.
    pub fn function_names(&self) -> impl Iterator<Item = &str> {
        let own = self.0.iter().filter(|source| source.name != STDLIB).flat_map(|source| &source.functions);
        own.map(|(name, _)| name.as_str()).filter(|name| !name.contains('$'))
    }

    /// Whether the last `let` of this name gives it a closure that is written out there.
    pub fn declares_closure(&self, name: &str) -> bool {
        let own = self.0.iter().filter(|source| source.name != STDLIB);
        let last = own
            .flat_map(|source| source.tokens.windows(4))
            .rfind(|tokens| matches!(tokens[0].0, Token::Let | Token::Const) && word(&tokens[1].0) == name);
        last.is_some_and(|tokens| matches!(tokens[3].0, Token::Pipe | Token::Or))
    }

    /// The first call in a source that changes a variable by a closure which names that variable, or else by one in a variable.
    /// Rhai refuses such a call without saying where it is.
    pub fn changing_call(&self, name: &str) -> Option<Position> {
        const CHANGING: [&str; 6] = ["sort", "sort_by", "retain", "drain", "dedup", "for_each"];
        let tokens = &self.0.iter().rfind(|source| source.name == name)?.tokens;
        let is_call =
            |&k: &usize| tokens[k + 1].0 == Token::Period && CHANGING.contains(&word(&tokens[k + 2].0).as_str());
        let calls = (0..tokens.len().saturating_sub(4)).filter(is_call);
        let names_variable = |&k: &usize| {
            let mut depth = 0;
            let mut arguments = tokens[k + 3..].iter().take_while(|(token, _)| {
                depth += depth_change(token);
                depth > 0
            });
            arguments.any(|(token, _)| *token == tokens[k].0)
        };
        let by_name = |&k: &usize| matches!(tokens[k + 4].0, Token::Identifier(_));
        calls.clone().find(names_variable).or_else(|| calls.clone().find(by_name)).map(|k| tokens[k + 2].1)
    }

    /// Whether an `fn` has an argument of this name, which may hold anything.
    pub fn has_argument(&self, name: &str) -> bool {
        let own = self.0.iter().filter(|source| source.name != STDLIB);
        let mut definitions = own.flat_map(|source| source.tokens.split(|(token, _)| *token == Token::Fn).skip(1));
        definitions.any(|tokens| {
            let mut arguments = tokens.iter().skip(1).take_while(|(token, _)| *token != Token::LeftBrace);
            arguments.any(|(token, _)| word(token) == name)
        })
    }

    /// Whether the call of `function` at this place lies outside all blocks and closures, and no other follows it.
    pub fn is_last_call(&self, function: &str, name: &str, at: Position) -> bool {
        let Some(source) = self.0.iter().rfind(|source| source.name == name && !source.is_imported) else {
            return false;
        };
        let is_call = |(token, _): &(Token, Position)| word(token) == function;
        let Some(last) = source.tokens.iter().rposition(is_call).filter(|&last| source.tokens[last].1 == at) else {
            return false;
        };
        let depth_at = |index: usize| source.tokens[..index].iter().map(|(token, _)| depth_change(token)).sum::<i32>();
        let in_closure = source.closures().any(|closure| closure.contains(&last));
        let is_called_later = |(own, _): &(String, Position)| self.code(own).iter().any(|word| word == function);
        depth_at(last) == 0 && !in_closure && !self.0.iter().flat_map(|source| &source.functions).any(is_called_later)
    }
}

impl Source {
    /// The index of the token that ends the expression at `start`, or the first block after `start` if `is_block`.
    fn end_of(&self, start: usize, is_block: bool) -> usize {
        let mut depth = 0;
        let length = self.tokens[start..].iter().position(|(token, _)| {
            depth += depth_change(token);
            let is_end =
                if is_block { *token == Token::RightBrace } else { matches!(token, Token::Comma | Token::SemiColon) };
            depth < 0 || depth == 0 && is_end
        });
        length.map_or(self.tokens.len(), |length| start + length)
    }

    /// The tokens of each closure, in the order of their starts.
    fn closures(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.tokens.len()).filter_map(|start| {
            let follows_operand = start > 0
                && !self.tokens[start - 1].0.is_next_unary()
                && self.tokens[start - 1].0 != Token::DoubleArrow;
            let body = match self.tokens[start].0 {
                Token::Or if !follows_operand => start + 1,
                Token::Pipe if !follows_operand => {
                    start + 2 + self.tokens[start + 1..].iter().position(|(token, _)| *token == Token::Pipe)?
                }
                _ => return None,
            };
            Some(start..self.end_of(body, false))
        })
    }

    /// The tokens of the function whose body starts here, or all of the source's tokens if it cannot be found.
    fn extent(&self, name: &str, body: Position) -> Range<usize> {
        let inside = self.tokens.partition_point(|(_, position)| *position < body);
        let found = if name.starts_with("anon$") {
            self.closures().filter(|closure| closure.start < inside && inside < closure.end).last()
        } else {
            self.tokens[..inside]
                .iter()
                .rposition(|(token, _)| *token == Token::Fn)
                .map(|start| start..self.end_of(start, true))
        };
        found.unwrap_or(0..self.tokens.len())
    }
}

/// Sweep folders keep a digest of these words, so their spelling is part of that format.
fn word(token: &Token) -> String {
    match token {
        Token::FloatConstant(value) => format!("{:?}", *value.0),
        Token::StringConstant(text) | Token::InterpolatedString(text) => format!("\"{text}\""),
        other => other.to_string(),
    }
}

/// What was probably meant by a habit from R or Python.
fn hint_for_habit(text: &str, position: Position, cause: &ParseErrorType) -> Option<&'static str> {
    let rest: String =
        text.lines().nth(position.line()? - 1)?.chars().skip(position.position()?.saturating_sub(1)).collect();
    Some(match (rest.as_bytes(), cause) {
        ([b'.', b'0'..=b'9', ..], _) => "a number needs a digit before its point, as in 0.5",
        ([b'#', ..], _) if !rest.starts_with("#{") => "a comment starts with //",
        ([b'<', b'-', ..], _) => "a variable is made with let name = value",
        ([b',', ..], ParseErrorType::MissingToken(token, _)) if token == "]" => "an entry of a matrix is m[i][j]",
        (_, ParseErrorType::BadInput(rhai::LexError::MalformedChar(_))) => "text goes between double quotation marks",
        _ => return None,
    })
}

fn syntax_error(source: &str, text: &str, ParseError(cause, position): &ParseError) -> Error {
    let message = match &**cause {
        _ if let Some(hint) = hint_for_habit(text, *position, cause) => format!("syntax: {hint}"),
        ParseErrorType::BadInput(rhai::LexError::ImproperSymbol(_, message)) if !message.is_empty() => message.clone(),
        ParseErrorType::Reserved(word) => format!("`{word}` is a reserved word in Rhai; choose another name"),
        ParseErrorType::ExprTooDeep => {
            "brackets, blocks and operators may nest 1,000 deep, and this nests deeper".into()
        }
        other => format!("syntax: {other}"),
    };
    Error { places: place(source, *position).into_iter().collect(), ..Error::invalid(message) }
}
