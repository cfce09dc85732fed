//! The functions of `egp.h`. Each trusts that its pointers are null or as the header describes them.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr;

use super::hosted::{HostAtoms, Hosted, electronvolt, only_charge};
use crate::error::{Kind, Result, ensure, invalid};
use crate::runtime::catch_panic;

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

#[repr(C)]
pub struct Info {
    cutoff: f64,
    hops: c_int,
    element_count: c_int,
    elements: *const *const c_char,
    electronvolt: f64,
    charge: f64,
    constant: f64,
}

pub struct Model {
    hosted: Hosted,
    info: Info,
    /// What `info` points into.
    _elements: (Vec<CString>, Vec<*const c_char>),
}

#[repr(C)]
pub struct Atoms {
    owned: c_int,
    count: c_int,
    positions: *const [f64; 3],
    elements: *const c_int,
    offsets: *const c_int,
    neighbours: *const c_int,
    charge: f64,
}

#[repr(C)]
pub struct Results {
    energies: *mut f64,
    forces: *mut f64,
    virials: *mut f64,
    errors: *mut f64,
}

pub fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// The code of some work. No panic leaves it.
pub fn code_of(work: impl FnOnce() -> Result<()>) -> c_int {
    let (code, message) = match catch_panic(work) {
        Ok(Ok(())) => return 0,
        Ok(Err(error)) if error.kind == Kind::Numerical => (2, error.message),
        Ok(Err(error)) if error.kind == Kind::Memory => (3, error.message),
        Ok(Err(error)) => (1, error.message),
        Err(cause) => (4, cause),
    };
    LAST_ERROR.set(c_text(&message));
    code
}

/// # Safety
/// Unless it is null or `count` is 0, `first` must point to so many values, which stay as they are.
pub unsafe fn slice<'a, T>(first: *const T, count: c_int, name: &str) -> Result<&'a [T]> {
    let count = usize::try_from(count).map_err(|_| invalid!("the length of `{name}` is negative"))?;
    ensure!(count == 0 || !first.is_null(), "`{name}` is NULL");
    // SAFETY: The caller vouches for it.
    Ok(if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } })
}

/// # Safety
/// Unless it is null, `target` must have room for the numbers.
pub unsafe fn write(target: *mut f64, numbers: &[f64]) {
    if !target.is_null() {
        // SAFETY: The caller vouches for the room, and the numbers are our own, so the two do not overlap.
        unsafe { ptr::copy_nonoverlapping(numbers.as_ptr(), target, numbers.len()) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn egp_error() -> *const c_char {
    LAST_ERROR.with_borrow(|message| message.as_ptr())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn egp_load(path: *const c_char, threads: c_int, model: Option<&mut *mut Model>) -> c_int {
    code_of(|| {
        let model = model.ok_or_else(|| invalid!("`model` is NULL"))?;
        *model = ptr::null_mut();
        ensure!(!path.is_null() && threads >= 0, "`path` is NULL, or `threads` is negative");
        // SAFETY: The header asks for a C string.
        let path = unsafe { CStr::from_ptr(path) }.to_str().map_err(|_| invalid!("the path is not in UTF-8"))?;
        let hosted = Hosted::load(path.as_ref(), threads as usize)?;
        let potential = hosted.potential()?;
        let names: Vec<CString> = potential.site_map().elements.iter().map(|name| c_text(name)).collect();
        let pointers: Vec<*const c_char> = names.iter().map(|name| name.as_ptr()).collect();
        let info = Info {
            cutoff: potential.cutoff(),
            hops: potential.site_map().hops() as c_int,
            element_count: names.len() as c_int,
            elements: pointers.as_ptr(),
            electronvolt: electronvolt(&hosted.posterior).unwrap_or(f64::NAN),
            charge: only_charge(&hosted.posterior).unwrap_or(f64::NAN),
            constant: potential.of_structure,
        };
        *model = Box::into_raw(Box::new(Model { hosted, info, _elements: (names, pointers) }));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn egp_free(model: Option<Box<Model>>) {
    drop(model);
}

#[unsafe(no_mangle)]
extern "C" fn egp_describe(model: Option<&Model>) -> Option<&Info> {
    model.map(|model| &model.info)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn egp_compute(model: Option<&Model>, atoms: Option<&Atoms>, results: Option<&Results>) -> c_int {
    code_of(|| {
        let (Some(model), Some(atoms), Some(results)) = (model, atoms, results) else {
            return Err(invalid!("an argument is NULL"));
        };
        let &Atoms { owned, count, charge, .. } = atoms;
        ensure!((0..=count).contains(&owned), "{owned} of {count} atoms cannot be owned");
        // SAFETY: The header gives the length of each array.
        let (positions, elements, offsets, all) = unsafe {
            let offsets = slice(atoms.offsets, count.saturating_add(1), "offsets")?;
            ensure!(offsets[0] >= 0 && offsets.is_sorted(), "`offsets` must not be negative, and must not fall");
            let all = slice(atoms.neighbours, offsets[count as usize], "neighbours")?;
            (slice(atoms.positions, count, "positions")?, slice(atoms.elements, count, "elements")?, offsets, all)
        };
        let neighbours = offsets.windows(2).map(|ends| &all[ends[0] as usize..ends[1] as usize]).collect();
        let host = HostAtoms { own: (0..owned as usize).collect(), positions, elements, neighbours, charge };
        let found = model.hosted.compute(&host, !results.errors.is_null())?;
        // SAFETY: The header gives the length of each array, which is that of what is written.
        unsafe {
            write(results.energies, &found.energies);
            write(results.forces, found.forces.as_flattened());
            write(results.virials, found.virials.as_flattened());
            write(results.errors, &found.errors);
        }
        Ok(())
    })
}
