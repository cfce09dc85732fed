//! The library as a portable model of the KIM API, version 2, which LAMMPS runs with `pair_style kim`.
//!
//! The API finds a model by two symbols, and the model reads `model.egp` from the folder that the library lies in. The API's own
//! functions are looked up in the running host, so egp builds without them. Each of its enumerations is one `int`.

use std::ffi::{CStr, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::{self, null_mut};
use std::sync::OnceLock;

use libloading::os::unix::Library;

use super::hosted::{HostAtoms, Hosted, electronvolt, fit_for_lammps, only_charge};
use super::interface::{c_text, code_of, slice, write};
use crate::error::{About, Result, ensure, invalid};
use crate::runtime::get_or_try;
use crate::structure::units::ENERGY_UNITS;
use crate::text;

/// An object of the API's.
type Handle = *mut c_void;

/// `SharedLibrarySchemaV2` of `KIM_SharedLibrarySchema.hpp`.
#[repr(C)]
struct Schema {
    item_type: c_int,
    name: &'static [u8; 4],
    language: c_int,
    create: extern "C" fn(Handle, c_int, c_int, c_int, c_int, c_int) -> c_int,
    /// It has no driver, no specification, no parameter files and no metadata.
    nothing: [usize; 6],
}

#[unsafe(export_name = "kim_shared_library_schema_version")]
static SCHEMA_VERSION: c_int = 2;

/// A portable model in C.
#[unsafe(export_name = "kim_shared_library_schema")]
static SCHEMA: Schema = Schema { item_type: 1, name: b"egp\0", language: 1, create, nothing: [0; 6] };

/// The places of xx, yy, zz, yz, xz and xy in a tensor.
const VOIGT: [usize; 6] = [0, 4, 8, 5, 2, 1];

fn symbol<T: Copy>(name: &str) -> Result<T> {
    static API: OnceLock<Library> = OnceLock::new();
    // SAFETY: The host has loaded the library already, and each caller names the type that the API's header declares.
    unsafe {
        let library = get_or_try(&API, || Library::new("libkim-api.so.2").about("the KIM API"))?;
        Ok(*library.get::<T>(format!("KIM_{name}").as_bytes()).about("the KIM API")?)
    }
}

fn constant(name: &str) -> Result<c_int> {
    // SAFETY: The symbol is the address of an enumeration's value.
    symbol::<*const c_int>(name).map(|value| unsafe { *value })
}

/// Calls a function of the API, whose arguments must have the types of its header. With `checked`, it must return 0.
macro_rules! kim {
    ($name:literal($($argument:expr => $kind:ty),*) $(-> $result:ty)?) => {
        symbol::<extern "C" fn($($kind),*) $(-> $result)?>($name)?($($argument),*)
    };
    (checked $name:literal($($argument:expr => $kind:ty),*)) => {
        ensure!(kim!($name($($argument => $kind),*) -> c_int) == 0, "{} has failed; see kim.log", $name)
    };
}

/// What the API keeps for a model. It holds pointers to the first three.
struct Model {
    influence: f64,
    cutoff: f64,
    skips_ghosts: c_int,
    hosted: Hosted,
    /// The model's unit of energy in the host's.
    unit: f64,
}

/// The host shows only that a call has failed, so the reason is printed.
fn reported(work: impl FnOnce() -> Result<()>) -> c_int {
    code_of(|| work().inspect_err(|error| eprintln!("egp: {error}")))
}

/// The file of this library, which then stays loaded: the API would unload it while its threads are still ending.
fn own_file() -> Result<PathBuf> {
    // SAFETY: `dladdr` fills in a C string that lasts while the library is loaded, and opening a loaded library runs no code.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        ensure!(libc::dladdr(own_file as *const c_void, &mut found) != 0, "the library cannot find its own file");
        libc::dlopen(found.dli_fname, libc::RTLD_NOW | libc::RTLD_NOLOAD | libc::RTLD_NODELETE);
        Ok(Path::new(OsStr::from_bytes(CStr::from_ptr(found.dli_fname).to_bytes())).into())
    }
}

