//! Changes to the text of a script, where Rhai would not do what a user expects.

use std::collections::HashMap;

use rhai::{Position, Token};

use super::tokens::{SWITCHED, depth_change};

/// The methods that take a closure and leave their receiver as it is.
const READING_METHODS: [&str; 13] = [
    "map",
    "filter",
    "some",
    "all",
    "find",
    "find_map",
    "index_of",
    "reduce",
    "reduce_rev",
    "zip",
    "order",
    "order_by",
    "on",
];

/// The methods without arguments that give such a receiver.
const LISTING_METHODS: [&str; 3] = ["keys", "values", "to_array"];

/// It maps a line and a column to the number of letters to take out there, and the text to put in.
type Edits = HashMap<(Option<usize>, Option<usize>), (usize, String)>;

/// The text with all changes, if it needs any.
pub fn rewritten(text: &str, tokens: &[(Token, Position)]) -> Option<String> {
    let mut edits = guard_switches(text, tokens)?;
    edits.extend(copy_receivers(tokens));
    if edits.is_empty() {
        return None;
    }
    let mut changed = String::new();
    for (line, row) in text.split_inclusive('\n').zip(1..) {
        let mut letters = line.chars().zip(1..);
        while let Some((letter, column)) = letters.next() {
            let (length, new) = edits.remove(&(Some(row), Some(column))).unwrap_or((1, letter.into()));
            for _ in 1..length {
                letters.next();
            }
            changed += new.as_str();
        }
    }
    Some(changed)
}

/// Rhai locks a variable while one of its methods runs, so a closure could not read it. The call is therefore made on a copy.
fn copy_receivers(tokens: &[(Token, Position)]) -> Edits {
    let (mut edits, words) = (Edits::new(), Vec::from_iter(tokens.iter().map(|(token, _)| token)));
    for (k, (token, position)) in tokens.iter().enumerate() {
        let Token::Identifier(name) = token else { continue };
        let is_first = k == 0 || !matches!(tokens[k - 1].0, Token::Period | Token::Elvis | Token::DoubleColon);
        if is_first && is_read_by_closure(token, &words[k + 1..]) {
            edits.insert((position.line(), position.position()), (name.chars().count(), format!("({name}??())")));
        }
    }
    edits
}

/// The tokens of a rewritten text without those of [`copy_receivers`]. Sweep folders keep digests of code that has none.
pub fn without_copies(mut rest: &[(Token, Position)]) -> Vec<(Token, Position)> {
    use Token::{DoubleQuestion, LeftParen, RightParen, Unit};
    let mut kept = Vec::new();
    while let Some(first) = rest.first() {
        if let [(LeftParen, _), receiver, (DoubleQuestion, _), (Unit, _), (RightParen, _), after @ ..] = rest {
            kept.push(receiver.clone());
            rest = after;
        } else {
            kept.push(first.clone());
            rest = &rest[1..];
        }
    }
    kept
}

/// Whether `rest` starts with a chain of properties, indices and reading methods, in which a closure captures `variable`.
fn is_read_by_closure(variable: &Token, mut rest: &[&Token]) -> bool {
    let mut is_read = false;
    loop {
        let inside = |brackets: &[&Token]| {
            let depths = brackets.iter().scan(0, |depth, token| {
                *depth += depth_change(token);
                Some(*depth)
            });
            depths.take_while(|&depth| depth > 0).count()
        };
        let length = match rest {
            [Token::Period, Token::Identifier(method), Token::LeftParen, ..]
                if READING_METHODS.contains(&method.as_str()) =>
            {
                let arguments = &rest[2..2 + inside(&rest[2..])];
                let mut pieces = arguments.splitn(3, |token| **token == Token::Pipe).skip(1);
                if let (Some(own), Some(body)) = (pieces.next(), pieces.next()) {
                    let is_use = |k: usize| body[k] == variable && (k == 0 || *body[k - 1] != Token::Period);
                    let calls_another =
                        body.iter().any(|token| matches!(token, Token::Reserved(name) if name.as_str() == "call"));
                    is_read |= calls_another || !own.contains(&variable) && (0..body.len()).any(is_use);
                }
                // A closure in a variable may have captured anything.
                is_read |= matches!(arguments, [_, Token::Identifier(_)] | [_, Token::Identifier(_), Token::Comma, ..]);
                3 + arguments.len()
            }
            [Token::Period, Token::Identifier(method), Token::Unit, ..]
                if LISTING_METHODS.contains(&method.as_str()) =>
            {
                3
            }
            // After a reading method, the chain works on a new value.
            [Token::Period, Token::Identifier(_), Token::LeftParen | Token::Unit, ..] => return is_read,
            [Token::Period, Token::Identifier(_), ..] => 2,
            [Token::LeftBracket, ..] => 1 + inside(rest),
            _ => return is_read,
        };
        rest = rest.get(length..).unwrap_or_default();
    }
}

/// Puts [`SWITCHED`] before the body of each `switch`. Rhai tells 2 from 2.0 there, so a case such as `2.0` becomes `2`, as the value does.
fn guard_switches(text: &str, tokens: &[(Token, Position)]) -> Option<Edits> {
    let mut depth = 0;
    // These are the depths of the switches whose bodies have not begun.
    let mut open = Vec::new();
    let mut edits = Edits::new();
    for (k, (token, position)) in tokens.iter().enumerate() {
        let place = (position.line(), position.position());
        match token {
            Token::Switch => open.push(depth),
            Token::LeftBrace if open.pop_if(|outer| *outer == depth).is_some() => {
                edits.insert(place, (1, format!("{SWITCHED}(){{")));
            }
            Token::FloatConstant(real) if k > 0 && real.0.fract() == 0.0 && real.0.abs() < 9e15 => {
                let starts =
                    matches!(tokens[k - 1].0, Token::LeftBrace | Token::RightBrace | Token::Comma | Token::Pipe);
                if starts && matches!(tokens.get(k + 1), Some((Token::DoubleArrow | Token::Pipe | Token::If, _))) {
                    let written = text.lines().nth(place.0? - 1)?.chars().skip(place.1? - 1);
                    let length = written.take_while(|c| c.is_ascii_digit() || "+-._eE".contains(*c)).count();
                    edits.insert(place, (length, (*real.0 as i64).to_string()));
                }
            }
            _ => {}
        }
        depth += depth_change(token);
    }
    Some(edits)
}
