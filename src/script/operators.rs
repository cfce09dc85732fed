//! Arithmetic, comparisons and indexing, with a mathematician's rules in place of Rhai's.

use std::any::TypeId;
use std::cmp::Ordering;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use rhai::{Dynamic, Engine, ImmutableString, NativeCallContext};

use super::binding::{Call, ToScript};
use super::bindings::{broadcast, column_value, copied_bytes, product, remainder};
use super::host::Host;
use super::language::{NEGATED_POWER, SWITCHED, raise};
use super::signature::Signature;
use super::values::{
    BRANCHING, FromScript, Numbers, Object, Operand, Symbols, assign, compute, describe, index, kind_of, place,
    require_entries,
};
use crate::error::{Result, bail, ensure, invalid};
use crate::expr::{Algebra, Binary, Shape};
use crate::files::{ColumnName, Table};
use crate::kernel::Kernel;
use crate::plot::Figure;
use crate::runtime::memory;
use crate::symmetry::Group;
use crate::text;

fn is_numeric_array(value: &Dynamic) -> bool {
    value.as_array_ref().is_ok_and(|items| !items.is_empty()) && Operand::new(value).is_ok()
}

fn join(a: &Dynamic, b: &Dynamic) -> Result<Dynamic> {
    ensure!(
        !(is_numeric_array(a) && is_numeric_array(b)),
        "`+` on two arrays of numbers is ambiguous; write vector(a) + b to add them, or a.append(b) to join them"
    );
    // Both arrays are copied here, and again when the result is next used.
    memory::require(4.0 * (copied_bytes(a) + copied_bytes(b)) / 8.0, "the array", "use a vector")?;
    let mut items = Vec::<Dynamic>::from_script(a)?;
    items.extend(Vec::from_script(b)?);
    Ok(Dynamic::from_array(items))
}

fn combine_objects(call: &Call, op: &str, a: &Dynamic, b: &Dynamic) -> Result<Dynamic> {
    let (kernels, figures) = ([a, b].map(Object::<Kernel>::of), [a, b].map(Object::<Figure>::of));
    if let ("*", [Some(a), Some(b)]) = (op, [a, b].map(Object::<Group>::of)) {
        return Ok(a.times(&b)?.to_script(call));
    }
    Ok(match (op, kernels, figures, Operand::number(a).or(Operand::number(b))) {
        ("+", [Some(a), Some(b)], ..) => a.plus(&b)?.to_script(call),
        ("*", [Some(a), Some(b)], ..) => a.times(&b)?.to_script(call),
        ("*", [Some(kernel), _] | [_, Some(kernel)], _, Some(factor)) => kernel.scaled(factor)?.to_script(call),
        ("/", [Some(kernel), _], _, Some(divisor)) => kernel.scaled(divisor.recip())?.to_script(call),
        ("+", _, [Some(a), Some(b)], _) => a.overlaid(&b)?.to_script(call),
        _ => bail!("`{op}` is not defined for {} and {}", kind_of(a), kind_of(b)),
    })
}

fn arithmetic(
    context: &NativeCallContext,
    host: &Arc<Host>,
    symbol: &'static str,
    op: Binary,
    a: &Dynamic,
    b: &Dynamic,
) -> Result<Dynamic> {
    if let (Ok(a), Ok(b)) = (a.as_int(), b.as_int()) {
        let exact = match op {
            Binary::Add => a.checked_add(b),
            Binary::Sub => a.checked_sub(b),
            Binary::Mul => a.checked_mul(b),
            Binary::Pow => u32::try_from(b).ok().and_then(|b| a.checked_pow(b)),
            _ => None,
        };
        return Ok(exact.map_or_else(|| op.apply(a as f64, b as f64).into(), Dynamic::from));
    } else if let (Some(a), Some(b)) = (Operand::number(a), Operand::number(b)) {
        return Ok(op.apply(a, b).into());
    } else if op == Binary::Add && (a.is_string() || b.is_string()) {
        return Ok([describe(a), describe(b)].concat().into());
    } else if op == Binary::Add && a.is_array() && b.is_array() {
        return join(a, b);
    } else if [a, b]
        .iter()
        .any(|value| value.is::<Object<Kernel>>() || value.is::<Object<Figure>>() || value.is::<Object<Group>>())
    {
        let signature = Signature { name: symbol, ..Signature::new("op(a, b)") };
        let call = Call::new(context, host, &signature, vec![a.clone(), b.clone()])?;
        return combine_objects(&call, symbol, a, b);
    }
    let operands = [Operand::new(a)?, Operand::new(b)?];
    let result = match (op, operands[0].shape(), operands[1].shape()) {
        (Binary::Mul, Shape::Matrix(..), Shape::Matrix(..) | Shape::Vector(_))
        | (Binary::Mul, Shape::Vector(_), Shape::Matrix(..)) => product(&operands),
        (Binary::Pow, Shape::Matrix(rows, cols), _) if rows == cols && rows > 1 => Err(invalid!(
            "on a square matrix it is ambiguous; write m * m for the product, or pow(m, 2) for each entry"
        )),
        _ => broadcast(op, &operands),
    };
    result.map(Operand::into_dynamic).map_err(|error| error.about(format_args!("`{symbol}`")))
}

