//! XYZ files, plain and extended. `docs/formats.md` lists the dialects.

mod comment;
mod frame;
mod read;
mod write;

pub use read::{Composition, read};
pub use write::{Property, write};

const SYMBOLS: &str = "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr \
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os \
    Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr";

/// The element that an atomic number, or a symbol in any letter case, stands for. Other labels stay.
pub fn symbol(label: &str) -> String {
    let by_number = label.parse::<usize>().ok().and_then(|number| SYMBOLS.split(' ').nth(number.checked_sub(1)?));
    by_number.or_else(|| SYMBOLS.split(' ').find(|symbol| symbol.eq_ignore_ascii_case(label))).unwrap_or(label).into()
}
