//! Kernels and the constructions on them.

use std::collections::BTreeSet;
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::structures::frames;
use super::symmetry::output;
use crate::error::{Result, ensure};
use crate::expr::Array;
use crate::inference::gram_of_structures;
use crate::kernel::{Average, Base, Derivative, FeatureMap, Integral, Kernel, Law};
use crate::linalg::Matrix;
use crate::observation::Geometry;
use crate::parameter::{Domain, Param, Scale, require_valid};
use crate::script::binding::{Call, bindings};
use crate::script::bindings::data::points;
use crate::script::values::{AtLeastOne, FromScript, Object, Operand};
use crate::symmetry::{Group, Output, Section};
use crate::text;

/// Each parameter's number, vector or matrix.
pub fn param_map(c: &Call, params: Vec<Param>) -> Map {
    c.map(params.into_iter().map(|Param { name, shape, values, .. }| (name, Operand::from(Array { shape, values }))))
}

/// The parameters of a map from names to values.
pub fn named_params(params: Map) -> Result<Vec<Param>> {
    let named = |(name, value): (_, Dynamic)| {
        let param = Param::from_script(&value).map_err(|error| error.about(format_args!("`{name}`")))?;
        Ok(Param { name: format!("{name}"), ..param })
    };
    params.into_iter().map(named).collect()
}

/// The option `dims`: some coordinates, or the number of the first ones.
fn space(c: &Call) -> Result<Geometry> {
    let Some(dims) = c.option::<Option<Dynamic>>("dims")? else { return Ok(Geometry::Flat) };
    let axes: Vec<usize> = if Operand::number(&dims).is_some() {
        (0..c.option::<usize>("dims")?.min(1000)).collect()
    } else {
        c.option("dims")?
    };
    ensure!(
        !axes.is_empty() && BTreeSet::from_iter(&axes).len() == axes.len(),
        "`dims` must name some coordinates, each once"
    );
    Ok(Geometry::Axes(axes))
}

fn declared(param: Param, domain: Domain) -> Result<Param> {
    let param = Param { name: "value".into(), domain, ..param };
    param.validate().map(|()| param)
}

fn averaged(c: &Call, group: &Group, kernel: &Kernel, nodes: Option<usize>) -> Result<Kernel> {
    let integrals = [("auto", Integral::Auto), ("single", Integral::Single), ("double", Integral::Double)];
    let integral = text::look_up("integral", &c.option::<String>("integral")?, &integrals)?;
    kernel.averaged(Average::new(group.clone(), output(c)?.unwrap_or(Output::Vector), nodes, integral)?)
}

fn gram(kernel: &Kernel, x: &Dynamic, z: Option<&Dynamic>) -> Result<Matrix> {
    if kernel.property().is_some() {
        let (a, b) = (frames(x)?, frames(z.unwrap_or(x))?);
        return gram_of_structures(&kernel.on_structures(&[&a, &b])?, &a, &b);
    }
    let x = points(x, None)?;
    let (covariance, z) = (kernel.on_points(&x)?, z.map(|z| points(z, Some(x.cols()))).transpose()?);
    z.iter().try_for_each(|z| covariance.check(z))?;
    covariance.gram(&x, z.as_ref())
}

