//! A matrix, wherever it is. Its functions are those of [`Matrix`], and a result stays at the place of its operand.

use std::borrow::Cow;

use super::device::Block;
use super::place::{Place, Placed};
use super::row_map::{Mapping, RowMap};
use super::slice::{Slice, SliceMut, add_mapped, column_dots, multiply_entries};
use crate::error::Result;
use crate::linalg::matrix::Matrix;
use crate::runtime::ranks::Team;

pub enum Buffer {
    Host(Matrix),
    Device(Block),
}

/// A [`Matrix`] or a [`Buffer`].
pub trait Stored: Into<Buffer> {
    fn slice(&self) -> Slice<'_>;
    fn slice_mut(&mut self) -> SliceMut<'_>;
    /// Its entries on the host, to which they are copied if need be.
    fn to_host(&self) -> Result<Cow<'_, Matrix>>;
}

impl Stored for Matrix {
    fn slice(&self) -> Slice<'_> {
        self.view().into()
    }

    fn slice_mut(&mut self) -> SliceMut<'_> {
        self.view_mut().into()
    }

    fn to_host(&self) -> Result<Cow<'_, Matrix>> {
        Ok(Cow::Borrowed(self))
    }
}

impl Stored for Buffer {
    fn slice(&self) -> Slice<'_> {
        self.view()
    }

    fn slice_mut(&mut self) -> SliceMut<'_> {
        self.view_mut()
    }

    fn to_host(&self) -> Result<Cow<'_, Matrix>> {
        match self {
            Self::Host(matrix) => Ok(Cow::Borrowed(matrix)),
            Self::Device(block) => block.all().fetch().map(Cow::Owned),
        }
    }
}

impl From<Matrix> for Buffer {
    fn from(matrix: Matrix) -> Self {
        Self::Host(matrix)
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self::Host(Matrix::default())
    }
}

impl Placed for Buffer {
    fn is_lost(&self) -> bool {
        self.place().is_lost()
    }
}

fn copy_side_by_side<'a>(mut whole: SliceMut, parts: impl Iterator<Item = Slice<'a>>) -> Result<()> {
    let mut first = 0;
    for part in parts {
        add_mapped(whole.rb_mut().get_mut(.., first..first + part.shape().1), Mapping::COPY, part)?;
        first += part.shape().1;
    }
    Ok(())
}

impl Buffer {
    pub fn zeros(place: &Place, rows: usize, cols: usize) -> Result<Self> {
        Ok(match &place.0 {
            None => Self::Host(Matrix::zeros(rows, cols)),
            Some(device) => Self::Device(device.zeros(rows, cols)?),
        })
    }

    /// One without columns, to which at most so many will be appended.
    pub fn with_room(place: &Place, rows: usize, most_cols: usize) -> Result<Self> {
        let Some(device) = &place.0 else { return Ok(Matrix::zeros(rows, 0).into()) };
        let mut block = device.empty(rows, most_cols)?;
        block.cols = 0;
        Ok(Self::Device(block))
    }

    /// A matrix of the host, moved to a place.
    pub fn at(place: &Place, matrix: Matrix) -> Result<Self> {
        match &place.0 {
            None => Ok(Self::Host(matrix)),
            Some(device) => device.upload(matrix.view()).map(Self::Device),
        }
    }

    pub fn copy_of(slice: Slice) -> Result<Self> {
        match slice {
            Slice::Host(view) => Self::mapped(slice, Mapping::ADD, view.shape()),
            Slice::Device(region) => region.copy().map(Self::Device),
        }
    }

    /// What a mapping makes of `a`, in a matrix of this shape.
    pub fn mapped(a: Slice, mapping: Mapping, (rows, cols): (usize, usize)) -> Result<Self> {
        let mut result = Self::zeros(&a.place(), rows, cols)?;
        // Writing a fresh page before reading it saves a second fault.
        add_mapped(result.view_mut(), Mapping { overwrites: true, ..mapping }, a).map(|()| result)
    }