extern "C" fn create(model: Handle, length: c_int, energy: c_int, _: c_int, _: c_int, _: c_int) -> c_int {
    reported(|| {
        let threads = std::env::var("OMP_NUM_THREADS").ok().and_then(|count| count.parse().ok()).unwrap_or(1);
        let hosted = Hosted::load(&own_file()?.with_file_name("model.egp"), threads)?;
        fit_for_lammps(&hosted.posterior)?;
        let is_real = energy == constant("ENERGY_UNIT_kcal_mol")?;
        ensure!(
            length == constant("LENGTH_UNIT_A")? && (is_real || energy == constant("ENERGY_UNIT_eV")?),
            "use the units metal or real"
        );
        let unit = text::look_up("unit", if is_real { "kcal_mol" } else { "ev" }, &ENERGY_UNITS)?
            / electronvolt(&hosted.posterior)?;
        let unused =
            [constant("CHARGE_UNIT_unused")?, constant("TEMPERATURE_UNIT_unused")?, constant("TIME_UNIT_unused")?];
        kim!(checked "ModelCreate_SetUnits"(model => Handle, length => c_int, energy => c_int, unused[0] => c_int, unused[1] => c_int, unused[2] => c_int));
        kim!(checked "ModelCreate_SetModelNumbering"(model => Handle, constant("NUMBERING_zeroBased")? => c_int));
        let potential = hosted.potential()?;
        for (name, code) in potential.site_map().elements.iter().map(|name| c_text(name)).zip(0..) {
            let species = kim!("SpeciesName_FromString"(name.as_ptr() => *const c_char) -> c_int);
            kim!(checked "ModelCreate_SetSpeciesCode"(model => Handle, species => c_int, code => c_int));
        }
        let routines = [
            ("ComputeArgumentsCreate", create_arguments as *const c_void),
            ("Compute", compute as *const c_void),
            ("ComputeArgumentsDestroy", destroy_arguments as *const c_void),
            ("Destroy", destroy as *const c_void),
        ];
        for (name, routine) in routines {
            let (name, language) = (constant(&format!("MODEL_ROUTINE_NAME_{name}"))?, constant("LANGUAGE_NAME_c")?);
            kim!(checked "ModelCreate_SetRoutinePointer"(model => Handle, name => c_int, language => c_int, 1 => c_int, routine => *const c_void));
        }
        let (cutoff, hops) = (potential.cutoff(), potential.site_map().hops());
        let own = Box::leak(Box::new(Model {
            influence: hops as f64 * cutoff,
            cutoff,
            skips_ghosts: c_int::from(hops == 1),
            hosted,
            unit,
        }));
        kim!("ModelCreate_SetInfluenceDistancePointer"(model => Handle, &own.influence => *const f64));
        kim!("ModelCreate_SetNeighborListPointers"(model => Handle, 1 => c_int, &own.cutoff => *const f64, &own.skips_ghosts => *const c_int));
        kim!("ModelCreate_SetModelBufferPointer"(model => Handle, own => *mut Model));
        Ok(())
    })
}

const RESULTS: [&str; 5] =
    ["partialEnergy", "partialParticleEnergy", "partialForces", "partialVirial", "partialParticleVirial"];

extern "C" fn create_arguments(_: Handle, arguments: Handle) -> c_int {
    reported(|| {
        for name in RESULTS {
            let (name, optional) =
                (constant(&format!("COMPUTE_ARGUMENT_NAME_{name}"))?, constant("SUPPORT_STATUS_optional")?);
            kim!(checked "ModelComputeArgumentsCreate_SetArgumentSupportStatus"(arguments => Handle, name => c_int, optional => c_int));
        }
        Ok(())
    })
}

extern "C" fn destroy_arguments(_: Handle, _: Handle) -> c_int {
    0
}

extern "C" fn destroy(model: Handle) -> c_int {
    reported(|| {
        let mut own: Option<Box<Model>> = None;
        kim!("ModelDestroy_GetModelBufferPointer"(model => Handle, &mut own => &mut Option<Box<Model>>));
        Ok(())
    })
}

