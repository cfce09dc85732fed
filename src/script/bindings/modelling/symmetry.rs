//! Groups and sections.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr};

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::expr::Shape;
use crate::linalg::Matrix;
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::script::binding::{Call, bindings};
use crate::script::bindings::data::points;
use crate::script::values::{AtLeastOne, FromScript, Many, Operand};
use crate::symmetry::{
    Action, CustomOutput, Element, Group, Kind, Lattice, Output, Section, exchangeable_atoms, is_orthogonal,
    quadrature, require_homogeneous, require_invertible, rotation,
};
use crate::text;

/// A permutation as an array of indices, and any other element as a matrix, which is homogeneous if it has a shift.
fn element_to_script(g: &Element) -> Dynamic {
    if g.action.is_permutation() {
        return Dynamic::from_array(g.order().into_iter().map(|atom| Dynamic::from(atom as i64)).collect());
    }
    Operand::from(&g.whole()).into_dynamic()
}

/// The inverse of [`element_to_script`].
fn element_from_script(group: &Group, g: &Dynamic) -> Result<Element> {
    let g = if group.action.is_permutation() {
        Element::permutation(&Vec::from_script(g)?)?.matrix
    } else {
        Matrix::from_script(g)?
    };
    let (n, (rows, cols)) = (group.size, g.shape());
    let is_homogeneous = rows == n + 1 && group.has_translations();
    ensure!(
        rows == cols && (rows == n || is_homogeneous),
        "the elements of {} have the size {n}, and g is {rows} x {cols}",
        group.name
    );
    if is_homogeneous && group.is_affine {
        require_homogeneous(&g, 1.0, "g")?;
    }
    let g = group.element(&g);
    require_invertible(&g.matrix, "g")?;
    ensure!(
        is_orthogonal(&g.matrix) || !group.is_orthogonal(),
        "g is not orthogonal, as the elements of {} are",
        group.name
    );
    Ok(g)
}

fn finite_group(c: &Call, matrices: Vec<Matrix>) -> Result<Group> {
    let (lattice, most) =
        (c.option::<Option<Matrix>>("lattice")?.map(Lattice::new).transpose()?, c.option("max_order")?);
    match &lattice {
        _ if c.option("affine")? => Group::affine(&matrices, lattice, most),
        None => Group::generated(Action::Space, &matrices, most),
        Some(own) => {
            let size = own.vectors.cols();
            ensure!(
                matrices.iter().all(|g| g.shape() == (size, size)),
                "on this lattice the matrices must be {size} x {size}, or homogeneous with `affine: true`"
            );
            let homogeneous = |matrix| Element { action: Action::Space, matrix, shift: vec![0.0; size] }.whole();
            Group::affine(
                &Vec::from_iter([Matrix::identity(size)].into_iter().chain(matrices).map(homogeneous)),
                lattice,
                most,
            )
        }
    }
}

/// Applies a map of rows to a matrix, or to a vector as one row.
fn on_rows(x: &Dynamic, map: impl FnOnce(&Matrix) -> Result<Matrix>) -> Result<Operand> {
    if Operand::new(x).is_ok_and(|x| matches!(x.shape(), Shape::Vector(_))) {
        return Operand::from(&map(&points(x, None)?.transpose())?).item(0);
    }
    let x = points(x, None)?;
    memory::require(2.0 * x.data().len() as f64, "the result", "take fewer points at a time")?;
    Ok(Operand::from(&map(&x)?))
}

/// The option `output`, if it is given.
pub fn output(c: &Call) -> Result<Option<Output>> {
    let value: Dynamic = c.option("output")?;
    let Ok(closure) = FnPtr::from_script(&value) else {
        return c.option::<Option<String>>("output")?.map(|name| Output::named(&name)).transpose();
    };
    let (called, traced) = (c.closure(closure.clone())?, c.closure(closure)?);
    let call = move |g: &Element| called.call(vec![element_to_script(g)]);
    Ok(Some(Output::Custom(CustomOutput { call: Arc::new(call), trace: traced.of_point() })))
}