    /// The parts one below the other, at the place of the first.
    pub fn stack<'a>(parts: &[Slice<'a>]) -> Result<Self> {
        let on_host = |part: &Slice<'a>| if let Slice::Host(view) = part { Some(*view) } else { None };
        if let Some(views) = parts.iter().map(on_host).collect::<Option<Vec<_>>>() {
            return Ok(Matrix::stack(&views).into());
        }
        let rows = parts.iter().map(|part| part.shape().0).sum();
        let mut whole = Self::zeros(&parts[0].place(), rows, parts[0].shape().1)?;
        copy_side_by_side(whole.view_mut().transpose_mut(), parts.iter().map(|part| part.transpose()))?;
        Ok(whole)
    }

    /// Some parts of so many rows, side by side.
    pub fn side_by_side(place: &Place, rows: usize, parts: &[Slice]) -> Result<Self> {
        let mut whole = Self::zeros(place, rows, parts.iter().map(|part| part.shape().1).sum())?;
        copy_side_by_side(whole.view_mut(), parts.iter().copied())?;
        Ok(whole)
    }

    pub fn into_matrix(self) -> Result<Matrix> {
        match self {
            Self::Host(matrix) => Ok(matrix),
            Self::Device(block) => block.all().fetch(),
        }
    }

    /// Moves it to the host, for work that no device does.
    pub fn on_host(&mut self) -> Result<&mut Matrix> {
        match self {
            Self::Host(matrix) => Ok(matrix),
            Self::Device(block) => {
                let matrix = block.all().fetch()?;
                *self = Self::Host(matrix);
                self.on_host()
            }
        }
    }

    /// Passes its entries through a function of the team, such as [`Team::sum`].
    pub fn share(&mut self, team: Team, exchange: fn(Team, &mut [f64]) -> Result<()>) -> Result<()> {
        if team.share.count > 1 { exchange(team, self.on_host()?.data_mut()) } else { Ok(()) }
    }

    pub fn rows(&self) -> usize {
        self.view().shape().0
    }

    pub fn cols(&self) -> usize {
        self.view().shape().1
    }

    pub fn place(&self) -> Place {
        self.view().place()
    }

    pub fn view(&self) -> Slice<'_> {
        match self {
            Self::Host(matrix) => Slice::Host(matrix.view()),
            Self::Device(block) => Slice::Device(block.all()),
        }
    }

    /// A view of the transpose.
    pub fn t(&self) -> Slice<'_> {
        self.view().transpose()
    }

    pub fn view_mut(&mut self) -> SliceMut<'_> {
        match self {
            Self::Host(matrix) => SliceMut::Host(matrix.view_mut()),
            Self::Device(block) => SliceMut::Device(block.all()),
        }
    }

    pub fn copy(&self) -> Result<Self> {
        Self::copy_of(self.view())
    }

    pub fn transpose(&self) -> Result<Self> {
        Self::copy_of(self.t())
    }

    pub fn select_rows(&self, indices: &[usize]) -> Result<Self> {
        let mapping = Mapping { rows: Some(&RowMap::picking(indices)), ..Mapping::ADD };
        Self::mapped(self.view(), mapping, (indices.len(), self.cols()))
    }

    pub fn select_cols(&self, indices: &[usize]) -> Result<Self> {
        Self::of_cols(self.view(), indices)
    }

    /// A copy of some columns.
    pub fn of_cols(a: Slice, indices: &[usize]) -> Result<Self> {
        Self::mapped(a, Mapping { cols: Some(&RowMap::picking(indices)), ..Mapping::ADD }, (a.shape().0, indices.len()))
    }

    pub fn padded(&self, rows: usize, indices: &[usize]) -> Result<Self> {
        let mapping = Mapping { rows: Some(&RowMap::picking(indices).transposed()), ..Mapping::ADD };
        Self::mapped(self.view(), mapping, (rows, self.cols()))
    }

    pub fn keep_rows(&mut self, indices: &[usize]) -> Result<()> {
        match self {
            Self::Host(matrix) => matrix.keep_rows(indices),
            Self::Device(_) => *self = self.select_rows(indices)?,
        }
        Ok(())
    }

    pub fn keep_cols(&mut self, indices: &[usize]) -> Result<()> {
        match self {
            Self::Host(matrix) => matrix.keep_cols(indices),
            Self::Device(_) => *self = self.select_cols(indices)?,
        }
        Ok(())
    }

    pub fn append_cols(&mut self, more: &Self) -> Result<()> {
        let (rows, old, all) = (self.rows(), self.cols(), self.cols() + more.cols());
        match (&mut *self, more) {
            (Self::Host(own), Self::Host(more)) => own.append_cols(more),
            (Self::Device(block), _) if rows * all <= block.capacity => {
                block.cols = all;
                add_mapped(self.view_mut().get_mut(.., old..), Mapping::COPY, more.view())?;
            }
            _ => {
                let place = if self.place().is_host() { more.place() } else { self.place() };
                let mut larger = Self::with_room(&place, rows, all)?;
                larger.append_cols(self)?;
                larger.append_cols(more)?;
                *self = larger;
            }
        }
        Ok(())
    }

    /// Gives up the room for more columns, if that is most of its memory.
    pub fn shrink(&mut self) -> Result<()> {
        if matches!(self, Self::Device(block) if 2 * block.rows * block.cols < block.capacity) {
            *self = self.copy()?;
        }
        Ok(())
    }

    pub fn scale(&mut self, factor: f64) -> Result<()> {
        self.scale_rows(&[factor])
    }

    pub fn scale_rows(&mut self, factors: &[f64]) -> Result<()> {
        multiply_entries(self.view_mut(), Slice::column(factors))
    }

    pub fn scale_cols(&mut self, factors: &[f64]) -> Result<()> {
        multiply_entries(self.view_mut(), Slice::column(factors).transpose())
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) -> Result<()> {
        add_mapped(self.view_mut(), Mapping { factor, ..Mapping::ADD }, other.view())
    }

    /// Adds each column of another matrix times its own factor.
    pub fn add_scaled_cols(&mut self, factors: &[f64], other: &Self) -> Result<()> {
        add_mapped(self.view_mut(), Mapping { cols: Some(&RowMap::diagonal(factors)), ..Mapping::ADD }, other.view())
    }

    pub fn add_diagonal(&mut self, amount: impl Fn(usize) -> f64) -> Result<()> {
        match self {
            Self::Host(matrix) => matrix.add_diagonal(amount),
            Self::Device(block) => {
                let diagonal = block.all().diagonal();
                let amounts = Matrix::from_fn(1, diagonal.cols, |_, row| amount(row));
                add_mapped(SliceMut::Device(diagonal), Mapping::ADD, amounts.view())?;
            }
        }
        Ok(())
    }

    pub fn diagonal(&self) -> Result<Vec<f64>> {
        match self {
            Self::Host(matrix) => Ok(matrix.diagonal()),
            // One run of numbers crosses the bus far faster than many single ones.
            Self::Device(block) => Ok(block.all().diagonal().copy()?.all().fetch()?.data().to_vec()),
        }
    }

    /// The entries at some rows and columns.
    pub fn entries(&self, places: &[(usize, usize)]) -> Result<Vec<f64>> {
        let flat = match self {
            Self::Host(matrix) => return Ok(places.iter().map(|&place| matrix[place]).collect()),
            Self::Device(block) => Slice::Device(block.flat()),
        };
        let picks = RowMap::picking(&Vec::from_iter(places.iter().map(|&(i, j)| j * self.rows() + i)));
        let picked = Self::mapped(flat, Mapping { rows: Some(&picks), ..Mapping::ADD }, (places.len(), 1))?;
        Ok(picked.into_matrix()?.data().to_vec())
    }

    pub fn mirror_lower(&mut self) -> Result<()> {
        match self {
            Self::Host(matrix) => matrix.mirror_lower(),
            Self::Device(block) => {
                block.device.add_mapped(
                    block.all(),
                    Mapping { is_symmetric: true, ..Mapping::COPY },
                    block.all(),
                    None,
                )?;
            }
        }
        Ok(())
    }

    /// (A + Aᵀ) / 2
    pub fn symmetrised(&self) -> Result<Self> {
        let mut sum = self.transpose()?;
        sum.add_scaled(1.0, self)?;
        sum.scale(0.5).map(|()| sum)
    }

    pub fn column_squares(&self) -> Result<Vec<f64>> {
        column_dots(self.view(), self.view(), None)
    }

    pub fn row_squares(&self) -> Result<Vec<f64>> {
        let Self::Host(matrix) = self else { return column_dots(self.t(), self.t(), None) };
        let mut squares = vec![0.0; matrix.rows()];
        for j in 0..matrix.cols() {
            squares.iter_mut().zip(matrix.col(j)).for_each(|(square, entry)| *square += entry * entry);
        }
        Ok(squares)
    }

    pub fn squared_norm(&self) -> Result<f64> {
        Ok(self.column_squares()?.iter().sum())
    }
}
