//! The replies to the shell channel's requests. Cursors count Unicode code points.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use serde_json::{Value as Json, json};

use super::output::{Channel, Outgoing, Output, bundle};
use super::wire::{Message, PROTOCOL};
use crate::runtime::lock;
use crate::script::Error;
use crate::script::reference::Names;
use crate::shell::interactive::{COMMANDS, Interactive, code_of};

/// After an error, the cells that arrive within this time were queued behind it.
const QUEUE_WAIT: Duration = Duration::from_millis(50);

pub fn kernel_info() -> Json {
    let version = env!("CARGO_PKG_VERSION");
    // Editors have no mode for Rhai, and Rust's suits it.
    let language = json!({ "name": "rhai", "version": "1.27", "mimetype": "text/x-rustsrc", "file_extension": ".rhai", "codemirror_mode": "rust", "pygments_lexer": "rust" });
    json!({
        "status": "ok", "protocol_version": PROTOCOL, "implementation": "egp", "implementation_version": version,
        "language_info": language, "banner": format!("egp {version}\n{COMMANDS}"), "help_links": [], "debugger": false,
    })
}

pub fn unsupported(request: &Message) -> Json {
    json!({ "status": "error", "ename": "Unsupported", "evalue": format!("egp cannot serve this {}", request.kind()), "traceback": [] })
}

fn failure(error: &Error) -> Json {
    let name = if error.is_interrupt() { "Interrupted" } else { "Error" };
    json!({ "ename": name, "evalue": error.message(), "traceback": error.to_string().lines().collect::<Vec<_>>() })
}

/// The JSON object `content` with the entries of `more` added.
fn extended(mut content: Json, more: Json) -> Json {
    for (key, value) in more.as_object().into_iter().flatten() {
        content[key] = value.clone();
    }
    content
}

/// Whether the text matches a pattern with `*` and `?`.
fn matches(pattern: &str, text: &str) -> bool {
    let text: Vec<char> = text.chars().collect();
    // Entry k says whether the pattern so far matches the first k letters of the text.
    let start: Vec<bool> = (0..=text.len()).map(|length| length == 0).collect();
    let step = |fits: Vec<bool>, wanted: char| match wanted {
        '*' => (0..fits.len()).map(|length| fits[..=length].contains(&true)).collect(),
        _ => [false]
            .into_iter()
            .chain(text.iter().zip(fits).map(|(&c, fits)| fits && (wanted == '?' || wanted == c)))
            .collect(),
    };
    pattern.chars().fold(start, step)[text.len()]
}

pub struct Worker {
    repl: Interactive,
    output: Arc<Output>,
    /// The code of each counted cell, and its value as text.
    history: Vec<(String, Option<String>)>,
}

impl Worker {
    pub fn new(repl: Interactive, output: Arc<Output>) -> Self {
        Self { repl, output, history: Vec::new() }
    }

    pub fn serve(mut self, requests: &Receiver<Message>) {
        while let Ok(request) = requests.recv() {
            let request = Arc::new(request);
            let content = self.begin(&request, false);
            let stops = request.kind() == "execute_request"
                && request.content["stop_on_error"] != false
                && request.content["silent"] != true;
            // The cells to abort are taken before the reply goes out, so that a cell sent in answer to it runs.
            let mut queued = Vec::new();
            if stops && content["status"] == "error" {
                while let Ok(request) = requests.recv_timeout(QUEUE_WAIT) {
                    queued.push(request);
                }
            }
            self.end(&request, content);
            for request in queued.into_iter().map(Arc::new) {
                let content = self.begin(&request, true);
                self.end(&request, content);
            }
        }
    }

