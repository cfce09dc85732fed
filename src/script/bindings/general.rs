//! Help, messages, and the functions of Rhai's that must know egp's values.

use std::any::TypeId;
use std::time::{Duration, Instant};

use rhai::{Dynamic, Engine};

use super::numbers::summaries::sorted;
use crate::error::{Result, ensure};
use crate::files::Cell;
use crate::runtime::{check_interrupt, memory, warn};
use crate::script::binding::bindings;
use crate::script::language::{Raised, raise};
use crate::script::values::{FromScript, Numbers, Operand, Symbols, TYPES, describe, literal};

bindings! {
    /// Prints what a function does, the signatures of a topic, or a guide such as `"tutorial.md"`. Other words are
    /// searched for in the guides and the reference. Without a name, it lists all names.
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
    // Rhai's own `sort` cannot order an array that mixes integers and reals, and gives nothing.
    engine.register_fn("sort", |items: &mut rhai::Array| {
        if items.iter().any(Dynamic::is::<Symbols>) {
            let traced =
                Operand::new(&items.clone().into()).and_then(sorted).map_err(|error| raise(error.about("sort")))?;
            *items = (0..items.len())
                .map(|k| traced.item(k).map(Operand::into_dynamic))
                .collect::<Result<_>>()
                .map_err(raise)?;
            return Ok(items.clone());
        }
        memory::require(12.0 * items.len() as f64, "sorting", "sort fewer items").map_err(raise)?;
        let cells = items
            .iter()
            .map(Cell::from_script)
            .collect::<Result<Vec<_>>>()
            .map_err(|error| raise(error.about("sort")))?;
        let mut both: Vec<_> = cells.into_iter().zip(items.drain(..)).collect();
        both.sort_by(|a, b| a.0.order(&b.0));
        items.extend(both.into_iter().map(|(_, item)| item));
        Ok::<_, crate::script::language::RhaiError>(items.clone())
    });
}
