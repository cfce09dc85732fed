//! Jupyter's wire format: routing frames, a delimiter, a signature, then the header, the parent's header,
//! metadata and the content. Contents stay untyped, so that a request with a field missing still gets its reply.

use std::collections::HashSet;

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value as Json, json};
use zeromq::ZmqMessage;

pub const PROTOCOL: &str = "5.3";
const DELIMITER: &[u8] = b"<IDS|MSG>";

#[derive(Clone, Default)]
pub struct Message {
    route: Vec<Bytes>,
    header: Json,
    pub content: Json,
}

impl Message {
    pub fn kind(&self) -> &str {
        self.header["msg_type"].as_str().unwrap_or_default()
    }
}

pub struct Signer {
    /// An empty key turns signatures off.
    key: Option<Hmac<sha2::Sha256>>,
    session: String,
    /// The signatures so far, by which a message that is sent a second time is ignored.
    seen: HashSet<Vec<u8>>,
}

impl Signer {
    pub fn new(key: &str) -> Self {
        Self {
            key: if key.is_empty() { None } else { Hmac::new_from_slice(key.as_bytes()).ok() },
            session: uuid::Uuid::new_v4().to_string(),
            seen: HashSet::new(),
        }
    }

    fn mac(&self, parts: &[Bytes]) -> Option<Hmac<sha2::Sha256>> {
        self.key.clone().map(|key| parts.iter().fold(key, Mac::chain_update))
    }

    /// The message, unless it is malformed, wrongly signed or a repeat.
    pub fn decode(&mut self, message: ZmqMessage) -> Option<Message> {
        let frames = message.into_vec();
        let (route, rest) = frames.split_at(frames.iter().position(|frame| frame == DELIMITER)?);
        let (signature, parts) = (rest.get(1)?, rest.get(2..6)?);
        if let Some(mac) = self.mac(parts) {
            let signature = hex::decode(signature).ok()?;
            if mac.verify_slice(&signature).is_err() || !self.seen.insert(signature) {
                return None;
            }
        }
        Some(Message {
            route: route.to_vec(),
            header: serde_json::from_slice(&parts[0]).ok()?,
            content: serde_json::from_slice(&parts[3]).unwrap_or_default(),
        })
    }

    pub fn encode(&self, parent: &Message, kind: &str, content: &Json, is_broadcast: bool) -> ZmqMessage {
        let (id, date) =
            (uuid::Uuid::new_v4().to_string(), chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Micros, true));
        let header = json!({ "msg_id": id, "session": self.session, "username": "egp", "date": date, "msg_type": kind, "version": PROTOCOL });
        let parts = [&header, &parent.header, &json!({}), content].map(|part| Bytes::from(part.to_string()));
        let signature = self.mac(&parts).map(|mac| hex::encode(mac.finalize().into_bytes())).unwrap_or_default();
        let mut message = ZmqMessage::from(Bytes::from_static(DELIMITER));
        let route = if is_broadcast { vec![Bytes::from(kind.to_owned())] } else { parent.route.clone() };
        for frame in route.into_iter().rev() {
            message.push_front(frame);
        }
        message.push_back(signature.into());
        for part in parts {
            message.push_back(part);
        }
        message
    }
}