fn integers(arguments: Handle, name: &str) -> Result<*const c_int> {
    let (name, mut first) = (constant(&format!("COMPUTE_ARGUMENT_NAME_{name}"))?, ptr::null());
    kim!(checked "ModelComputeArguments_GetArgumentPointerInteger"(arguments => Handle, name => c_int, &mut first => &mut *const c_int));
    Ok(first)
}

/// It is null for a result that the host does not want.
fn reals(arguments: Handle, name: &str) -> Result<*mut f64> {
    let (name, mut first) = (constant(&format!("COMPUTE_ARGUMENT_NAME_{name}"))?, null_mut());
    kim!(checked "ModelComputeArguments_GetArgumentPointerDouble"(arguments => Handle, name => c_int, &mut first => &mut *mut f64));
    Ok(first)
}

/// The neighbours of the atoms that need theirs. They are copied, since a host may reuse its memory for the next atom.
fn neighbours(arguments: Handle, is_needed: impl Iterator<Item = bool>) -> Result<Vec<Vec<c_int>>> {
    let get: extern "C" fn(Handle, c_int, c_int, &mut c_int, &mut *const c_int) -> c_int =
        symbol("ModelComputeArguments_GetNeighborList")?;
    let of_atom = |(is_needed, atom): (bool, c_int)| {
        let (mut count, mut first) = (0, ptr::null());
        ensure!(
            !is_needed || get(arguments, 0, atom, &mut count, &mut first) == 0,
            "the host has no neighbours of atom {atom}"
        );
        // SAFETY: The API has given a list with its length.
        Ok(unsafe { slice(first, count, "neighbours") }?.to_vec())
    };
    is_needed.zip(0..).map(of_atom).collect()
}

extern "C" fn compute(model: Handle, arguments: Handle) -> c_int {
    reported(|| {
        let mut own: Option<&Model> = None;
        kim!("ModelCompute_GetModelBufferPointer"(model => Handle, &mut own => &mut Option<&Model>));
        let Model { hosted, skips_ghosts, unit, .. } = own.ok_or_else(|| invalid!("the model was not created"))?;
        // SAFETY: The API defines each argument's length by the number of particles.
        let (positions, elements, contributes) = unsafe {
            let count = slice(integers(arguments, "numberOfParticles")?, 1, "particles")?[0];
            let positions = slice(reals(arguments, "coordinates")?.cast::<[f64; 3]>(), count, "coordinates")?;
            let of_atoms = |name| slice(integers(arguments, name)?, count, name);
            (positions, of_atoms("particleSpeciesCodes")?, of_atoms("particleContributing")?)
        };
        let lists = neighbours(arguments, contributes.iter().map(|&own| own != 0 || *skips_ghosts == 0))?;
        let host = HostAtoms {
            own: (0..positions.len()).filter(|&atom| contributes[atom] != 0).collect(),
            positions,
            elements,
            neighbours: lists.iter().map(Vec::as_slice).collect(),
            charge: only_charge(&hosted.posterior).unwrap_or_default(),
        };
        let found = hosted.compute(&host, false)?;
        let mut energies = vec![0.0; positions.len()];
        host.own.iter().zip(&found.energies).for_each(|(&atom, &energy)| energies[atom] = energy);
        let virials: Vec<[f64; 6]> = found.virials.iter().map(|own| VOIGT.map(|place| own[place])).collect();
        let virial: [f64; 6] = std::array::from_fn(|place| virials.iter().map(|own| own[place]).sum());
        let results: [&[f64]; 5] =
            [&[energies.iter().sum()], &energies, found.forces.as_flattened(), &virial, virials.as_flattened()];
        for (name, numbers) in RESULTS.into_iter().zip(results) {
            let target = reals(arguments, name)?;
            // SAFETY: The API defines the length of each result, which is that of these numbers.
            unsafe { write(target, &Vec::from_iter(numbers.iter().map(|own| unit * own))) };
        }
        Ok(())
    })
}
