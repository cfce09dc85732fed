//! The line editor: its prompt, highlighting, completion and history.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use nu_ansi_term::{Color, Style};
use reedline::{
    ColumnarMenu, CompletionResult, EditCommand, Emacs, FileBackedHistory, KeyCode, KeyModifiers, MenuBuilder,
    PromptEditMode, PromptHistorySearch, Reedline, ReedlineEvent, ReedlineMenu, Span, StyledText, Suggestion,
    ValidationResult,
};

use crate::runtime::lock;
use crate::script::reference::{self, Names};
use crate::shell::interactive::code_of;
use crate::shell::terminal::is_coloured;

const HISTORY: usize = 10_000;
const KEYWORDS: &str = "let const fn if else switch for in while loop do until break continue return throw try catch import export as true false";

pub enum Prompt {
    First,
    /// The prompt of a line that goes on with the input before it.
    Further,
}

impl reedline::Prompt for Prompt {
    fn render_prompt_left(&self) -> Cow<'_, str> {
        if let Self::First = self { "egp" } else { "..." }.into()
    }

    fn render_prompt_right(&self) -> Cow<'_, str> {
        "".into()
    }

    fn render_prompt_indicator(&self, _: PromptEditMode) -> Cow<'_, str> {
        if let Self::First = self { "> " } else { "  " }.into()
    }

    fn render_prompt_multiline_indicator(&self) -> Cow<'_, str> {
        "...  ".into()
    }

    fn render_prompt_history_search_indicator(&self, search: PromptHistorySearch) -> Cow<'_, str> {
        format!(" (search: {}) ", search.term).into()
    }
}

struct Highlighter;

/// The length and the style of the first token. Half-typed code must colour too, so this is not the parser's lexer.
fn first_token(text: &str, first: char) -> (usize, Style) {
    let until = |end: &dyn Fn(char) -> bool| text.find(end).unwrap_or(text.len());
    if text.starts_with("//") {
        (until(&|c| c == '\n'), Color::DarkGray.normal())
    } else if first == '"' || first == '`' {
        let close = text.char_indices().skip(1).find(|&(at, c)| c == first && !text[..at].ends_with('\\'));
        (close.map_or(text.len(), |(at, _)| at + 1), Color::Green.normal())
    } else if first.is_ascii_digit() {
        (until(&|c| !c.is_alphanumeric() && c != '_' && c != '.'), Color::Cyan.normal())
    } else if first.is_alphabetic() || first == '_' {
        let word = &text[..until(&|c| !c.is_alphanumeric() && c != '_')];
        let is_call = text[word.len()..].starts_with('(') && reference::signatures().any(|own| own.name == word);
        let style = if KEYWORDS.split(' ').any(|keyword| keyword == word) {
            Color::Magenta.bold()
        } else if is_call {
            Color::Blue.bold()
        } else {
            Style::new()
        };
        (word.len(), style)
    } else {
        (first.len_utf8(), Style::new())
    }
}

impl reedline::Highlighter for Highlighter {
    fn highlight(&self, mut line: &str, _: usize) -> StyledText {
        let mut styled = StyledText::new();
        while let Some(first) = line.chars().next() {
            let (length, style) = first_token(line, first);
            styled.push((style, line[..length].into()));
            line = &line[length..];
        }
        styled
    }
}

struct Completer(Arc<Mutex<Names>>);

impl reedline::Completer for Completer {
    fn complete(&mut self, line: &str, cursor: usize) -> CompletionResult {
        let (start, words) = lock(&self.0).complete(&line[..cursor]);
        let suggestion = |value| Suggestion { value, span: Span::new(start, cursor), ..Suggestion::default() };
        CompletionResult::fresh(words.into_iter().map(suggestion).collect::<Vec<_>>())
    }
}

struct Validator<F>(F);

impl<F: Fn(&str) -> Option<bool> + Send> reedline::Validator for Validator<F> {
    /// Two empty lines end any input, so that a stray bracket does not trap the user.
    fn validate(&self, input: &str) -> ValidationResult {
        let is_open = !input.ends_with("\n\n") && code_of(input).and_then(&self.0) == Some(true);
        if is_open { ValidationResult::Incomplete } else { ValidationResult::Complete }
    }
}

pub fn new(names: Arc<Mutex<Names>>, is_unfinished: impl Fn(&str) -> Option<bool> + Send + 'static) -> Reedline {
    let mut keys = reedline::default_emacs_keybindings();
    keys.add_binding(
        KeyModifiers::NONE,
        KeyCode::Tab,
        ReedlineEvent::UntilFound(vec![ReedlineEvent::Menu("names".into()), ReedlineEvent::MenuNext]),
    );
    keys.add_binding(KeyModifiers::ALT, KeyCode::Enter, ReedlineEvent::Edit(vec![EditCommand::InsertNewline]));
    let editor = Reedline::create()
        .with_edit_mode(Box::new(Emacs::new(keys)))
        .with_ansi_colors(is_coloured())
        .with_highlighter(Box::new(Highlighter))
        .with_completer(Box::new(Completer(names)))
        .with_menu(ReedlineMenu::EngineCompleter(Box::new(
            ColumnarMenu::default().with_name("names").with_marker("> "),
        )))
        .with_quick_completions(true)
        .with_partial_completions(true)
        .with_validator(Box::new(Validator(is_unfinished)))
        .use_bracketed_paste(true);
    // Without a file that can be written, the history lasts for the session.
    match dirs::data_dir().and_then(|data| FileBackedHistory::with_file(HISTORY, data.join("egp").join("history")).ok())
    {
        Some(history) => editor.with_history(Box::new(history)),
        None => editor,
    }
}
