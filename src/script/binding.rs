//! A script function: its signature, its documentation and its body.

use std::any::TypeId;
use std::cell::{Cell as Counter, OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rhai::{Dynamic, Engine, FnPtr, Map, NativeCallContext};

use super::host::Host;
use super::language::raise;
use super::signature::Signature;
use super::values::{
    Closure, Digester, FromScript, Kind, Numbers, Object, Operand, Symbols, TYPES, file_digest, literal,
    require_entries,
};
use crate::backend::cuda;
use crate::data::Subset;
use crate::error::{Result, bail, ensure, invalid};
use crate::expr::Array;
use crate::files::Cell;
use crate::linalg::Matrix;
use crate::parameter::Parametric;
use crate::runtime::lock;
use crate::runtime::random::Random;
use crate::text;

#[derive(Clone, Copy)]
pub struct Binding {
    pub signature: &'static str,
    /// Lines that start with `>` are its example. A binding without a doc comment shares the entry of the one before it.
    pub doc: &'static str,
    pub body: fn(&Call) -> Result<Dynamic>,
}

/// A list of bindings. A body names the [`Call`], then each argument with the type that it is converted to.
macro_rules! bindings {
    ($($(#[doc = $doc:literal])* $signature:literal => |$call:pat_param $(, $arg:ident: $type:ty)*| $body:expr;)*) => {
        pub const BINDINGS: &[$crate::script::binding::Binding] = &[$($crate::script::binding::Binding {
            signature: $signature,
            doc: concat!($($doc, "\n"),*),
            body: |call| {
                $(let $arg: $type = call.next()?;)*
                let $call = call;
                call.result($body)
            },
        }),*];
    };
}
pub(super) use bindings;

/// The arguments of one call.
pub struct Call<'a> {
    pub context: &'a NativeCallContext<'a>,
    pub host: &'a Arc<Host>,
    pub signature: &'a Signature,
    pub args: Vec<Dynamic>,
    pub options: Map,
    /// How many arguments the body has taken.
    taken: Counter<usize>,
    /// What the result depends on besides the arguments: drawn seeds, and the contents of files.
    dependencies: RefCell<Vec<u8>>,
    /// The session's generator before the body first drew from it.
    random: OnceCell<Random>,
}

impl<'a> Call<'a> {
    pub fn new(
        context: &'a NativeCallContext<'a>,
        host: &'a Arc<Host>,
        signature: &'a Signature,
        mut args: Vec<Dynamic>,
    ) -> Result<Self> {
        let may_have_options = !signature.options.is_empty() && args.len() > signature.required;
        let has_options = args.len() > signature.params.len() && !signature.is_variadic
            || may_have_options && args.last().is_some_and(Dynamic::is_map);
        let mut options = Map::new();
        if has_options && let Some(given) = args.pop() {
            options = Map::from_script(&given).map_err(|error| error.about("the options"))?;
        }
        let keys = signature.keys();
        if let Some(key) = options.keys().find(|key| !keys.contains(&key.as_str())) {
            bail!("{}", text::unknown("option", key, &keys));
        }
        // An option that is `()` counts as left out, so that a function can pass its own options on.
        options.retain(|_, value| !value.is_unit());
        let (taken, dependencies, random) = Default::default();
        Ok(Self { context, host, signature, args, options, taken, dependencies, random })
    }

    /// Lets the body run again as if for the first time.
    fn rewind(&self) {
        self.taken.set(0);
        self.dependencies.take();
        if let Some(before) = self.random.get() {
            *lock(&self.host.random) = before.clone();
        }
    }

    pub fn next<T: FromScript>(&self) -> Result<T> {
        let index = self.taken.replace(self.taken.get() + 1);
        T::from_script(self.args.get(index).unwrap_or(&Dynamic::UNIT))
            .map_err(|error| error.about(format_args!("`{}`", self.signature.params[index])))
    }

    /// The option as it was given, or its default.
    pub fn option<T: FromScript>(&self, key: &str) -> Result<T> {
        let value = self.options.get(key).cloned().unwrap_or_else(|| self.signature.default(key));
        T::from_script(&value).map_err(|error| {
            if value.is_unit() {
                invalid!("the option `{key}` is needed")
            } else {
                error.about(format_args!("`{key}`"))
            }
        })
    }

    /// A seed from the option `seed`, or else from the session's generator. Each function has a stream of its own, or else
    /// `normal` would be a function of the `uniform` with the same seed.
    pub fn seed(&self) -> Result<u64> {
        self.random.get_or_init(|| lock(&self.host.random).clone());
        let seed =
            self.option::<Option<i64>>("seed")?.map_or_else(|| lock(&self.host.random).seed(), |seed| seed as u64);
        self.depends_on(&seed.to_le_bytes());
        Ok(Digester::new(self.host).bytes(self.signature.name).seed(seed))
    }

    pub fn seeded(&self, subset: Subset) -> Result<Subset> {
        Ok(if let Subset::Random(amount, _) = subset { Subset::Random(amount, self.seed()?) } else { subset })
    }

    pub fn closure(&self, function: FnPtr) -> Result<Closure> {
        Closure::new(function, self.context, self.host)
    }

    /// A closure of one point, which may be a `learned` one.
    pub fn parametric(&self, value: &Dynamic) -> Result<Parametric> {
        match Object::<Parametric>::of(value) {
            Some(learned) => Ok((*learned).clone()),
            None => {
                Ok(Parametric { params: Vec::new(), closure: self.closure(FnPtr::from_script(value)?)?.of_point() })
            }
        }
    }

    /// Notes that a sweep's job, if one is running, depends on this file.
    pub fn reading<'p>(&self, path: &'p Path) -> Result<&'p Path> {
        if lock(&self.host.reads).is_some() {
            self.depends_on_file(path)?;
        }
        Ok(path)
    }

    /// Notes that a sweep's job and the objects that this call makes depend on this file.
    pub fn depends_on_file(&self, path: &Path) -> Result<()> {
        let digest = file_digest(path)?;
        if let Some(reads) = lock(&self.host.reads).as_mut() {
            reads.insert(PathBuf::from(path), digest);
        }
        self.depends_on(&digest);
        Ok(())
    }

    fn depends_on(&self, bytes: &[u8]) {
        self.dependencies.borrow_mut().extend(bytes);
    }

    fn object<T: Kind>(&self, value: Arc<T>) -> Dynamic {
        let options = Dynamic::from_map(self.options.clone());
        let shown = self.args.iter().chain((!self.options.is_empty()).then_some(&options));
        // One call may make several objects, and this gives each of them another digest.
        self.depends_on(&[0]);
        let mut origin = Digester::new(self.host);
        let origin = shown
            .clone()
            .fold(origin.bytes(self.signature.name).bytes(&*self.dependencies.borrow()), Digester::value)
            .finish();
        let brief = |arg: &Dynamic| {
            TYPES
                .iter()
                .find(|kind| (kind.id)() == arg.type_id() && kind.name == "table")
                .map_or_else(|| literal(arg, 8), |kind| kind.name.into())
        };
        Dynamic::from(Object::new(value, origin, format!("{}({})", self.signature.name, text::list(shown.map(brief)))))
    }

    /// The value of a binding's body, for the script.
    pub fn result(&self, value: impl ToScript) -> Result<Dynamic> {
        require_entries(value.copied_entries())?;
        Ok(value.to_script(self))
    }

    /// A map from names to values.
    pub fn map<T: ToScript>(&self, entries: impl IntoIterator<Item = (impl AsRef<str>, T)>) -> Map {
        entries.into_iter().map(|(name, value)| (name.as_ref().into(), value.to_script(self))).collect()
    }

    pub fn array<T: ToScript>(&self, items: impl IntoIterator<Item = T>) -> Dynamic {
        Dynamic::from_array(items.into_iter().map(|item| item.to_script(self)).collect())
    }
}