fn negated(value: &Dynamic) -> Result<Dynamic> {
    if let Some(whole) = value.as_int().ok().and_then(i64::checked_neg) {
        return Ok(whole.into());
    }
    let operand = Operand::new(value)?;
    require_entries(operand.entries())?;
    Ok(compute!(&[operand], |on, a| a[0].map(|entry| on.scale(entry, -1.0))).into_dynamic())
}

fn compare(symbol: &str, a: &Dynamic, b: &Dynamic) -> Result<Dynamic> {
    ensure!(!a.is::<Symbols>() && !b.is::<Symbols>(), "{BRANCHING}");
    let order = match (a.as_int(), b.as_int(), Operand::number(a), Operand::number(b)) {
        (Ok(a), Ok(b), ..) => Some(a.cmp(&b)),
        (.., Some(a), Some(b)) => a.partial_cmp(&b),
        _ if symbol.contains(['<', '>']) => {
            let hint = if a.is_string() || b.is_string() {
                "parse_float(text) gives a number"
            } else if a.is_unit() || b.is_unit() {
                "a missing value is (), so test `value != ()` first"
            } else {
                "lt, le, gt and ge compare entry by entry, and which gives the indices"
            };
            bail!("`{symbol}` cannot compare {} with {}; {hint}", kind_of(a), kind_of(b))
        }
        _ => Operand::new(a)
            .and_then(|a| Ok(a.known()? == Operand::new(b)?.known()?))
            .unwrap_or(false)
            .then_some(Ordering::Equal),
    };
    let holds = match order {
        None => symbol == "!=",
        Some(Ordering::Less) => matches!(symbol, "<" | "<=" | "!="),
        Some(Ordering::Equal) => matches!(symbol, "==" | "<=" | ">="),
        Some(Ordering::Greater) => matches!(symbol, ">" | ">=" | "!="),
    };
    Ok(holds.into())
}

type Args<'a, 'b> = &'a mut [&'b mut Dynamic];

fn define(
    engine: &mut Engine,
    name: &str,
    types: &[TypeId],
    body: impl Fn(&NativeCallContext, Args) -> Result<Dynamic> + Send + Sync + 'static,
) {
    engine.register_raw_fn(name, types, move |context, args| body(&context, args).map_err(raise));
}

/// Each type of `a` with each type of `b`, in both orders.
fn pairs(a: &[TypeId], b: &[TypeId]) -> Vec<[TypeId; 2]> {
    a.iter().flat_map(|&a| b.iter().flat_map(move |&b| [[a, b], [b, a]])).collect()
}

