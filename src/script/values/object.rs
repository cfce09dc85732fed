//! The engine's values in a script: immutable, and cheap to copy.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use rhai::{Dynamic, Engine};

use super::summaries::{self, Report};
use crate::data::Dataset;
use crate::files::Table;
use crate::inference::{Average, Chains, DeclaredLikelihood, Formula, Gp, MethodChoice, Path, Posterior, Prediction};
use crate::kernel::{FeatureMap, Kernel};
use crate::parameter::{Param, Parametric};
use crate::plot::Figure;
use crate::script::console::Exhibit;
use crate::script::host::Digest;
use crate::select::Selector;
use crate::statistics::{Optimizer, Prior};
use crate::structure::Environments;
use crate::symmetry::{Group, Section};
use crate::text;

/// What an object has besides its value.
pub struct About {
    /// The digest of the call that made it, and so of all that went into it.
    pub origin: Digest,
    /// The digest by which a sweep knows it. That of a data set or a table depends on what it holds, and not on its origin.
    pub contents: OnceLock<Digest>,
    /// The call that made it, as text.
    pub call: String,
    /// The properties that have been read, so that a loop over `data.x[i]` converts `x` once.
    pub properties: Mutex<HashMap<&'static str, Dynamic>>,
}

pub struct Object<T> {
    pub value: Arc<T>,
    pub about: Arc<About>,
}

impl<T> Clone for Object<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), about: self.about.clone() }
    }
}

impl<T: Kind> Object<T> {
    pub fn new(value: Arc<T>, origin: Digest, call: String) -> Self {
        Self { value, about: Arc::new(About { origin, contents: OnceLock::new(), call, properties: Mutex::default() }) }
    }

    pub fn of(value: &Dynamic) -> Option<Arc<T>> {
        value.read_lock::<Self>().map(|object| object.value.clone())
    }
}

/// The figure or the table, if the value is one.
pub fn exhibit(value: &Dynamic) -> Option<Exhibit> {
    Object::of(value).map(Exhibit::Figure).or_else(|| Object::of(value).map(Exhibit::Table))
}

pub trait Kind: Send + Sync + 'static {
    /// Its name in messages, with the article.
    const NOUN: &str;
}

/// One type of object, for code that does not know which it has.
pub struct Type {
    pub name: &'static str,
    pub noun: &'static str,
    pub id: fn() -> TypeId,
    pub register: fn(&mut Engine),
    pub about: fn(&Dynamic) -> Option<Arc<About>>,
    pub describe: fn(&Dynamic) -> Option<String>,
}

macro_rules! types {
    ($($type:ty: $name:literal, $noun:literal, $describe:expr;)*) => {
        $(impl Kind for $type {
            const NOUN: &str = $noun;
        })*

        pub const TYPES: &[Type] = &[$(Type {
            name: $name,
            noun: $noun,
            id: TypeId::of::<Object<$type>>,
            register: |engine| {
                engine.register_type_with_name::<Object<$type>>($name);
            },
            about: |value| Some(value.read_lock::<Object<$type>>()?.about.clone()),
            describe: |value| {
                let (object, describe): (_, fn(&$type, &str) -> String) = (value.read_lock::<Object<$type>>()?, $describe);
                Some(describe(&object.value, &object.about.call))
            },
        }),*];
    };
}

types! {
    Dataset: "data", "a data set", |data, _| summaries::dataset(data);
    Table: "table", "a table", |table, _| table.to_string();
    Group: "group", "a group", |group, _| group.name.clone();
    Section: "section", "a section", |section, _| section.to_string();
    Param: "parameter", "a declared parameter", |_, call| call.into();
    Parametric: "learned", "a learned closure", |learned, _| summaries::learned(learned);
    FeatureMap: "features", "a feature map", |_, call| call.into();
    Environments: "environments", "environments", |environments, _| environments.to_string();
    Formula: "mean", "a prior mean", |mean, _| mean.name.clone();
    Kernel: "kernel", "a kernel", |kernel, _| kernel.to_string();
    Gp: "model", "a model", |model, _| summaries::model(model);
    MethodChoice: "method", "a method", |_, call| call.into();
    Optimizer: "optimizer", "an optimizer", |_, call| call.into();
    Prior: "prior", "a prior", |_, call| call.into();
    DeclaredLikelihood: "likelihood", "a likelihood", |_, call| call.into();
    Selector: "selector", "a selector", |_, call| call.into();
    Posterior: "posterior", "a posterior", |posterior, _| summaries::posterior(posterior);
    Prediction: "prediction", "a prediction", |prediction, _| summaries::prediction(prediction);
    Average: "average", "an average", |average, _| format!("average over {}", text::count(average.weights.len(), "offset"));
    Path: "path", "a path", |path, _| path.describe();
    Chains: "chains", "chains", |chains, _| summaries::chains(chains);
    Report: "report", "a report", |report, _| summaries::report(report);
    Figure: "figure", "a figure", |figure, _| figure.to_string();
}
