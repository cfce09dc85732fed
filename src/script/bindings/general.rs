//! Help, messages, and the functions of Rhai's that need limits or must know egp's values.

use std::any::TypeId;
use std::time::{Duration, Instant};

use rhai::{Dynamic, Engine, ImmutableString};

use crate::data::Cell;
use crate::error::{Result, ensure};
use crate::runtime::{check_interrupt, memory, warn};
use crate::script::binding::bindings;
use crate::script::language::{Raised, raise};
use crate::script::values::{FromScript, Numbers, Symbols, TYPES, describe, literal};

bindings! {
    /// Prints what a function does, or the signatures of a topic, or without a name a list of all names.
    /// In the REPL and in a notebook, `?name` does the same.
    ///
    /// All of Rhai is there too: `print`, `import "file" as name`, `timestamp()` with its `.elapsed`, and the methods of
    /// arrays, maps and text. `args` holds a script's arguments, as text.
    /// > help("rbf");
    "help(name?)" => |c, name: Option<String>| c.host.console.print(&(c.host.help)(name.as_deref())?);

    /// A remark or a warning on standard error, and an error unless a condition holds. `--quiet` silences remarks.
    /// > note("fitting");
    /// > assert(post.params.noise < 1, "the noise is too large");
    "note(text)" => |c, text: Dynamic| c.host.console.note(&describe(&text));
    "warn(text)" => |_, text: Dynamic| warn(describe(&text));
    "assert(condition, message?)" => |_, condition: bool, message: Option<Dynamic>| {
        ensure!(condition, "{}", message.map_or("the condition is false".into(), |message| describe(&message)))
    };

    /// Waits, until the time is up or the user interrupts.
    /// > sleep(0.01);
    "sleep(seconds)" => |_, seconds: f64| {
        let started = Instant::now();
        while started.elapsed().as_secs_f64() < seconds {
            check_interrupt()?;
            std::thread::sleep(Duration::from_millis(5));
        }
    };
}

fn room_for(bytes: f64) -> Result<()> {
    memory::require(bytes / 4.0, "the result", "make a smaller one")
}

pub fn replace_rhais_own(engine: &mut Engine) {
    let plain = [TypeId::of::<f64>(), TypeId::of::<rhai::Array>(), TypeId::of::<rhai::Map>(), TypeId::of::<Raised>()];
    for kind in
        TYPES.iter().map(|kind| (kind.id)()).chain([TypeId::of::<Numbers>(), TypeId::of::<Symbols>()]).chain(plain)
    {
        for name in ["print", "to_string"] {
            engine.register_raw_fn(name, [kind], |_, args| Ok(describe(args[0])));
        }
        for name in ["debug", "to_debug"] {
            engine.register_raw_fn(name, [kind], |_, args| Ok(literal(args[0], usize::MAX)));
        }
    }
    // Rhai's own does not sort integers among reals.
    engine.register_fn("sort", |items: &mut rhai::Array| {
        let cells = items
            .iter()
            .map(Cell::from_script)
            .collect::<Result<Vec<_>>>()
            .map_err(|error| raise(error.about("sort")))?;
        let mut both: Vec<_> = cells.into_iter().zip(items.drain(..)).collect();
        both.sort_by(|a, b| a.0.order(&b.0));
        items.extend(both.into_iter().map(|(_, item)| item));
        Ok::<_, crate::script::language::RhaiError>(())
    });
    // Each of these can ask for more memory than there is in a few steps, which would end the process.
    engine.register_fn("+", |a: ImmutableString, b: ImmutableString| {
        room_for((a.len() + b.len()) as f64).map(|()| a + b).map_err(raise)
    });
    engine.register_fn("+=", |a: &mut ImmutableString, b: ImmutableString| {
        room_for((a.len() + b.len()) as f64).map(|()| *a += b).map_err(raise)
    });
    engine.register_fn("append", |a: &mut rhai::Array, b: rhai::Array| {
        room_for(32.0 * (a.len() + b.len()) as f64).map(|()| a.extend(b)).map_err(raise)
    });
    engine.register_fn("pad", |a: &mut rhai::Array, length: i64, item: Dynamic| {
        let size = 16.0 * item.as_array_ref().map_or(1, |items| items.len() + 1) as f64;
        room_for(size * length as f64).map(|()| a.resize(a.len().max(length.max(0) as usize), item)).map_err(raise)
    });
    let pad = |text: &mut ImmutableString, length: i64, filler: &str| {
        room_for(4.0 * length as f64).map_err(raise)?;
        let missing = (length.max(0) as usize).saturating_sub(text.chars().count());
        *text += filler.chars().cycle().take(missing).collect::<String>();
        Ok::<_, crate::script::language::RhaiError>(())
    };
    engine.register_fn("pad", pad).register_fn("pad", move |text: &mut ImmutableString, length: i64, filler: char| {
        pad(text, length, &filler.to_string())
    });
    engine.register_fn("blob", |length: i64| {
        room_for(length as f64).map(|()| vec![0u8; length.max(0) as usize]).map_err(raise)
    });
    engine.register_fn("blob", |length: i64, byte: i64| {
        room_for(length as f64).map(|()| vec![byte as u8; length.max(0) as usize]).map_err(raise)
    });
}
