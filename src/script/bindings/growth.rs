//! Rhai's own functions that make a value grow, replaced by ones that first ask whether there is room. A failed
//! allocation would end the process.

use std::cell::Cell;

use rhai::{Array, Blob, Dynamic, Engine, FuncRegistration, ImmutableString};

use crate::error::ensure;
use crate::runtime::memory;
use crate::script::language::{RhaiError, raise};

const ITEM_BYTES: f64 = size_of::<Dynamic>() as f64;
/// What an array, or an entry of a map, takes besides its items.
const OVERHEAD_BYTES: f64 = 96.0;

type Outcome<T = ()> = Result<T, RhaiError>;

/// A growing value may be copied, or take twice the room that it fills, so this asks for twice the bytes.
fn room_for(bytes: f64) -> Outcome {
    memory::require(2.0 * bytes / 8.0, "the result", "make a smaller one").map_err(raise)
}

/// The bytes that a copy of the value takes. Copies share their texts, vectors, matrices and objects.
pub fn copied_bytes(value: &Dynamic) -> f64 {
    let contents = if let Ok(items) = value.as_array_ref() {
        OVERHEAD_BYTES + items.iter().map(copied_bytes).sum::<f64>()
    } else if let Ok(map) = value.as_map_ref() {
        // Even a map of one entry allocates a node for eleven.
        5.0 * OVERHEAD_BYTES + map.values().map(|item| OVERHEAD_BYTES + copied_bytes(item)).sum::<f64>()
    } else if let Ok(blob) = value.as_blob_ref() {
        blob.len() as f64
    } else {
        0.0
    };
    ITEM_BYTES + contents
}

/// The bytes that move to a larger allocation when the array gets `added` more items.
fn moved_bytes(items: &Array, added: usize) -> f64 {
    if items.len() + added > items.capacity() { ITEM_BYTES * items.len() as f64 } else { 0.0 }
}

fn push(items: &mut Array, item: Dynamic) -> Outcome {
    room_for(moved_bytes(items, 1) + copied_bytes(&item))?;
    items.push(item);
    Ok(())
}

fn append(items: &mut Array, more: Array) -> Outcome {
    // This leaves room for Rhai to copy the result, as it does in `a.append(a)` before the next call.
    room_for(moved_bytes(items, more.len()) + 2.0 * more.iter().map(copied_bytes).sum::<f64>())?;
    items.extend(more);
    Ok(())
}

fn pad_array(items: &mut Array, length: i64, item: Dynamic) -> Outcome {
    room_for(copied_bytes(&item) * length as f64)?;
    items.resize(items.len().max(length.max(0) as usize), item);
    Ok(())
}

fn append_text(text: &mut ImmutableString, more: ImmutableString) -> Outcome {
    // A text moves to a larger allocation about whenever its length passes a power of two.
    let length = text.len() + more.len();
    let moves = length.next_power_of_two() > text.len().next_power_of_two();
    room_for(if moves { 2 * length } else { more.len() } as f64)?;
    *text += more;
    Ok(())
}

fn pad_text(text: &mut ImmutableString, length: i64, filler: &str) -> Outcome {
    room_for(4.0 * length as f64)?;
    let missing = (length.max(0) as usize).saturating_sub(text.chars().count());
    *text += filler.chars().cycle().take(missing).collect::<String>();
    Ok(())
}

fn replace(text: &mut ImmutableString, old: &str, new: &str) -> Outcome {
    if !text.is_empty() {
        room_for(text.len() as f64 + text.matches(old).count() as f64 * new.len() as f64)?;
        *text = text.replace(old, new).into();
    }
    Ok(())
}

fn pad_blob(blob: &mut Blob, length: i64, byte: i64) -> Outcome {
    room_for(length as f64)?;
    blob.resize(blob.len().max(length.max(0) as usize), byte as u8);
    Ok(())
}

fn blob(length: i64, byte: i64) -> Outcome<Blob> {
    let mut blob = Blob::new();
    pad_blob(&mut blob, length, byte)?;
    Ok(blob)
}

