//! Values and errors between Python and egp.

use egp::{Data, Value};
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods};
use pyo3::exceptions::{PyException, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

/// A list may hold itself.
const DEEPEST: usize = 128;

pyo3::create_exception!(egp, Error, PyException, "An error of egp's, with its message.");

pub fn exception(error: egp::Error) -> PyErr {
    let report = error.to_string();
    Error::new_err(report.strip_prefix("error: ").unwrap_or(&report).to_owned())
}

/// One of egp's objects.
#[pyclass(frozen, module = "egp._native")]
pub struct Handle(pub Value);

#[pymethods]
impl Handle {
    #[getter]
    fn kind(&self) -> Option<&'static str> {
        self.0.object_type()
    }

    fn media(&self, py: Python) -> PyResult<Option<(&'static str, String)>> {
        py.detach(|| self.0.to_media()).map_err(exception)
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }
}

/// A Python value for egp. `simplify` turns a value of any other type into one of these, or raises an exception.
pub fn to_data(value: &Bound<PyAny>, simplify: &Bound<PyAny>, depth: usize) -> PyResult<Data> {
    if depth > DEEPEST {
        return Err(PyValueError::new_err(format!("values may nest {DEEPEST} deep, and this one nests deeper")));
    }
    let nested = |item: &Bound<PyAny>| to_data(item, simplify, depth + 1);
    Ok(if value.is_none() {
        Data::Unit
    } else if let Ok(handle) = value.cast::<Handle>() {
        Data::Object(handle.get().0.clone())
    } else if value.is_instance_of::<PyBool>() {
        Data::Bool(value.extract()?)
    } else if value.is_instance_of::<PyInt>() {
        Data::Integer(value.extract()?)
    } else if value.is_instance_of::<PyFloat>() {
        Data::Real(value.extract()?)
    } else if value.is_instance_of::<PyString>() {
        Data::Text(value.extract()?)
    } else if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        // A list of ASE's Atoms is one data set.
        if value.len()? > 0 && value.get_item(0)?.hasattr(intern!(value.py(), "get_chemical_symbols"))? {
            return nested(&simplify.call1((value,))?);
        }
        Data::Array(value.try_iter()?.map(|item| nested(&item?)).collect::<PyResult<_>>()?)
    } else if let Ok(map) = value.cast::<PyDict>() {
        let entry = |(key, item): (Bound<PyAny>, Bound<PyAny>)| {
            Ok((key.extract().map_err(|_| PyTypeError::new_err("the keys of a map must be text"))?, nested(&item)?))
        };
        Data::Map(map.iter().map(entry).collect::<PyResult<_>>()?)
    } else if let Some(numbers) = numbers(value)? {
        numbers
    } else {
        nested(&simplify.call1((value,))?)?
    })
}

/// A vector or a matrix, if the value is a plain array of aligned doubles with one or two axes.
fn numbers(value: &Bound<PyAny>) -> PyResult<Option<Data>> {
    use numpy::PyUntypedArrayMethods;
    // A subclass may mean more than its entries, as a masked array does.
    let Some(array) = value.cast_exact::<PyArrayDyn<f64>>().ok().filter(|array| array.is_aligned()) else {
        return Ok(None);
    };
    let array = array.try_readonly()?;
    let view = array.as_array();
    Ok(match *view.shape() {
        [_] => Some(Data::Vector(view.iter().copied().collect())),
        [rows, cols] => Some(Data::Matrix { rows, cols, entries: view.iter().copied().collect() }),
        _ => None,
    })
}

/// A value of egp's for Python. `wrap` gives each handle its Python class.
pub fn to_python<'py>(data: Data, wrap: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = wrap.py();
    match data {
        Data::Unit => Ok(py.None().into_bound(py)),
        Data::Bool(truth) => truth.into_bound_py_any(py),
        Data::Integer(whole) => whole.into_bound_py_any(py),
        Data::Real(real) => real.into_bound_py_any(py),
        Data::Text(text) => text.into_bound_py_any(py),
        Data::Vector(entries) => Ok(PyArray1::from_vec(py, entries).into_any()),
        Data::Matrix { rows, cols, entries } => Ok(PyArray1::from_vec(py, entries).reshape([rows, cols])?.into_any()),
        Data::Array(items) => {
            items.into_iter().map(|item| to_python(item, wrap)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Data::Map(entries) => {
            let map = PyDict::new(py);
            for (key, item) in entries {
                map.set_item(key, to_python(item, wrap)?)?;
            }
            Ok(map.into_any())
        }
        Data::Object(value) => wrap.call1((Handle(value),)),
        other => Err(PyTypeError::new_err(format!("{other:?} has no form in Python"))),
    }
}
