//! Kernels and the constructions on them.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::structures::frames;
use super::symmetry::output;
use crate::error::{Result, ensure};
use crate::inference::gram_of_structures;
use crate::kernel::{Average, Base, Domain, FeatureMap, Integral, Kernel, Law, Param, Scale};
use crate::linalg::Matrix;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::data::points;
use crate::script::values::{AtLeastOne, FromScript, Object};
use crate::symmetry::{Group, Output, Section};
use crate::text;

/// Each parameter's number, or its vector.
pub fn param_map(c: &Call, params: Vec<Param>) -> Map {
    c.map(
        params
            .into_iter()
            .map(|param| (param.name, if param.is_array { param.values.to_script(c) } else { param.values[0].into() })),
    )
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
    z.iter().try_for_each(|z| covariance.form.check(z))?;
    covariance.gram(&x, z.as_ref())
}

bindings! {
    /// A kernel of your own. The closure takes two points and the parameters, and gives a number or a
    /// square matrix. It is traced once and then runs as fast as the built-in kernels, with gradients.
    /// A scalar kernel on p outputs means k times the identity.
    ///
    /// `spectrum` lets `rff` serve a kernel that is one of `"rbf"`, `"matern12"`, `"matern32"`, `"matern52"`
    /// and `"rational_quadratic"` in other parameters.
    /// > let cauchy = kernel(#{ l: 1, s: 1 }, |x, y, p| p.s / (1 + sqdist(x, y) / p.l ** 2));
    /// > print(gp(cauchy).fit(field).params);
    "kernel(params, formula, #{ name: \"kernel\", spectrum })" => |c, params: Map, formula: FnPtr| {
        let param = |(name, value): (_, Dynamic)| Ok(Param { name: format!("{name}"), ..Param::from_script(&value).map_err(|error| error.about(format_args!("`{name}`")))? });
        let spectrum = c.option::<Option<String>>("spectrum")?.map(|name| Law::named(&name)).transpose()?;
        let params = params.into_iter().map(param).collect::<Result<_>>()?;
        Kernel::base(Base { name: c.option("name")?, params, closure: c.closure(formula)?.of_pair(), spectrum })?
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

    /// `diagonal` gives each output a scalar kernel of its own. `coregional` is the scalar `k` times a positive
    /// semi-definite matrix of up to 512 rows. Kernels also add with `+`, and multiply with `*` by a positive number
    /// or a scalar kernel.
    ///
    /// A name that several base kernels share ends in the kernel's position from the left: `lengthscale_0`, `lengthscale_1`.
    /// > print(diagonal([rbf(), matern52()]) + 0.1 * coregional(linear(), [[1, 0.5], [0.5, 1]]));
    "diagonal(kernels)" => |_, kernels: Vec<Arc<Kernel>>| Kernel::diagonal(&kernels.iter().map(|k| (**k).clone()).collect::<Vec<_>>())?;
    "coregional(k, b)" => |_, k: Arc<Kernel>, b: Matrix| k.coregional(&b)?;

    /// The kernel on features of the points: a closure from a point to a number or a vector, or
    /// `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|.
    /// On these two, `reynolds` over permutations of the atoms needs a single sum, where on a closure it needs a double one.
    /// > print(rbf().on(|x| norm(x)).gram([[3, 4], [0, 5]]));
    "kernel.on(features)" => |c, kernel: Arc<Kernel>, features: Dynamic| kernel.on(match Object::<FeatureMap>::of(&features) {
        Some(features) => (*features).clone(),
        None => FeatureMap::Script(c.closure(FnPtr::from_script(&features)?)?.of_point()),
    })?;
    "inverse_distances()" => |_| FeatureMap::InverseDistances;
    "log_distances()" => |_| FeatureMap::LogDistances;

    /// K(x, x') = ρ(s(x))ᵀ k(s(x) x, s(x') x') ρ(s(x')): any kernel on the fundamental region, made equivariant
    /// at no further cost. A scalar or a diagonal `k` splits into scalar problems, for every method.
    ///
    /// `output` says how the targets transform: `"vector"`, `"scalar"`, `"pseudovector"`, `"tensor"` (rank two, row by
    /// row), `"atom_scalars"`, `"atom_vectors"`, or a closure from g to the orthogonal matrix ρ(g).
    /// > print(gp(fundamental(molecular_section(), rbf())).fit(molecules.train));
    "fundamental(section, k, #{ output: \"vector\" })" => |c, section: Arc<Section>, k: Arc<Kernel>| {
        k.fundamental((*section).clone(), output(c)?.unwrap_or(Output::Vector))?
    };

    /// The mean of ρ(g)ᵀ K(g x, h x') ρ(h) over all g and h: a sum over a finite group, or an integral over
    /// `so2`, `o2`, `so3`, `o3` or a `lie_group` with one generator, on `nodes` rotations (32 in the plane and 864 in space unless given).
    /// `haar` is equivariant up to its quadrature error. `output` is as in `fundamental`.
    ///
    /// Where the kernel's structure proves it, one sum stands for both; `integral` can insist on `"single"` or `"double"`.
    /// On an `equivariant_basis`, `"single"` is also accepted if it holds at some random points.
    /// > print(check_kernel(reynolds(dihedral(3), rbf()), x, #{ group: dihedral(3) }));
    /// > print(gp(haar(so2(), rbf())).fit(field));
    "reynolds(group, k, #{ output: \"vector\", integral: \"auto\" })" => |c, group: Arc<Group>, k: Arc<Kernel>| {
        ensure!(group.elements().is_some(), "it needs a finite group; haar averages over {}", group.name);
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
    "equivariant_basis(basis, k)" => |c, basis: FnPtr, k: Arc<Kernel>| k.in_basis(c.closure(basis)?.of_point())?;
    "atomic_charges(k)" => |_, k: Arc<Kernel>| k.atomic_charges()?;

    /// With H_ij = ∂²k / ∂x_i ∂x'_j for a smooth scalar `k`, `curl_free` is H and `div_free` is trace(H) I − Hᵀ.
    /// Derivatives pass through features, sections and group sums, also those of a loaded model's kernel. They take
    /// their limits at distance zero. A kernel that is too rough, or whose limit cannot be found, is refused.
    /// > print(gp(curl_free(rbf()) + div_free(rbf())).fit(field));
    "curl_free(k)" => |_, k: Arc<Kernel>| k.derivative(false)?;
    "div_free(k)" => |_, k: Arc<Kernel>| k.derivative(true)?;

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