pub trait ToScript {
    fn to_script(self, call: &Call) -> Dynamic;

    /// How many numbers `to_script` copies.
    fn copied_entries(&self) -> usize {
        0
    }
}

macro_rules! results {
    ($($type:ty: $convert:expr;)*) => {$(
        impl ToScript for $type {
            fn to_script(self, _: &Call) -> Dynamic {
                let convert: fn(Self) -> Dynamic = $convert;
                convert(self)
            }
        }
    )*};
}

results! {
    (): Dynamic::from;
    bool: Dynamic::from;
    i64: Dynamic::from;
    f64: Dynamic::from;
    usize: |count| Dynamic::from(count as i64);
    String: |text| text.into();
    Map: Dynamic::from_map;
    Dynamic: |value| value;
    Operand: Operand::into_dynamic;
    Vec<f64>: |values| Operand::from(Array::vector(values)).into_dynamic();
    Cell: |cell| match cell {
        Cell::Empty => Dynamic::UNIT,
        Cell::Bool(value) => value.into(),
        Cell::Integer(value) => value.into(),
        Cell::Real(value) => value.into(),
        Cell::Text(text) => String::from(text).into(),
        Cell::List(values) => Operand::from(Array::vector(values.into())).into_dynamic(),
    };
}

impl ToScript for &Matrix {
    fn to_script(self, _: &Call) -> Dynamic {
        Operand::from(self).into_dynamic()
    }