    fn begin(&mut self, request: &Arc<Message>, is_aborted: bool) -> Json {
        self.output.send(Outgoing::status(request, "busy"));
        let (content, code) = (&request.content, request.content["code"].as_str().unwrap_or_default());
        let cursor = content["cursor_pos"]
            .as_u64()
            .and_then(|at| code.char_indices().nth(at as usize))
            .map_or(code.len(), |(at, _)| at);
        match request.kind() {
            "execute_request" if is_aborted => json!({ "status": "aborted", "execution_count": self.history.len() }),
            "execute_request" if !content["code"].is_string() => {
                extended(unsupported(request), json!({ "execution_count": self.history.len() }))
            }
            "execute_request" => self.execute(request, code),
            "kernel_info_request" => kernel_info(),
            "complete_request" => {
                let (start, matches) = self.repl.session.interpreter().names().complete(&code[..cursor]);
                let [start, end] = [start, cursor].map(|at| code[..at].chars().count());
                json!({ "status": "ok", "matches": matches, "cursor_start": start, "cursor_end": end, "metadata": {} })
            }
            "inspect_request" => {
                let name = Names::name_at(code, cursor);
                let text = if name.is_empty() { None } else { self.repl.look_up(name) };
                json!({ "status": "ok", "found": text.is_some(), "data": text.map_or(json!({}), |text| json!({ "text/plain": text })), "metadata": {} })
            }
            "is_complete_request" => {
                match code_of(code).map_or(Some(false), self.repl.session.interpreter().unfinished()) {
                    Some(true) => json!({ "status": "incomplete", "indent": "    " }),
                    Some(false) => json!({ "status": "complete" }),
                    None => json!({ "status": "invalid" }),
                }
            }
            "history_request" => json!({ "status": "ok", "history": self.history(content) }),
            "comm_info_request" => json!({ "status": "ok", "comms": {} }),
            "comm_open" => {
                let content = json!({ "comm_id": content["comm_id"], "data": {} });
                self.output.send(Outgoing {
                    channel: Channel::Broadcast,
                    parent: request.clone(),
                    kind: "comm_close".into(),
                    content,
                });
                Json::Null
            }
            _ => unsupported(request),
        }
    }

    fn end(&self, request: &Arc<Message>, content: Json) {
        if request.kind().ends_with("_request") {
            self.output.send(Outgoing::reply(Channel::Shell, request, content));
        }
        self.output.send(Outgoing::status(request, "idle"));
    }

    fn execute(&mut self, request: &Arc<Message>, code: &str) -> Json {
        let is_silent = request.content["silent"] == true;
        let is_counted = !is_silent && request.content["store_history"] != false;
        if is_counted {
            self.history.push((code.to_owned(), None));
        }
        let count = json!({ "execution_count": self.history.len() });
        *lock(&self.output.parent) = if is_silent { None } else { Some(request.clone()) };
        *lock(&self.output.bar) = None;
        self.output.publish("execute_input", extended(json!({ "code": code }), count.clone()));
        let result = self
            .repl
            .input(code)
            .and_then(|value| value.map(|value| self.repl.session.interpreter().within(|| bundle(&value))).transpose());
        let outcome = match result {
            Ok(shown) => {
                if let Some(shown) = shown {
                    if is_counted && let Some((_, value)) = self.history.last_mut() {
                        *value = shown["data"]["text/plain"].as_str().map(String::from);
                    }
                    self.output.publish("execute_result", extended(shown, count.clone()));
                }
                json!({ "status": "ok", "payload": [], "user_expressions": self.expressions(&request.content["user_expressions"]) })
            }
            Err(error) => {
                self.output.publish("error", failure(&error));
                extended(failure(&error), json!({ "status": "error" }))
            }
        };
        *lock(&self.output.parent) = None;
        extended(outcome, count)
    }

    fn expressions(&mut self, wanted: &Json) -> Json {
        let session = &mut self.repl.session;
        let mut evaluate = |code: &Json| match session
            .eval(code.as_str().unwrap_or_default())
            .and_then(|value| session.interpreter().within(|| bundle(&value)))
        {
            Ok(shown) => extended(shown, json!({ "status": "ok" })),
            Err(error) => extended(failure(&error), json!({ "status": "error" })),
        };
        Json::Object(
            wanted.as_object().into_iter().flatten().map(|(name, code)| (name.clone(), evaluate(code))).collect(),
        )
    }

    /// The entries that a history request asks for. Only this session has a history, and its number is 1.
    fn history(&self, request: &Json) -> Vec<Json> {
        let number = |key: &str, otherwise: usize| request[key].as_u64().map_or(otherwise, |value| value as usize);
        let is_wanted = |&(line, (code, _)): &(usize, &(String, _))| match request["hist_access_type"].as_str() {
            Some("range") => (number("start", 0)..number("stop", usize::MAX)).contains(&line),
            Some("search") => {
                let is_repeated =
                    request["unique"] == true && self.history[line..].iter().any(|later| later.0 == *code);
                !is_repeated && matches(request["pattern"].as_str().unwrap_or("*"), code)
            }
            _ => true,
        };
        let entry = |(line, (code, value)): (usize, &(String, _))| {
            json!([1, line, if request["output"] == true { json!([code, value]) } else { json!(code) }])
        };
        let mut entries: Vec<Json> = (1..).zip(&self.history).filter(is_wanted).map(entry).collect();
        entries.split_off(entries.len().saturating_sub(number("n", usize::MAX)))
    }
}
