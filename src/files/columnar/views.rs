//! A way round a fault of polars' in compressed Arrow files.
//!
//! Text of up to 12 bytes lies within its view, so a `string_view` column of short text has an empty buffer for the longer.
//! Writers leave that buffer without the length that starts a compressed one, and polars then fails. No view points into it,
//! so any other buffer can stand in for it. polars cannot change a message, so its FlatBuffers tables are walked here.

/// What a message starts with.
const MARK: [u8; 4] = [0xff; 4];
/// The kinds of message that hold buffers.
const DICTIONARY: u8 = 2;
const RECORDS: u8 = 3;
/// A buffer is described by its offset and its length, of eight bytes each.
const BUFFER: usize = 16;

fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// The place that the offset at this place leads to.
fn follow(bytes: &[u8], at: usize) -> Option<usize> {
    at.checked_add(u32::from_le_bytes(bytes_at(bytes, at)?) as usize)
}

/// The place of a table's field, if it has that one.
fn field(bytes: &[u8], table: usize, number: usize) -> Option<usize> {
    let offsets = table.checked_add_signed(-(i32::from_le_bytes(bytes_at(bytes, table)?) as isize))?;
    let entry = |k: usize| bytes_at(bytes, offsets + 2 * k).map(|entry| usize::from(u16::from_le_bytes(entry)));
    let offset = entry(2 + number).filter(|&offset| offset > 0 && Some(2 * (2 + number)) < entry(0))?;
    Some(table + offset)
}

/// The descriptions of a message's buffers, if they are compressed and some belong to views.
fn buffers_to_mend(message: &mut [u8]) -> Option<&mut [[u8; BUFFER]]> {
    let root = follow(message, 0)?;
    let header = follow(message, field(message, root, 2)?)?;
    let records = match *message.get(field(message, root, 1)?)? {
        DICTIONARY => follow(message, field(message, header, 1)?)?,
        RECORDS => header,
        _ => return None,
    };
    let (_compression, _counts_for_views) = (field(message, records, 3)?, field(message, records, 4)?);
    let list = follow(message, field(message, records, 2)?)?;
    let count = u32::from_le_bytes(bytes_at(message, list)?) as usize;
    message.get_mut(list + 4..)?.as_chunks_mut().0.get_mut(..count)
}

/// Mends the message at this place, and gives the place of the next.
fn mend_message(bytes: &mut [u8], at: usize) -> Option<usize> {
    let end = follow(bytes, at + 4)? + 4;
    let message = bytes.get_mut(at + 8..end)?;
    let body = field(message, follow(message, 0)?, 3).and_then(|length| bytes_at(message, length));
    if let Some(buffers) = buffers_to_mend(message) {
        // The other empty buffers are never read, since they belong to columns without gaps or without values.
        let length = |buffer: &[u8; BUFFER]| bytes_at(buffer, 8).map_or(0, u64::from_le_bytes);
        if let Some(shortest) = buffers.iter().copied().filter(|buffer| length(buffer) > 0).min_by_key(length) {
            buffers.iter_mut().filter(|buffer| length(buffer) == 0).for_each(|empty| *empty = shortest);
        }
    }
    end.checked_add(body.map_or(0, u64::from_le_bytes) as usize)
}

/// Takes a file or a stream. What it cannot follow it leaves for the reader to report.
pub fn mend_empty_buffers(bytes: &mut [u8]) {
    let mut next = bytes.windows(MARK.len()).position(|start| start == MARK);
    while let Some(at) = next.filter(|&at| bytes_at(bytes, at) == Some(MARK)) {
        next = mend_message(bytes, at);
    }
}
