//! A script's closure that the engine keeps, to call or to trace later.

#![expect(deprecated, reason = "Rhai marks its unstable interfaces as deprecated")]

use std::ops::Range;
use std::sync::{Arc, Mutex};

use rhai::{Dynamic, Engine, EvalAltResult, FnPtr, Map, NativeCallContext, NativeCallContextStore};

use super::{FromScript, Operand, Symbols};
use crate::error::{Kind, Result, invalid};
use crate::expr::{Array, Function, Graph, Leaf, Operator, Partial, PointClosure, Shape, Side, Traced};
use crate::kernel::PairClosure;
use crate::observation::OperatorClosure;
use crate::parameter::{Domain, Param, Parametric};
use crate::runtime::lock;
use crate::script::host::Host;
use crate::text;

/// A closure may have captured itself.
const DEEPEST: usize = 12;

#[derive(Clone)]
pub struct Closure {
    pub function: FnPtr,
    context: Arc<NativeCallContextStore>,
    engine: Arc<Engine>,
    host: Arc<Host>,
}

/// Replaces captured variables, also those of closures within, by copies of their present values.
fn detach(value: &mut Dynamic, depth: usize) {
    *value = value.flatten_clone();
    if depth == DEEPEST || value.is_shared() {
        return;
    }
    let within = |item: &mut Dynamic| detach(item, depth + 1);
    if let Some(mut closure) = value.write_lock::<FnPtr>() {
        return closure.iter_curry_mut().for_each(within);
    }
    value.as_array_mut().into_iter().for_each(|mut items| items.iter_mut().for_each(within));
    value.as_map_mut().into_iter().for_each(|mut map| map.values_mut().for_each(within));
}

/// Makes an array of symbols, from its shape and the leaf of each entry.
type MakeSymbols<'a> = &'a dyn Fn(Shape, &dyn Fn(usize) -> Leaf) -> Dynamic;

/// The argument `p` of a closure. A fixed parameter is its numbers.
fn param_symbols(params: &[Param], symbols: MakeSymbols) -> Dynamic {
    let (mut map, mut first) = (Map::new(), 0);
    for Param { name, values, shape, domain, .. } in params {
        let value = match domain {
            Domain::Fixed => Operand::from(Array { shape: *shape, values: values.clone() }).into_dynamic(),
            _ => symbols(*shape, &|k| Leaf::Param(first + k)),
        };
        map.insert(name.into(), value);
        first += values.len();
    }
    map.into()
}

impl Closure {
    pub fn new(mut function: FnPtr, context: &NativeCallContext, host: &Arc<Host>) -> Result<Self> {
        function.iter_curry_mut().for_each(|captured| detach(captured, 0));
        Ok(Self { function, context: Arc::new(context.store_data()), engine: host.engine()?, host: host.clone() })
    }

    /// The constants that the closure can reach as `global::NAME`.
    pub fn constants(&self) -> Map {
        let constants = self.context.global.constants.as_ref().and_then(|constants| constants.read().ok());
        constants
            .iter()
            .flat_map(|constants| constants.iter())
            .map(|(name, value)| (name.as_str().into(), value.clone()))
            .collect()
    }

    pub fn call<T: FromScript>(&self, args: Vec<Dynamic>) -> Result<T> {
        let (given, source) = (args.len(), self.context.global.source().unwrap_or_default());
        let value = self.function.call_raw(&self.context.create_context(&self.engine), None, args).map_err(
            |error| match *error {
                EvalAltResult::ErrorFunctionNotFound(..) => {
                    invalid!("the closure must take {}", text::count(given, "argument"))
                }
                _ => self.host.lower(&error, source),
            },
        )?;
        T::from_script(&value).map_err(|error| error.about("the closure's result"))
    }

    fn trace(&self, arguments: impl FnOnce(MakeSymbols) -> Vec<Dynamic>) -> Result<Traced> {
        let graph = Arc::new(Mutex::new(Graph::default()));
        let symbols = |shape: Shape, leaf: &dyn Fn(usize) -> Leaf| {
            let size = Array::<u8> { shape, values: Vec::new() };
            let values = (0..size.rows() * size.cols()).map(|k| lock(&graph).leaf(leaf(k))).collect();
            Dynamic::from(Symbols { graph: graph.clone(), array: Arc::new(Array { shape, values }) })
        };
        let result = self.call::<Operand>(arguments(&symbols))?.within(&graph)?;
        crate::error::ensure!(!result.values.is_empty(), "the closure's result is empty");
        let function = lock(&graph).extract(&result.values);
        Ok(Traced { shape: result.shape, function })
    }