/// The pieces of a text as an array. As in Rhai, an empty text is one piece.
fn split<'a>(text: &str, pieces: impl Iterator<Item = &'a str> + Clone) -> Outcome<Array> {
    if text.is_empty() {
        return Ok(vec!["".into()]);
    }
    room_for(pieces.clone().map(|piece| OVERHEAD_BYTES + piece.len() as f64).sum())?;
    Ok(pieces.map(|piece| ImmutableString::from(piece).into()).collect())
}

/// Fails once the small values that a script keeps making have used up the memory. Rhai calls it for each operation.
pub fn check_operations() -> crate::error::Result<()> {
    const INTERVAL: u64 = 256;
    const REALS_PER_OPERATION: u64 = 8;
    thread_local! {
        // Rhai's own count forgets the operations of a closure that a function such as `map` has called.
        static OPERATIONS: Cell<u64> = const { Cell::new(0) };
    }
    OPERATIONS.set(OPERATIONS.get() + 1);
    let is_due = OPERATIONS.get().is_multiple_of(INTERVAL);
    ensure!(
        !is_due || memory::fits((INTERVAL * REALS_PER_OPERATION) as f64),
        "the script has run out of memory; keep fewer values, or keep numbers in vectors and matrices"
    );
    Ok(())
}

pub fn register(engine: &mut Engine) {
    // Rhai refuses to call a function that is marked so on a constant.
    let changing = |name: &str| FuncRegistration::new(name).with_purity(false);
    changing("push").register_into_engine(engine, push);
    changing("pad").register_into_engine(engine, pad_blob);
    changing("append").register_into_engine(engine, append_text);
    changing("replace").register_into_engine(engine, replace);
    changing("replace").register_into_engine(engine, |text: &mut ImmutableString, old: char, new: &str| {
        replace(text, &old.to_string(), new)
    });
    engine.register_fn("append", append);
    engine.register_fn("pad", pad_array);
    engine.register_fn("pad", pad_text);
    engine.register_fn("pad", |text: &mut ImmutableString, length: i64, filler: char| {
        pad_text(text, length, &filler.to_string())
    });
    engine.register_fn("+=", append_text);
    engine.register_fn("+", |a: ImmutableString, b: ImmutableString| -> Outcome<ImmutableString> {
        room_for((a.len() + b.len()) as f64)?;
        Ok(a + b)
    });
    engine.register_fn("to_chars", |text: &str| -> Outcome<Array> {
        room_for(ITEM_BYTES * text.len() as f64)?;
        Ok(text.chars().map(Dynamic::from).collect())
    });
    engine.register_fn("split", |text: &str| split(text, text.split_whitespace()));
    engine.register_fn("split", |text: &str, delimiter: &str| split(text, text.split(delimiter)));
    engine.register_fn("split", |text: &str, delimiter: char| split(text, text.split(delimiter)));
    engine.register_fn("to_array", |blob: &mut Blob| -> Outcome<Array> {
        room_for(ITEM_BYTES * blob.len() as f64)?;
        Ok(blob.iter().map(|&byte| Dynamic::from(i64::from(byte))).collect())
    });
    engine.register_fn("blob", blob);
    engine.register_fn("blob", |length: i64| blob(length, 0));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_replacements_give_what_rhais_own_functions_do() {
        let (plain, mut checked) = (Engine::new(), Engine::new());
        register(&mut checked);
        for text in ["", " ", "a, b,,é "] {
            for code in [
                "[s.split(), s.split(\",\"), s.split(','), s.split(\"\"), s.to_chars(), s + s, s.to_blob().to_array()]",
                "s.replace(\"\", \"-\"); s.replace(',', \"; \"); s.append(\"x\"); s += \"y\"; s",
                "let b = s.to_blob(); b.pad(12, 300); b.pad(-1, 0); [b, blob(2), blob(2, 7)]",
                "let a = [s]; a.push([1]); a.append([2, 3]); a.pad(6, s); a",
                "const a = [s]; a.push(1); a",
            ] {
                let script = format!("let s = {text:?}; {code}");
                let outcome = |engine: &Engine| engine.eval::<Dynamic>(&script).map(|value| format!("{value:?}")).ok();
                assert_eq!(outcome(&checked), outcome(&plain), "{script}");
                assert_eq!(outcome(&plain).is_none(), code.starts_with("const"), "{script}");
            }
        }
    }
}