bindings! {
    /// The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations
    /// (`se3`, and `e3` with mirrors). On a molecule they move every atom.
    /// > print(so3().random());
    "so2()" => |_| Group::continuous("so2", 2, false, false);
    "o2()" => |_| Group::continuous("o2", 2, true, false);
    "so3()" => |_| Group::continuous("so3", 3, false, false);
    "o3()" => |_| Group::continuous("o3", 3, true, false);
    "se3()" => |_| Group::continuous("se3", 3, false, true);
    "e3()" => |_| Group::continuous("e3", 3, true, true);

    /// Finite groups. `cyclic` turns the plane by multiples of 2π / n, and `dihedral` adds the mirror y → −y.
    /// `finite_group` closes invertible matrices under products. `atom_permutations` does so for arrays in which
    /// entry i is the atom that takes place i. A group that has not closed at `max_order` is an error.
    ///
    /// With `affine` the matrices are homogeneous, so they may translate. With a `lattice`, which has a row for each vector, the group also
    /// has its translations, as a wallpaper group or a space group does. Its `order` and its `elements` are then those up to the lattice.
    ///
    /// `symmetric_group` has all permutations of n particles with `width` coordinates each, and keeps no list of them.
    /// > print([dihedral(3).order, finite_group([rotation(PI / 2)]).order]);
    /// > print(atom_permutations([[0, 2, 3, 1]]).elements);
    /// > let glide = [[1, 0, 0.5], [0, -1, 0], [0, 0, 1]];
    /// > print(finite_group([glide], #{ affine: true, lattice: eye(2) }));
    /// > print(symmetric_group(20).random());
    "cyclic(n)" => |_, n: usize| Group::polygon(n, false)?;
    "dihedral(n)" => |_, n: usize| Group::polygon(n, true)?;
    "finite_group(matrices, #{ affine: false, lattice, max_order: 10000 })" => |c, matrices: Vec<Matrix>| finite_group(c, matrices)?;
    "symmetric_group(n, #{ width: 1 })" => |c, n: usize| Group::symmetric(n, c.option::<AtLeastOne>("width")?.0)?;
    "atom_permutations(generators, #{ max_order: 10000 })" => |c, generators: Vec<Vec<usize>>| {
        let matrices = generators.iter().map(|order| Ok(Element::permutation(order)?.matrix)).collect::<Result<Vec<_>>>()?;
        Group::generated(Action::Atoms, &matrices, c.option("max_order")?)?
    };
    "group.order" => |_, group: Arc<Group>| if group.order() < 9e15 { Dynamic::from(group.order() as i64) } else { Dynamic::from(group.order()) };
    "group.elements" => |c, group: Arc<Group>| {
        ensure!(group.order().is_finite(), "{} is not finite", group.name);
        memory::require(2.0 * group.order().min(1e5) * group.size.pow(2) as f64, "the list of elements", "take some with .random()")?;
        c.array(quadrature(&group, None)?.iter().map(|(g, _)| element_to_script(&group.element(g))))
    };

    /// The same group on points whose coordinates are, in this order, a `"scalar"`, a `"vector"`, a `"pseudovector"`, a `"tensor"` (row by
    /// row), or a `"direction"`, which is a vector that translations leave alone. For permutations, a vector lists the particles.
    ///
    /// `a * b` is the product of two groups that commute. If they act in different ways, an element is the block diagonal matrix of theirs.
    /// > let in_time = so2().on(["vector", "scalar"]);
    /// > print(in_time.act(rotation(PI / 2), [1, 0, 7]));
    /// > print((so2() * lie_group([eye(2)])).random());
    "group.on(kinds)" => |_, group: Arc<Group>, kinds: Many<String>| {
        group.on(&kinds.0.iter().map(|name| text::look_up("kind", name, &Kind::NAMED)).collect::<Result<Vec<_>>>()?)?
    };

    /// The connected group of all products of exp(t A), for the generators A and their brackets. Skew-symmetric ones turn, and others
    /// stretch or shear. With `affine` they are homogeneous, so their last column translates. It acts on as many
    /// coordinates at a time as a generator has rows, so with three it moves every atom of a molecule. It serves `section`,
    /// `check_kernel` and `equivariance_error`.
    ///
    /// `haar` takes it if it is a circle: there is one generator, whose frequencies are in the ratio of whole numbers up to 100.
    /// Unless `nodes` is given, each turn of the fastest plane gets 32. On other rotations, `random` is only close to uniform, and
    /// on a group that is not compact it stays near the identity.
    /// > let cylinder = lie_group([[[0, -1, 0], [1, 0, 0], [0, 0, 0]]]);
    /// > print(check_kernel(haar(cylinder, rbf()), uniform(10, 3), #{ group: cylinder }));
    "lie_group(generators, #{ affine: false })" => |c, generators: Vec<Matrix>| Group::lie(&generators, c.option("affine")?)?;

    /// A uniformly random element, and a point or each row of `x` moved by one. An element is a matrix, an array
    /// of indices for a permutation, or a homogeneous matrix where there are translations.
    /// `rotation` turns the plane counter-clockwise.
    /// > print(so2().act(rotation(PI / 2), [1, 0]));
    /// > print(se3().act(se3().random(), molecules.test.x));
    "group.random(#{ seed })" => |c, group: Arc<Group>| element_to_script(&group.random(&mut Random::new(c.seed()?)));
    "group.act(g, x)" => |_, group: Arc<Group>, g: Dynamic, x: Dynamic| {
        on_rows(&x, |x| {
            group.require_dim(x.cols())?;
            Ok(element_from_script(&group, &g)?.apply(x))
        })?
    };
    "rotation(angle)" => |_, angle: Operand| {
        use crate::expr::{Algebra, Array, Unary};
        ensure!(angle.shape() == Shape::Scalar, "the angle must be a number, and is {}", angle.shape());
        match angle.known() {
            Ok(angle) => Operand::from(&rotation(angle.values[0])),
            Err(_) => crate::script::values::compute!(&[angle], |on, angle| {
                let [cos, sin] = [Unary::Cos, Unary::Sin].map(|op| on.unary(op, angle[0].values[0]));
                Array::matrix(2, 2, vec![cos, on.scale(sin, -1.0), sin, cos])
            }),
        }
    };

    /// The group of permutations under which the molecules look the same, found from their geometries alone.
    /// The permutations that matter most are added until one more would take it beyond `max_order`.
    /// > print(exchangeable_atoms(molecules.train).elements);
    "exchangeable_atoms(data, #{ max_order: 24 })" => |c, data: Arc<Dataset>| {
        data.points()?;
        ensure!(!data.species.is_empty(), "the data has no species; read_xyz sets them, and so does dataset(x, y, #{{ species }})");
        let found = exchangeable_atoms(&data.x, &data.species, c.option::<AtLeastOne>("max_order")?.0)?;
        Group::generated(Action::Atoms, &found.iter().map(|order| Ok(Element::permutation(order)?.matrix)).collect::<Result<Vec<_>>>()?, None)?
    };

    /// A section gives each point x the element s(x) that takes it to the fundamental region.
    ///
    /// - `polar_section` turns a point of the plane onto the positive x-axis. At the origin it is the identity.
    /// - `sector_section` takes it into one sector of a finite group, or of a group with a lattice.
    /// - `lattice_section` moves it into the cell that the rows of `lattice` span.
    /// - `sorting_section` sorts n particles by their first coordinate, and by the next where that ties.
    /// - `eigen_section` turns a symmetric tensor of the plane or of space to its axes, with the eigenvalues rising. `scalars` further
    ///   coordinates may follow it. A tensor as the output is then diagonal along those axes.
    /// - `molecular_section` puts the `anchor` atom at the origin, the `axis` atom on the y-axis and the `plane`
    ///   atom in the xy-plane. The three must not lie on a line.
    /// - `eckart_section` turns the centred molecule to fit a centred reference best, with all atoms weighted alike.
    /// > print(polar_section().project([3, 4]));
    /// > print(molecular_section().frame(molecules.test.x[0]));
    "polar_section()" => |_| Section::polar();
    "sector_section(group)" => |_, group: Arc<Group>| Section::sector((*group).clone())?;
    "lattice_section(lattice)" => |_, lattice: Matrix| Section::lattice(lattice)?;
    "sorting_section(n, #{ width: 1 })" => |c, n: usize| Section::sorting(n, c.option::<AtLeastOne>("width")?.0)?;
    "eigen_section(#{ scalars: 0 })" => |c| Section::eigen(c.option("scalars")?);
    "molecular_section(#{ anchor: 0, axis: 1, plane: 2 })" => |c| Section::molecular(c.option("anchor")?, c.option("axis")?, c.option("plane")?)?;
    "eckart_section(reference)" => |_, reference: Matrix| Section::eckart(reference.to_row_major())?;
    "section.project(x)" => |_, section: Arc<Section>, x: Dynamic| on_rows(&x, |x| section.project(x))?;
    "section.frame(point)" => |_, section: Arc<Section>, point: Vec<f64>| section.matrix(&point)?;

    /// A section of your own: the closure gives the group's matrix s(x), which is homogeneous where the group translates.
    /// For `se3` and `e3` it may give the rotation alone, and then sees the centred molecule. If it does not take a whole orbit to one point, the error shows two points that differ.
    /// > let upright = section(so2(), |x| [[x[1], -x[0]], [x[0], x[1]]] / norm(x));
    /// > print(upright.project([3, 4]));
    "section(group, matrix)" => |c, group: Arc<Group>, matrix: Dynamic| Section::script((*group).clone(), c.parametric(&matrix)?);
}
