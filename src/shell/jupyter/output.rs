//! The console of a notebook: what a session says, as messages.

use std::sync::{Arc, Mutex};

use serde_json::{Value as Json, json};
use tokio::sync::mpsc::Sender;

use super::wire::Message;
use crate::error::Result;
use crate::runtime::{Observer, Status, lock};
use crate::script::{Console, Exhibit, Value};
use crate::shell::terminal::summary;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Shell,
    Control,
    Broadcast,
}

pub struct Outgoing {
    pub channel: Channel,
    pub parent: Arc<Message>,
    pub kind: String,
    pub content: Json,
}

impl Outgoing {
    pub fn status(parent: &Arc<Message>, state: &str) -> Self {
        Self {
            channel: Channel::Broadcast,
            parent: parent.clone(),
            kind: "status".into(),
            content: json!({ "execution_state": state }),
        }
    }

    pub fn reply(channel: Channel, parent: &Arc<Message>, content: Json) -> Self {
        Self { channel, parent: parent.clone(), kind: parent.kind().replace("_request", "_reply"), content }
    }
}

/// Joins neighbouring messages of one stream, since a server drops output that comes in too many messages a second.
pub fn merged(batch: Vec<Outgoing>) -> Vec<Outgoing> {
    let mut merged: Vec<Outgoing> = Vec::new();
    for next in batch {
        let same = merged.last_mut().filter(|last| {
            last.kind == "stream" && next.kind == "stream" && last.content["name"] == next.content["name"]
        });
        match same.map(|last| &mut last.content["text"]) {
            Some(Json::String(text)) => text.push_str(next.content["text"].as_str().unwrap_or_default()),
            _ => merged.push(next),
        }
    }
    merged
}

pub struct Output {
    sender: Sender<Outgoing>,
    /// The request that is being served, unless it asked for silence.
    pub parent: Mutex<Option<Arc<Message>>>,
    /// The display that shows this request's progress, and the line that takes the bar's place at the end.
    pub bar: Mutex<Option<(String, String)>>,
}

/// The `data` and `metadata` of a display.
pub fn bundle(value: &Value) -> Result<Json> {
    value.exhibit().as_ref().map_or_else(|| Ok(plain_bundle(value)), rich_bundle)
}

fn plain_bundle(text: impl ToString) -> Json {
    json!({ "data": { "text/plain": text.to_string() }, "metadata": {} })
}

fn rich_bundle(exhibit: &Exhibit) -> Result<Json> {
    let (mut content, (kind, data)) = (plain_bundle(exhibit), exhibit.rich()?);
    content["data"][kind] = data.into();
    if let Exhibit::Figure(figure) = exhibit {
        content["metadata"][kind] = json!({ "width": figure.width() });
    }
    Ok(content)
}

impl Output {
    pub fn new(sender: Sender<Outgoing>) -> Self {
        Self { sender, parent: Mutex::default(), bar: Mutex::default() }
    }

    pub fn send(&self, outgoing: Outgoing) {
        drop(self.sender.blocking_send(outgoing));
    }

    pub fn publish(&self, kind: &str, content: Json) {
        let parent = lock(&self.parent).clone();
        if let Some(parent) = parent {
            self.send(Outgoing { channel: Channel::Broadcast, parent, kind: kind.into(), content });
        }
    }

    fn stream(&self, name: &str, text: &str) {
        self.publish("stream", json!({ "name": name, "text": format!("{text}\n") }));
    }
}

impl Observer for Output {
    fn warn(&self, message: &str) {
        self.stream("stderr", &format!("warning: {message}"));
    }

    fn progress(&self, status: Option<&Status>) {
        let mut bar = lock(&self.bar);
        let kind = if bar.is_some() { "update_display_data" } else { "display_data" };
        let (id, last_line) = bar.get_or_insert_with(|| (uuid::Uuid::new_v4().to_string(), String::new()));
        // A display cannot be taken back, and nbconvert warns of an empty one.
        let line = match status {
            Some(status) => {
                *last_line = format!("{} ran for {:.0?}", status.task, status.elapsed);
                let filled = status.total.map(|total| (24 * status.done / total.max(1)).min(24));
                let bar = filled
                    .map_or(String::new(), |filled| format!("{}{} ", "█".repeat(filled), "░".repeat(24 - filled)));
                format!("{} {bar}{}", status.task, summary(status))
            }
            None => last_line.clone(),
        };
        let mut content = plain_bundle(line);
        content["transient"] = json!({ "display_id": id });
        self.publish(kind, content);
    }
}

impl Console for Output {
    fn print(&self, text: &str) {
        self.stream("stdout", text);
    }

    /// A note goes to standard output, since a notebook paints standard error red.
    fn note(&self, text: &str) {
        self.stream("stdout", text);
    }

    fn draw(&self, exhibit: &Exhibit) -> Result<bool> {
        self.publish("display_data", rich_bundle(exhibit)?);
        Ok(true)
    }
}