pub fn register(engine: &mut Engine, host: &Arc<Host>) {
    let (any, list, string) = (TypeId::of::<Dynamic>(), TypeId::of::<rhai::Array>(), TypeId::of::<ImmutableString>());
    let (scalars, arrays) =
        ([TypeId::of::<i64>(), TypeId::of::<f64>()], [TypeId::of::<Numbers>(), TypeId::of::<Symbols>()]);
    let own = [
        arrays[0],
        arrays[1],
        TypeId::of::<Object<Kernel>>(),
        TypeId::of::<Object<Figure>>(),
        TypeId::of::<Object<Group>>(),
    ];
    let plain = [scalars[0], scalars[1], list];
    let arithmetical = [pairs(&plain, &plain), pairs(&own, &[any]), pairs(&arrays, &[list])].concat();
    for (symbol, op) in
        [("+", Binary::Add), ("-", Binary::Sub), ("*", Binary::Mul), ("/", Binary::Div), ("**", Binary::Pow)]
    {
        for types in &arithmetical {
            let (for_operator, for_assignment) = (host.clone(), host.clone());
            define(engine, symbol, types, move |context, args| {
                arithmetic(context, &for_operator, symbol, op, args[0], args[1])
            });
            // Rhai's `+=` with an array on the left adds an item to it.
            let adds_item = op == Binary::Add && types[0] == list && types[1] != list;
            if types[0] == any {
                continue;
            }
            define(engine, &format!("{symbol}="), types, move |context, args| {
                let (target, value) = (args[0].flatten_clone(), args[1].flatten_clone());
                ensure!(
                    !adds_item || !is_numeric_array(&target),
                    "`+=` on an array of numbers is ambiguous; write a = vector(a) + b to add, or a.push(b)"
                );
                *args[0] = if adds_item {
                    Dynamic::from_array([Vec::from_script(&target)?, vec![value]].concat())
                } else {
                    arithmetic(context, &for_assignment, symbol, op, &target, &value)?
                };
                Ok(Dynamic::UNIT)
            });
        }
    }
    for types in pairs(&arrays, &[any]) {
        define(engine, "%", &types, |_, args| {
            remainder([Operand::new(args[0])?, Operand::new(args[1])?]).map(Operand::into_dynamic)
        });
    }
    let shared = host.clone();
    define(engine, NEGATED_POWER, &[any, any], move |context, args| {
        negated(&arithmetic(context, &shared, "**", Binary::Pow, &negated(args[0])?, args[1])?)
    });
    for kind in [scalars[0], arrays[0], arrays[1], list] {
        define(engine, "-", &[kind], |_, args| negated(args[0]));
        define(engine, "+", &[kind], |_, args| Ok(args[0].clone()));
    }
    for (symbol, types) in
        ["^", "^="].into_iter().flat_map(|symbol| arithmetical.iter().map(move |types| (symbol, types)))
    {
        define(engine, symbol, types, |_, _| bail!("`^` is not a power in Rhai; write `**`"));
    }
    for symbol in ["==", "!=", "<", "<=", ">", ">="] {
        let unordered =
            if symbol.contains(['<', '>']) { pairs(&scalars, &[string, list, TypeId::of::<()>()]) } else { Vec::new() };
        for types in [pairs(&scalars, &scalars), pairs(&arrays, &[any]), unordered].concat() {
            define(engine, symbol, &types, move |_, args| compare(symbol, args[0], args[1]));
        }
    }
    for types in pairs(&scalars[1..], &scalars) {
        define(engine, "..", &types, |_, args| {
            Ok(Dynamic::from(i64::from_script(args[0])?..i64::from_script(args[1])?))
        });
        define(engine, "..=", &types, |_, args| {
            Ok(Dynamic::from(i64::from_script(args[0])?..=i64::from_script(args[1])?))
        });
    }
    define(engine, SWITCHED, &[any, any], |_, args| {
        ensure!(args[1].is_unit(), "`@` is not an operator here; `*` of two matrices is their product");
        ensure!(!args[0].is::<Symbols>() && !matches!(Operand::new(args[0]), Ok(Operand::Symbols(_))), "{BRANCHING}");
        Ok(i64::from_script(args[0]).map_or_else(|_| args[0].clone(), Dynamic::from))
    });
    register_indexing(
        engine,
        host,
        arrays,
        &[&plain[..], &arrays, &[TypeId::of::<Range<i64>>(), TypeId::of::<RangeInclusive<i64>>()]].concat(),
    );
}

fn register_indexing(engine: &mut Engine, host: &Arc<Host>, arrays: [TypeId; 2], indices: &[TypeId]) {
    let mut iterators = rhai::Module::new();
    for kind in arrays {
        for &at in indices {
            define(engine, "index$get$", &[kind, at], |_, args| index(args[0], args[1]));
            define(engine, "index$set$", &[kind, at, TypeId::of::<Dynamic>()], |_, args| {
                let (at, value) = (args[1].clone(), args[2].clone());
                assign(args[0], &at, &value).map(Dynamic::from)
            });
        }
        iterators.set_iter_result(kind, |array| {
            let rows = Operand::new(&array).map_or(0, |operand| operand.size().0);
            Box::new((0..rows as i64).map(move |row| index(&array, &row.into()).map_err(raise)))
        });
    }
    let (table, host) = (TypeId::of::<Object<Table>>(), host.clone());
    define(engine, "index$get$", &[table, TypeId::of::<Dynamic>()], move |context, args| {
        let (table, signature) = (Arc::<Table>::from_script(args[0])?, Signature::new("index()"));
        let call = Call::new(context, &host, &signature, Vec::new())?;
        match ColumnName::from_script(args[1]) {
            Ok(name @ ColumnName::Name(_)) => Ok(column_value(&call, &table.cells(table.find(&name)?))),
            _ => {
                let row = place(i64::from_script(args[1])?, table.rows())
                    .map_err(|error| error.about(text::count(table.rows(), "row")))?;
                Ok(call.map(table.record(row)).into())
            }
        }
    });
    engine.register_global_module(iterators.into());
}
