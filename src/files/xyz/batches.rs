//! A file of any length as a series of small data sets, in constant memory.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Decoder, UTF_8, WINDOWS_1252};

use super::extras::Extras;
use super::frame::Frame;
use super::read::{Request, from_text};
use crate::data::Dataset;
use crate::error::{About, Result, ensure};
use crate::files::decode::{encoding_of, with_plain_line_ends};
use crate::runtime::{Progress, memory};

/// The bytes that are read at a time. A batch has the whole frames within them.
const BLOCK: usize = 1 << 18;

struct Blocks {
    file: File,
    decoder: Option<Decoder>,
    /// Carriage returns that ended the last block, and may belong to a line feed in the next.
    returns: String,
}

impl Blocks {
    /// Appends the text of the next block, and says whether that was the last.
    fn append_to(&mut self, text: &mut String) -> Result<bool> {
        let mut bytes = Vec::with_capacity(BLOCK);
        let is_last = (&mut self.file).take(BLOCK as u64).read_to_end(&mut bytes).about("cannot read it")? < BLOCK;
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            // A block may end within a character, so it cannot show that a file is not UTF-8.
            unknown => match encoding_of(&bytes, None)?.0 {
                found if found == WINDOWS_1252 => unknown.insert(UTF_8.new_decoder()),
                found => unknown.insert(found.new_decoder()),
            },
        };
        let mut block = std::mem::take(&mut self.returns);
        block.reserve(3 * bytes.len() + 16);
        _ = decoder.decode_to_string(&bytes, &mut block, is_last);
        self.returns = block.split_off(block.trim_end_matches(if is_last { '\x1a' } else { '\r' }).len());
        text.push_str(&with_plain_line_ends(&block));
        Ok(is_last)
    }
}

/// The length of the frames that are known to be whole, in a text that goes on. If one of them is faulty, it is that of
/// all the text, so that the parser reports the fault.
fn whole_frames(text: &str, x_column: Option<usize>) -> usize {
    let text = &text[..text.rfind('\n').map_or(0, |at| at + 1)];
    let (mut lines, mut whole) = (text.lines().zip(1..), 0);
    loop {
        let frame = Frame::next(&mut lines, x_column);
        let Some((next, _)) = lines.clone().next() else { return whole };
        if frame.is_err() {
            return text.len();
        }
        whole = next.as_ptr().addr() - text.as_ptr().addr();
    }
}

/// What each frame of a text holds besides its structure in `data`.
fn extras(text: &str, data: &Dataset, x_column: Option<usize>) -> Result<Vec<Extras>> {
    let mut lines = text.lines().zip(1..);
    let frames = std::iter::from_fn(|| Frame::next(&mut lines, x_column).transpose());
    frames.zip(data.frames()?.iter()).map(|(frame, structure)| Ok(Extras::of(&frame?, &structure.species))).collect()
}

/// Hands the frames of a file to `take`, a batch at a time and with all else that they hold, and returns their number.
pub fn for_each_batch(
    path: &Path,
    request: &Request,
    mut take: impl FnMut(Dataset, Vec<Extras>) -> Result<()>,
) -> Result<usize> {
    let name = path.display();
    let file = File::open(path).about(format_args!("cannot read {name}"))?;
    let size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len() as usize);
    let mut progress = Progress::new(&name.to_string(), size.map(|size| size / BLOCK + 1));
    let mut blocks = Blocks { file, decoder: None, returns: String::new() };
    let (mut text, mut lines_before, mut frames) = (String::new(), 0, 0);
    // The text is searched for frames again only once it has doubled, so that a large frame takes linear time.
    let mut searched = 0;
    loop {
        memory::require(text.len() as f64, "one frame", "check the counts of atoms")
            .map_err(|error| error.about(&name))?;
        let is_last = blocks.append_to(&mut text).map_err(|error| error.about(&name))?;
        if is_last || text.len() >= 2 * searched {
            let end = if is_last { text.len() } else { whole_frames(&text, request.x_column) };
            let batch = &text[..end];
            if !batch.trim().is_empty() {
                let data = from_text(batch, path, Request { lines_before, ..request.clone() })?;
                let (count, extras) = (data.len(), extras(batch, &data, request.x_column)?);
                take(data, extras).map_err(|error| match frames {
                    0 => error.about(&name),
                    _ => error.about(format_args!("{name}, counting from frame {frames}")),
                })?;
                frames += count;
            }
            lines_before += batch.matches('\n').count();
            text.drain(..end);
            searched = text.len();
        }
        progress.step(|| format!("{frames} frames"))?;
        if is_last {
            ensure!(frames > 0, "{name}: it has no frames");
            return Ok(frames);
        }
    }
}

/// What the frames of a file have besides their structures.
#[derive(Default)]
pub struct Keys {
    /// The text under each key in each frame.
    pub of_frames: BTreeMap<String, Vec<Option<String>>>,
    pub columns: BTreeSet<String>,
}

pub fn keys(path: &Path) -> Result<Keys> {
    let (mut keys, mut frame) = (Keys::default(), 0);
    let frames = for_each_batch(path, &Request::default(), |_, batch| {
        for extras in batch {
            for (key, value) in extras.keys {
                let texts = keys.of_frames.entry(key).or_default();
                texts.resize(frame, None);
                texts.push(Some(value.trim_matches('"').into()));
            }
            keys.columns.extend(extras.columns.into_iter().map(|column| column.name));
            frame += 1;
        }
        Ok(())
    })?;
    keys.of_frames.values_mut().for_each(|texts| texts.resize(frames, None));
    Ok(keys)
}