    fn copied_entries(&self) -> usize {
        self.data().len()
    }
}

impl ToScript for Matrix {
    fn to_script(self, call: &Call) -> Dynamic {
        (&self).to_script(call)
    }

    fn copied_entries(&self) -> usize {
        self.data().len()
    }
}

impl<T: ToScript> ToScript for Option<T> {
    fn to_script(self, call: &Call) -> Dynamic {
        self.map_or(Dynamic::UNIT, |value| value.to_script(call))
    }
}

impl<T: Kind> ToScript for T {
    fn to_script(self, call: &Call) -> Dynamic {
        call.object(Arc::new(self))
    }
}

impl<T: Kind> ToScript for Arc<T> {
    fn to_script(self, call: &Call) -> Dynamic {
        call.object(self)
    }
}

/// The types that a receiver in a signature stands for.
pub fn receiver_types(name: &str) -> Vec<TypeId> {
    match TYPES.iter().find(|kind| kind.name == name) {
        Some(kind) => vec![(kind.id)()],
        None if name == "numbers" => vec![TypeId::of::<Numbers>(), TypeId::of::<Symbols>()],
        None => vec![TypeId::of::<Numbers>(), TypeId::of::<Symbols>(), TypeId::of::<rhai::Array>()],
    }
}

impl Binding {
    fn run(
        &self,
        context: &NativeCallContext,
        host: &Arc<Host>,
        signature: &Signature,
        args: Vec<Dynamic>,
    ) -> Result<Dynamic> {
        // An object keeps the value of each property that has been read.
        let about = if signature.is_property { TYPES.iter().find_map(|kind| (kind.about)(&args[0])) } else { None };
        if let Some(known) = about.as_ref().and_then(|about| lock(&about.properties).get(signature.name).cloned()) {
            return Ok(known);
        }
        let value = Call::new(context, host, signature, args)
            .and_then(|call| cuda::recovering(|| (self.body)(&call), || call.rewind()))
            .map_err(|error| error.about(signature.name))?;
        if let Some(about) = about {
            lock(&about.properties).insert(signature.name, value.clone());
        }
        Ok(value)
    }

    /// `exact` are further lists of argument types, for which it must replace a function of Rhai's.
    pub fn register(self, engine: &mut Engine, host: &Arc<Host>, exact: &[Vec<TypeId>]) {
        let (signature, any) = (Arc::new(Signature::new(self.signature)), TypeId::of::<Dynamic>());
        let firsts = signature.receiver.map_or(vec![any], receiver_types);
        let arities = signature.required..=if signature.is_variadic {
            9
        } else {
            signature.params.len() + usize::from(!signature.options.is_empty())
        };
        let lists = arities.flat_map(|arity| {
            firsts.iter().map(move |&first| [first].into_iter().chain([any; 8]).take(arity).collect::<Vec<_>>())
        });
        let name = if signature.is_property { format!("get${}", signature.name) } else { signature.name.into() };
        for types in lists.chain(exact.iter().cloned()) {
            let (own_host, own) = (host.clone(), signature.clone());
            engine.register_raw_fn(name.as_str(), &types, move |context, args| {
                self.run(&context, &own_host, &own, args.iter().map(|arg| arg.flatten_clone()).collect()).map_err(raise)
            });
            if signature.is_property && signature.receiver != Some("array") {
                self.refuse_changes(engine, host.clone(), signature.clone(), types[0]);
            }
        }
    }

    /// Rhai writes a property back after a method was called on it, and without a setter it would
    /// silently drop an assignment such as `data.x[0] = v`. So there is one, which accepts no change.
    fn refuse_changes(self, engine: &mut Engine, host: Arc<Host>, signature: Arc<Signature>, receiver: TypeId) {
        engine.register_raw_fn(
            format!("set${}", signature.name),
            [receiver, TypeId::of::<Dynamic>()],
            move |context, args| {
                let check = || {
                    let old = self.run(&context, &host, &signature, vec![args[0].flatten_clone()])?;
                    let is_shared = old
                        .read_lock::<Numbers>()
                        .zip(args[1].read_lock::<Numbers>())
                        .is_some_and(|(a, b)| Arc::ptr_eq(&a.0, &b.0));
                    let digest = |value: &Dynamic| Digester::new(&host).value(value).finish();
                    ensure!(
                        is_shared || digest(&old) == digest(args[1]),
                        "`{}` cannot be changed: objects are immutable; copy it into a variable first",
                        signature.text
                    );
                    Ok(())
                };
                check().map_err(raise)
            },
        );
    }
}
