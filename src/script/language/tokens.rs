//! Changes to the stream of tokens on its way to Rhai's parser.
//!
//! Rhai reads `-a ** b` as `(-a) ** b`. Such a `**` becomes an operator that takes the sign out again.

use std::cell::RefCell;
use std::collections::HashMap;

use rhai::{Engine, LexError, Position, Token};

/// `a NEGATED_POWER b` is `-((-a) ** b)`.
pub const NEGATED_POWER: &str = "negated_power";
/// `value @ ()` is put before the body of a `switch`, which cannot otherwise refuse a traced value.
pub const SWITCHED: &str = "@";

const RESERVED: [&str; 16] = [
    "var", "new", "default", "case", "with", "use", "match", "module", "package", "static", "shared", "is", "null",
    "nil", "void", "go",
];

/// The operand that is being read at one depth of brackets.
#[derive(Clone, Copy, Default)]
struct Operand {
    is_negated: bool,
    is_exponent: bool,
}

#[derive(Default)]
struct Reader {
    operand: Operand,
    enclosing: Vec<Operand>,
    seen: Vec<(Token, Position)>,
}

thread_local! {
    /// The state of the source that this thread is compiling.
    static READER: RefCell<Reader> = RefCell::default();
}

fn refusal(message: String) -> Token {
    Token::LexError(Box::new(LexError::ImproperSymbol(String::new(), message)))
}

impl Reader {
    fn read(&mut self, token: Token) -> Token {
        match &token {
            Token::UnaryMinus => self.operand.is_negated ^= true,
            Token::IntegerConstant(value) => self.operand.is_negated ^= *value < 0,
            Token::FloatConstant(value) => self.operand.is_negated ^= value.0.is_sign_negative(),
            Token::Reserved(word) if RESERVED.contains(&word.as_str()) => {
                return refusal(format!("`{word}` is a reserved word in Rhai; choose another name"));
            }
            Token::Identifier(_) | Token::Reserved(_) | Token::Comment(_) => {}
            Token::Period | Token::Elvis | Token::DoubleColon | Token::Unit | Token::UnaryPlus => {}
            _ if depth_change(&token) > 0 => self.enclosing.push(std::mem::take(&mut self.operand)),
            Token::RightParen | Token::RightBracket => self.operand = self.enclosing.pop().unwrap_or_default(),
            Token::RightBrace => {
                self.enclosing.pop();
                self.operand = Operand::default();
            }
            Token::PowerOf => {
                match std::mem::replace(&mut self.operand, Operand { is_negated: false, is_exponent: true }) {
                    Operand { is_negated: false, .. } => {}
                    Operand { is_exponent: false, .. } => return Token::Custom(Box::new(NEGATED_POWER.into())),
                    _ => {
                        return refusal(
                            "`a ** -b ** c` is ambiguous; write a ** (-(b ** c)) or a ** ((-b) ** c)".into(),
                        );
                    }
                }
            }
            _ => self.operand = Operand::default(),
        }
        token
    }
}

/// 1 for an opening bracket of any kind, and −1 for a closing one.
pub fn depth_change(token: &Token) -> i32 {
    match token {
        Token::LeftParen | Token::LeftBracket | Token::LeftBrace | Token::MapStart | Token::QuestionBracket => 1,
        Token::RightParen | Token::RightBracket | Token::RightBrace => -1,
        _ => 0,
    }
}

#[expect(deprecated, reason = "Rhai marks its unstable hooks as deprecated")]
pub fn install(engine: &mut Engine) {
    // In Rhai, `**` has the precedence 190 and `*` has 180.
    for (operator, precedence) in [(NEGATED_POWER, 185), (SWITCHED, 5)] {
        engine.register_custom_operator(operator, precedence).expect("neither is a keyword");
    }
    engine.on_parse_token(|token, position, _| {
        READER.with_borrow_mut(|reader| {
            reader.seen.push((token.clone(), position));
            reader.read(token)
        })
    });
}

/// The result of `compile`, and the tokens that it read.
pub fn recorded<T>(compile: impl FnOnce() -> T) -> (T, Vec<(Token, Position)>) {
    READER.take();
    let result = compile();
    (result, READER.take().seen)
}

/// `text` with [`SWITCHED`] before the body of each `switch`, if it has one. Rhai tells 2 from 2.0 there, so
/// a case such as `2.0` becomes `2`, as the value does.
pub fn guard_switches(text: &str, tokens: &[(Token, Position)]) -> Option<String> {
    let mut depth = 0;
    // These are the depths of the switches whose bodies have not begun.
    let mut open = Vec::new();
    // An edit maps a line and a column to the number of letters to take out there, and the text to put in.
    let mut edits = HashMap::new();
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
    if edits.is_empty() {
        return None;
    }
    let mut guarded = String::new();
    for (line, row) in text.split_inclusive('\n').zip(1..) {
        let mut letters = line.chars().zip(1..);
        while let Some((letter, column)) = letters.next() {
            let (length, new) = edits.remove(&(Some(row), Some(column))).unwrap_or((1, letter.into()));
            for _ in 1..length {
                letters.next();
            }
            guarded += new.as_str();
        }
    }
    Some(guarded)
}
