//! Changes to the stream of tokens on its way to Rhai's parser.
//!
//! Rhai reads `-a ** b` as `(-a) ** b`. Such a `**` becomes an operator that takes the sign out again.

use std::cell::RefCell;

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
