//! The sites of a batch of atoms and their derivatives, on the host or on a GPU. All its matrices have a site's numbers in a column.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::describer::{Describer, Moved};
use super::on_gpu::{Colours, Passes};
use super::site_map::SiteMap;
use crate::error::Result;
use crate::linalg::{Buffer, Mapping, Matrix, Place, Slice, View, add_mapped, even_pieces, pieces};
use crate::runtime::check_interrupt;
use crate::structure::atoms::Structure;
use crate::structure::graph::Graph;
use crate::structure::vector::Vector;

/// The atoms that a GPU describes together, and the most threads that hand it such batches.
const ATOMS_ON_GPU: usize = 1024;
const THREADS_ON_GPU: usize = 4;

/// Does `work` on batches of the atoms `0..count`, on all threads. It gets an empty describer. `size` is that of a batch on the host.
pub fn in_batches<'a, T: Send>(
    place: &Place,
    describer: impl Fn() -> Describer<'a> + Sync + Send,
    (count, size): (usize, usize),
    work: impl Fn(&mut Describer<'a>, Range<usize>) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    let batches = if place.is_host() { even_pieces(count, size) } else { pieces(count, ATOMS_ON_GPU).collect() };
    let in_thread = if place.is_host() { 1 } else { batches.len().div_ceil(THREADS_ON_GPU) };
    let of_batch = |describer: &mut Describer<'a>, atoms| {
        check_interrupt()?;
        describer.clear();
        work(describer, atoms)
    };
    batches.into_par_iter().with_min_len(in_thread).map_init(describer, of_batch).collect()
}

/// The atoms that have been added to a describer, described at a place.
pub struct Described<'a, 'b> {
    describer: &'b mut Describer<'a>,
    on_gpu: Option<Passes<'a>>,
}

impl<'a, 'b> Described<'a, 'b> {
    pub fn new(place: &Place, describer: &'b mut Describer<'a>) -> Result<Self> {
        if place.is_host() {
            describer.describe();
            return Ok(Self { describer, on_gpu: None });
        }
        Ok(Self { on_gpu: Some(Passes::new(place, describer)?), describer })
    }

    pub fn graph(&self) -> &Graph {
        self.describer.graph()
    }

    pub fn sites(&self) -> Slice<'_> {
        let (width, atoms) = (self.describer.site_map.width(), self.graph().described.len());
        let on_host = || View::from_column_major_slice(self.describer.sites(), width, atoms).into();
        self.on_gpu.as_ref().map_or_else(on_host, |passes| passes.sites.view())
    }

    /// The places of the atoms of each element.
    pub fn by_element(&self) -> Vec<Vec<usize>> {
        let site_map = self.describer.site_map;
        let mut atoms = vec![Vec::new(); site_map.elements.len()];
        for (place, site) in self.describer.sites().chunks(site_map.width()).enumerate() {
            atoms[site[SiteMap::ELEMENT] as usize].push(place);
        }
        atoms
    }

    /// How the invariants in each site change as some edges, in rising order, each move by a vector.
    pub fn push_forward(&mut self, moves: &[(usize, Vector)]) -> Result<Buffer> {
        let (width, atoms) = self.sites().shape();
        match &self.on_gpu {
            Some(passes) => passes.push_forward(self.describer.graph(), moves),
            None => Ok(Matrix::from_columns(width, atoms, self.describer.push_forward(moves)).into()),
        }
    }

    /// The gradient of a function by each edge, from that by the invariants in each site.
    pub fn pull_back(&mut self, slopes: Buffer) -> Result<Vec<Vector>> {
        match &self.on_gpu {
            Some(passes) => passes.pull_back(self.describer.graph(), slopes.view()),
            None => Ok(self.describer.pull_back(slopes.into_matrix()?.data())),
        }
    }
}

/// The sites of some atoms, and the derivatives that each is asked for. Those have three columns for each of its blocks, one for
/// each axis. `atoms` has a list for each structure.
pub fn with_jacobians(
    place: &Place,
    describer: &mut Describer,
    atoms: &[(&Arc<Structure>, Vec<Moved>)],
) -> Result<[Buffer; 2]> {
    let (site_map, all) = (describer.site_map, atoms.iter().flat_map(|(_, own)| own));
    let (width, columns) = (site_map.width(), 3 * all.clone().map(Moved::blocks).sum::<usize>());
    let [sites, mut slopes] = if place.is_host() {
        let (mut sites, mut slopes) = (Vec::new(), Vec::with_capacity(width * columns));
        for (structure, own) in atoms {
            for moved in own {
                sites.extend_from_slice(describer.describe_one(structure, moved.centre));
                describer.append_jacobian(moved, &mut slopes);
            }
        }
        [sites, slopes].map(|numbers| Matrix::from_columns(width, numbers.len() / width, numbers).into())
    } else {
        let mut colours = Colours::default();
        for (structure, own) in atoms {
            describer.add(structure, &Vec::from_iter(own.iter().map(|moved| moved.centre)));
            colours.add(describer.graph(), own);
        }
        let passes = Passes::new(place, describer)?;
        let slopes = passes.jacobians(describer.graph(), &colours)?;
        [passes.sites, slopes]
    };
    if site_map.has_arms {
        let (mut of_arms, mut first) = (Matrix::zeros(3, columns), 0);
        for (structure, moved) in
            atoms.iter().flat_map(|(structure, own)| own.iter().map(move |moved| (structure, moved)))
        {
            for (block, &atom) in moved.atoms.iter().enumerate() {
                let slope = f64::from(atom == moved.centre) - (structure.atoms() as f64).recip();
                (0..3).for_each(|axis| of_arms[(axis, first + 3 * block + axis)] = slope);
            }
            first += 3 * moved.blocks();
        }
        add_mapped(slopes.view_mut().get_mut(site_map.arm(), ..), Mapping::COPY, of_arms.view())?;
    }
    Ok([sites, slopes])
}