bindings! {
    /// A kernel of your own. The closure takes two points and the parameters, and gives a number or a
    /// square matrix. It is traced once and then runs as fast as the built-in kernels, with gradients.
    /// A scalar kernel on p outputs means k times the identity.
    ///
    /// `spectrum` lets `rff` serve a kernel that is one of `"rbf"`, `"matern12"`, `"matern32"`, `"matern52"`,
    /// `"matern"` and `"rational_quadratic"` in other parameters.
    /// > let cauchy = kernel(#{ l: 1, s: 1 }, |x, y, p| p.s / (1 + sqdist(x, y) / p.l ** 2));
    /// > print(gp(cauchy).fit(field).params);
    "kernel(params, formula, #{ name: \"kernel\", spectrum })" => |c, params: Map, formula: FnPtr| {
        let spectrum = c.option::<Option<String>>("spectrum")?.map(|name| Law::named(&name)).transpose()?;
        Kernel::base(Base { name: c.option("name")?, params: named_params(params)?, closure: c.closure(formula)?.of_pair(), spectrum })?
    };

    /// A parameter is positive unless it is declared otherwise: of any sign, between two bounds, or a
    /// constant. `from_data("length")` and `from_data("variance")` are positive, and a fit starts them from
    /// the distances between the points or the size of the targets. Outside a fit they are 1.
    /// > let params = #{ l: from_data("length"), c: bounded(0.4, -1, 1) };
    /// > let coupled = kernel(params, |x, y, p| exp(-sqdist(x, y) / p.l ** 2) * [[1, p.c], [p.c, 1]]);
    /// > print(gp(coupled).fit(field).params);
    "real(value)" => |_, value: Param| declared(value, Domain::Real)?;
    "bounded(value, low, high)" => |_, value: Param, low: f64, high: f64| declared(value, Domain::Bounded(low, high))?;
    "fixed(value)" => |_, value: Param| declared(value, Domain::Fixed)?;
    "from_data(scale)" => |_, scale: String| {
        let scale = text::look_up("scale", &scale, &[("length", Scale::Length), ("variance", Scale::Variance)])?;
        Param { from_data: Some(scale), ..Param::new("value", 1.0, Domain::Positive) }
    };

    /// `learned` makes a closure whose last argument is a map of parameters, which a fit learns. It serves in `.on`, `section` and
    /// `equivariant_basis`, and as the `mean` or the `noise` of `gp`. A number, a vector or a matrix is positive unless it is declared
    /// otherwise. All places that use one learned closure share its parameters.
    ///
    /// `parameter` is one parameter that several kernels and closures share. It takes the name that it has where it is first used.
    /// > let centred = learned(#{ centre: real([0.1, 0]) }, |x, p| x - p.centre);
    /// > print(gp(k.on(centred)).fit(field).params.centre);
    /// > let length = parameter(1);
    /// > print(curl_free(rbf(#{ lengthscale: length })) + div_free(rbf(#{ lengthscale: length })));
    "learned(params, closure)" => |c, params: Map, closure: FnPtr| {
        let params: Vec<Param> = named_params(params)?.into_iter().map(Param::shared).collect();
        require_valid(&params)?;
        c.closure(closure)?.of_point_with(params)
    };
    "parameter(value)" => |_, value: Param| value.shared();

    /// `diagonal` gives each output a scalar kernel of its own. `coregional` is the scalar `k` times a positive
    /// semi-definite matrix `b` of up to 512 rows. With `outputs` in place of `b`, that matrix is learned. It is W Wᵀ + diag(κ), where
    /// the parameter `mixing` is W, with `rank` columns, and `specific` is κ. Left out, the rank is full, and then there is no κ.
    /// Kernels also add with `+`, and multiply with `*` by a positive number or a scalar kernel.
    ///
    /// A name that several base kernels share ends in the kernel's position from the left: `lengthscale_0`, `lengthscale_1`.
    /// > print(diagonal([rbf(), matern52()]) + 0.1 * coregional(linear(), [[1, 0.5], [0.5, 1]]));
    "diagonal(kernels)" => |_, kernels: Vec<Arc<Kernel>>| Kernel::diagonal(&kernels.iter().map(|k| (**k).clone()).collect::<Vec<_>>())?;
    "coregional(k, b?, #{ outputs, rank })" => |c, k: Arc<Kernel>, b: Option<Matrix>| match b {
        Some(b) => {
            ensure!(c.options.is_empty(), "give either the matrix `b`, or `outputs` to have it learned");
            k.coregional(&b)?
        }
        None => {
            let outputs = c.option::<AtLeastOne>("outputs")?.0;
            k.learned_coregional(outputs, c.option::<Option<AtLeastOne>>("rank")?.map_or(outputs, |rank| rank.0))?
        }
    };

    /// The kernel on features of the points: a closure from a point to a number or a vector, or
    /// `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|.
    /// On these two, `reynolds` over permutations of the atoms needs a single sum, where on a closure it needs a double one.
    /// `unit_vectors()` turns a longitude and a latitude in degrees into a point of the unit sphere, and keeps any further coordinates.
    /// > print(rbf().on(|x| norm(x)).gram([[3, 4], [0, 5]]));
    "kernel.on(features)" => |c, kernel: Arc<Kernel>, features: Dynamic| kernel.on(match Object::<FeatureMap>::of(&features) {
        Some(features) => (*features).clone(),
        None => FeatureMap::Script(c.parametric(&features)?),
    })?;
    "inverse_distances()" => |_| FeatureMap::InverseDistances;
    "log_distances()" => |_| FeatureMap::LogDistances;
    "unit_vectors()" => |_| FeatureMap::UnitVectors;

    /// K(x, x') = ρ(s(x))⁻¹ k(s(x) x, s(x') x') ρ(s(x'))⁻ᵀ: any kernel on the fundamental region, made equivariant
    /// at no further cost. A scalar or a diagonal `k` splits into scalar problems for every method, if each ρ(g) is a multiple
    /// of an orthogonal matrix. Otherwise, and where the frame is learned, all outputs are solved together.
    ///
    /// `output` says how the targets transform: `"vector"`, `"scalar"`, `"pseudovector"`, `"tensor"` (rank two, row by
    /// row), `"atom_scalars"`, `"atom_vectors"`, or a closure from g to any invertible matrix ρ(g).
    ///
    /// Source: Steinert, Ginsbourger, Lykke-Møller, Christiansen and Moss, *Integration-free Kernels for Equivariant Gaussian
    /// Process Modelling* (2025).
    /// > print(gp(fundamental(molecular_section(), rbf())).fit(molecules.train));
    "fundamental(section, k, #{ output: \"vector\" })" => |c, section: Arc<Section>, k: Arc<Kernel>| {
        k.fundamental((*section).clone(), output(c)?.unwrap_or(Output::Vector))?
    };

    /// The mean of ρ(g)⁻¹ K(g x, h x') ρ(h)⁻ᵀ over all g and h: a sum over a finite group, or an integral over
    /// `so2`, `o2`, `so3`, `o3` or a `lie_group` with one generator, on `nodes` rotations (32 in the plane and 864 in space unless given).
    /// `haar` is equivariant up to its quadrature error. `output` is as in `fundamental`.
    ///
    /// On a group with a lattice, a `k` that does not repeat from cell to cell is first made to: it sees the cosines and sines of the
    /// lattice's longest waves, so it must depend on the distance alone.
    ///
    /// Where the kernel's structure proves it, one sum stands for both; `integral` can insist on `"single"` or `"double"`.
    /// On an `equivariant_basis`, `"single"` is also accepted if it holds at some random points.
    ///
    /// One sum is enough if k(g x, g x') = k(x, x'). egp can prove that through `inverse_distances()` and `log_distances()`, but
    /// not through a closure that you give to `.on`. If the group only reorders the columns of an `equivariant_basis`, ask for
    /// `"single"`.
    ///
    /// Source: Reisert and Burkhardt, *Learning Equivariant Functions with Matrix Valued Kernels* (2007).
    /// > print(check_kernel(reynolds(dihedral(3), rbf()), x, #{ group: dihedral(3) }));
    /// > print(gp(haar(so2(), rbf())).fit(field));
    "reynolds(group, k, #{ output: \"vector\", integral: \"auto\" })" => |c, group: Arc<Group>, k: Arc<Kernel>| {
        ensure!(group.order().is_finite(), "it needs a finite group; haar averages over {}", group.name);
        averaged(c, &group, &k, None)?
    };
    "haar(group, k, #{ nodes, output: \"vector\", integral: \"auto\" })" => |c, group: Arc<Group>, k: Arc<Kernel>| {
        averaged(c, &group, &k, c.option::<Option<AtLeastOne>>("nodes")?.map(|nodes| nodes.0))?
    };

    /// K(x, x') = A(x) k(x, x') A(x')ᵀ, where the columns of A turn with the point and `k` is invariant. In
    /// `atomic_charges` they are the atoms' positions from their centroid, so the field is a dipole of
    /// invariant charges. It needs no section, and is smooth everywhere. It warns if turning a molecule changes `k`.
    /// > let radial = equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], rbf().on(|x| norm(x)));
    /// > print(check_kernel(radial, x, #{ group: so2() }));
    /// > print(atomic_charges(matern52().on(inverse_distances())));
    "equivariant_basis(basis, k)" => |c, basis: Dynamic, k: Arc<Kernel>| k.in_basis(c.parametric(&basis)?)?;
    "atomic_charges(k)" => |_, k: Arc<Kernel>| k.atomic_charges()?;

    /// With H_ij = ∂²k / ∂x_i ∂x'_j for a smooth scalar `k`, `curl_free` is H and `div_free` is trace(H) I − Hᵀ.
    /// Derivatives pass through features, sections and group sums, also those of a loaded model's kernel. They take
    /// their limits at distance zero. A kernel that is too rough, or whose limit cannot be found, is refused.
    ///
    /// `dims` lists the coordinates of space, or counts them if they come first. The field has an output for each, and its
    /// `"divergence"` and `"curl"` leave the others, such as time, alone.
    ///
    /// For the limit, terms in `dist` that cancel, as in a Matérn kernel or `sin(r) / r`, become their power series. A protection
    /// against zero, such as `max(s, 1e-36)`, `s + 1e-12` or `select(gt(r, 0), a, b)`, is left out if no value changes by more than
    /// 1e-6 of the variance. Every `abs`, `min`, `max` and comparison whose cases meet at x = y takes the same side of the tie. The
    /// result must then agree with the derivatives at nearby pairs. A kink in a section, or in a closure that you give to `.on`,
    /// stays a kink: `norm(x)` has no derivative at the origin.
    ///
    /// Source: Scheuerer and Schlather, *Covariance Models for Divergence-Free and Curl-Free Random Vector Fields* (2012).
    /// > print(gp(curl_free(rbf()) + div_free(rbf())).fit(field));
    /// > print(div_free(rbf(), #{ dims: [0, 1] }).gram([[0, 0, 7]]));
    "curl_free(k, #{ dims })" => |c, k: Arc<Kernel>| k.derivative(Derivative { div_free: false, geometry: space(c)? })?;
    "div_free(k, #{ dims })" => |c, k: Arc<Kernel>| k.derivative(Derivative { div_free: true, geometry: space(c)? })?;

    /// Fields along the unit sphere. A point is its longitude and its latitude in degrees, and any further coordinates. The outputs
    /// point east and north. `k` is the potential's scalar kernel on the unit vector and those further coordinates.
    ///
    /// Their `"divergence"` and `"curl"` are those of the unit sphere, so divide them by a planet's radius. Within 0.001° of a pole,
    /// they are taken at that distance from it.
    /// > let wind = tangent_div_free(matern52()) + tangent_curl_free(sphere_matern());
    /// > print(gp(wind).sample([[10, 50], [-70, 40]], #{ of: "curl" }));
    "tangent_curl_free(k)" => |_, k: Arc<Kernel>| k.derivative(Derivative { div_free: false, geometry: Geometry::Sphere })?;
    "tangent_div_free(k)" => |_, k: Arc<Kernel>| k.derivative(Derivative { div_free: true, geometry: Geometry::Sphere })?;

    /// The Gram matrix, in which row i p + r is output r of point i; its product with an n x p matrix, without
    /// storing it; and the parameters.
    /// > print(k.gram(x[0..2]));
    /// > print(k.multiply(x, field.y));
    "kernel.gram(x, z?)" => |_, kernel: Arc<Kernel>, x: Dynamic, z: Option<Dynamic>| gram(&kernel, &x, z.as_ref())?;
    "kernel.multiply(x, v)" => |_, kernel: Arc<Kernel>, x: Dynamic, v: Matrix| {
        let x = points(&x, None)?;
        kernel.on_points(&x)?.multiply(&x, &v)?
    };
    "kernel.params" => |c, kernel: Arc<Kernel>| param_map(c, kernel.params());
}