    pub fn of_point(self) -> PointClosure {
        Arc::new(move |shape| self.trace(|symbols| vec![symbols(shape, &|k| Leaf::Input(Side::Left, k))]))
    }

    /// For a closure of a point and a map of these parameters.
    pub fn of_point_with(self, params: Vec<Param>) -> Parametric {
        let own = params.clone();
        let trace = move |shape| {
            self.trace(|symbols| vec![symbols(shape, &|k| Leaf::Input(Side::Left, k)), param_symbols(&own, symbols)])
        };
        Parametric { params, closure: Arc::new(trace) }
    }

    /// Traces a closure that gives one number. Its arguments are these coordinates of a point, each by itself, and then a map of
    /// `params` if there are any.
    pub fn of_numbers(&self, coordinates: Range<usize>, params: Option<&[Param]>) -> Result<Function> {
        let traced = self.trace(|symbols| {
            let numbers = coordinates.map(|k| symbols(Shape::Scalar, &|_| Leaf::Input(Side::Left, k)));
            numbers.chain(params.map(|params| param_symbols(params, symbols))).collect()
        })?;
        crate::error::ensure!(
            traced.function.outputs() == 1,
            "the closure must give one number, and gives {}",
            traced.shape
        );
        Ok(traced.function)
    }

    /// For a closure of a field's derivatives at a point, and of that point.
    pub fn of_field(self) -> OperatorClosure {
        Arc::new(move |outputs, dim| {
            let slopes = (0..outputs).flat_map(|output| (0..dim).map(move |c| (output, c)));
            let mut partials: Vec<Partial> = (0..outputs).map(|output| Partial::new(output, &[])).collect();
            partials.extend(slopes.clone().map(|(output, c)| Partial::new(output, &[c])));
            partials.extend(slopes.flat_map(|(output, a)| (0..dim).map(move |b| Partial::new(output, &[a, b]))));
            let trace = |is_scalar: bool| {
                self.trace(|symbols| {
                    let from = |first: usize, shape| symbols(shape, &|k| Leaf::Weight(first + k));
                    let hessian = |output| from(outputs * (1 + dim) + output * dim * dim, Shape::Matrix(dim, dim));
                    let derivatives = if is_scalar {
                        [from(0, Shape::Scalar), from(1, Shape::Vector(dim)), hessian(0)]
                    } else {
                        let hessians = Dynamic::from_array((0..outputs).map(hessian).collect());
                        [from(0, Shape::Vector(outputs)), from(outputs, Shape::Matrix(outputs, dim)), hessians]
                    };
                    let u: Map =
                        ["value", "jacobian", "hessian"].map(Into::into).into_iter().zip(derivatives).collect();
                    vec![u.into(), symbols(Shape::Vector(dim), &|k| Leaf::Input(Side::Left, k))]
                })
            };
            let traced = match trace(outputs == 1) {
                // A closure that is written for any number of outputs serves a single one too.
                Err(error) if outputs == 1 && error.kind != Kind::Interrupted => trace(false).map_err(|_| error),
                traced => traced,
            };
            Operator::from_formula(&traced?.function, outputs, &partials)
        })
    }

    /// For a closure of two points and a map of parameters.
    pub fn of_pair(self) -> PairClosure {
        Arc::new(move |dim, params: &[Param]| {
            let traced = self.trace(|symbols| {
                let [x, y] =
                    [Side::Left, Side::Right].map(|side| symbols(Shape::Vector(dim), &|k| Leaf::Input(side, k)));
                vec![x, y, param_symbols(params, symbols)]
            })?;
            // In one dimension, a formula in x - y is a vector of one.
            Ok(if traced.shape == Shape::Vector(1) { Traced { shape: Shape::Scalar, ..traced } } else { traced })
        })
    }
}
