// The base kernels. They are traced like any kernel of a script's, so each is a model for your own.

// A parameter that the user leaves out starts from the scales of the data.
fn scales(options) {
    #{
        lengthscale: options.get("lengthscale") ?? from_data("length"),
        variance: options.get("variance") ?? from_data("variance"),
    }
}

fn per_dimension(x, values, name) {
    if !is_scalar(values) && values.len != x.len {
        throw `${name} has ${values.len} entries, and the kernel sees points with ${x.len} coordinates`;
    }
    values
}

fn scaled_sqdist(x, y, lengthscale) {
    let l = per_dimension(x, lengthscale, "lengthscale");
    if is_scalar(l) { sqdist(x, y) / l ** 2 } else { sqdist(x / l, y / l) }
}

fn scaled_dot(x, y, lengthscale) {
    let l = per_dimension(x, lengthscale, "lengthscale");
    if is_scalar(l) { dot(x, y) / l ** 2 } else { dot(x / l, y / l) }
}

/// rbf(#{ lengthscale, variance })
/// variance · exp(−r² / 2), where r is the norm of (x − y) / lengthscale. Its fields are infinitely smooth.
///
/// In every base kernel, an array for `lengthscale` gives one for each dimension. A parameter that is left out is 1,
/// and `fit` starts it from the data's own scales.
/// > print(rbf(#{ lengthscale: [1, 2], variance: 3 }).gram([[0, 0], [1, 1]]));
fn rbf(options) {
    kernel(scales(options), |x, y, p| {
        p.variance * exp(-scaled_sqdist(x, y, p.lengthscale) / 2)
    }, #{ name: "rbf", spectrum: "rbf" })
}

/// matern12(#{ lengthscale, variance })
/// variance · exp(−r), with r as in `rbf`. Its fields are continuous, and have no derivative.
/// > print(matern12().gram([0, 1]));
fn matern12(options) {
    kernel(scales(options), |x, y, p| {
        p.variance * exp(-sqrt(scaled_sqdist(x, y, p.lengthscale)))
    }, #{ name: "matern12", spectrum: "matern12" })
}

/// matern32(#{ lengthscale, variance })
/// variance · (1 + √3 r) exp(−√3 r), with r as in `rbf`. Its fields have one derivative.
/// > print(matern32().gram([0, 1]));
fn matern32(options) {
    kernel(scales(options), |x, y, p| {
        let s = sqrt(3 * scaled_sqdist(x, y, p.lengthscale));
        p.variance * (1 + s) * exp(-s)
    }, #{ name: "matern32", spectrum: "matern32" })
}

/// matern52(#{ lengthscale, variance })
/// variance · (1 + √5 r + 5 r² / 3) exp(−√5 r), with r as in `rbf`. Its fields have two derivatives.
/// > print(matern52().gram([0, 1]));
fn matern52(options) {
    kernel(scales(options), |x, y, p| {
        let s = sqrt(5 * scaled_sqdist(x, y, p.lengthscale));
        p.variance * (1 + s + s ** 2 / 3) * exp(-s)
    }, #{ name: "matern52", spectrum: "matern52" })
}

/// matern(#{ nu: 2.5, lengthscale, variance })
/// variance · `matern_correlation`(nu, r²), with r as in `rbf`. Its fields have every derivative of an order below `nu`. That order is
/// learned like any parameter, unless it is `fixed`. A pair of points costs tens of times as much as with `matern52`, unless
/// the order is fixed at 0.5, 1.5 or 2.5.
/// > print(matern(#{ nu: 0.8 }).gram([0, 1]));
fn matern(options) {
    kernel(scales(options) + #{ nu: options.get("nu") ?? 2.5 }, |x, y, p| {
        p.variance * matern_correlation(p.nu, scaled_sqdist(x, y, p.lengthscale))
    }, #{ name: "matern", spectrum: "matern" })
}

/// sphere_matern(#{ nu: 1.5, lengthscale: 0.5, variance, degree: 100 })
/// The Matérn kernel of the unit sphere itself (Borovitskiy and others, 2020), on unit vectors, with the lengthscale in radians. It is
/// the sum of (2 n + 1) (2 nu / lengthscale² + n (n + 1))^(−nu − 1) Pₙ(x · y) up to n = `degree`, scaled to `variance`. It shows
/// nothing smaller than about 3 / `degree`, so on a small region take `matern` on the unit vectors.
/// > print(sphere_matern().on(unit_vectors()).gram([[0, 0], [30, 10]]));
fn sphere_matern(options) {
    let degree = options.get("degree") ?? 100;
    assert(is_scalar(degree) && degree == floor(degree) && degree >= 1 && degree <= 2000, "`degree` must be a whole number from 1 to 2,000");
    let own = #{ nu: options.get("nu") ?? 1.5, lengthscale: options.get("lengthscale") ?? 0.5 };
    kernel(scales(options) + own, |x, y, p| {
        assert(x.len == 3, "sphere_matern takes unit vectors; for longitudes and latitudes, write sphere_matern().on(unit_vectors()), and leave out further coordinates with .on(|x| x[0..3])");
        assert(is_scalar(p.lengthscale), "the sphere has a single lengthscale");
        let n = linspace(0, degree, degree + 1);
        let weights = (2 * n + 1) * (1 + n * (n + 1) * p.lengthscale ** 2 / (2 * p.nu)) ** (-p.nu - 1);
        p.variance * legendre_sum(weights / sum(weights), 1 - sqdist(x / norm(x), y / norm(y)) / 2)
    }, #{ name: "sphere_matern" })
}

// The sum of weights[n] Pₙ(c), by Clenshaw's recurrence.
fn legendre_sum(weights, c) {
    let next = 0;
    let after = 0;
    for k in 0..weights.len {
        let n = weights.len - 1 - k;
        let own = weights[n] + c * next * ((2 * n + 1) / (n + 1)) + after * (-(n + 1) / (n + 2));
        after = next;
        next = own;
    }
    next
}

/// wendland(#{ radius, variance })
/// variance · (1 − r)⁴ (1 + 4 r) up to r = 1 and zero beyond, where r is the norm of (x − y) / radius. Its fields have one derivative.
/// In d ≥ 4 dimensions both fours become ⌊d / 2⌋ + 3, which keeps it a covariance.
/// > print(wendland(#{ radius: 2 }).gram([0, 1, 3]));
fn wendland(options) {
    let params = #{ radius: options.get("radius") ?? from_data("length"), variance: options.get("variance") ?? from_data("variance") };
    kernel(params, |x, y, p| {
        let r = sqrt(scaled_sqdist(x, y, per_dimension(x, p.radius, "radius")));
        let power = max(4, idiv(x.len, 2) + 3);
        p.variance * max(1 - r, 0) ** power * (1 + power * r)
    }, #{ name: "wendland" })
}

/// rational_quadratic(#{ lengthscale, variance, alpha: 1 })
/// variance · (1 + r² / (2 alpha)) ** (−alpha), with r as in `rbf`: a mixture of RBF kernels of many lengthscales.
/// > print(rational_quadratic(#{ alpha: 2 }).gram([0, 1]));
fn rational_quadratic(options) {
    kernel(scales(options) + #{ alpha: options.get("alpha") ?? 1 }, |x, y, p| {
        p.variance * (1 + scaled_sqdist(x, y, p.lengthscale) / (2 * p.alpha)) ** (-p.alpha)
    }, #{ name: "rational_quadratic", spectrum: "rational_quadratic" })
}

/// periodic(#{ period, lengthscale: 1, variance })
/// variance · exp(−2 Σ sin²(π (xᵢ − yᵢ) / period) / lengthscale²), summed over the dimensions. The lengthscale has no unit.
/// A fit finds only the optimum near its start, so give the `period` if you know it.
/// > print(periodic(#{ period: 2 }).gram([0, 1, 2]));
fn periodic(options) {
    let own = #{ period: options.get("period") ?? from_data("length"), lengthscale: options.get("lengthscale") ?? 1 };
    kernel(scales(options) + own, |x, y, p| {
        let sines = sin(PI * (x - y) / per_dimension(x, p.period, "period"));
        p.variance * exp(-2 * sum((sines / per_dimension(x, p.lengthscale, "lengthscale")) ** 2))
    }, #{ name: "periodic" })
}

/// linear(#{ lengthscale, variance, offset })
/// variance · (offset + x · y / lengthscale²). Unless they are given, the lengthscale is fixed at 1 and the offset at 0.
/// > print(linear().gram([1, 2]));
fn linear(options) {
    let own = #{ lengthscale: options.get("lengthscale") ?? fixed(1), offset: constant_if_zero(options.get("offset") ?? 0) };
    kernel(scales(options) + own, |x, y, p| {
        p.variance * (p.offset + scaled_dot(x, y, p.lengthscale))
    }, #{ name: "linear" })
}

/// polynomial(#{ degree: 2, lengthscale, variance, offset })
/// variance · (offset + x · y / lengthscale²) ** degree. Unless it is given, the offset is fixed at 1.
/// > print(polynomial(#{ degree: 3 }).gram([1, 2]));
fn polynomial(options) {
    let degree = options.get("degree") ?? 2;
    if !is_scalar(degree) || degree < 1 || degree != floor(degree) {
        throw `the degree must be a whole number from 1, and is ${degree}`;
    }
    kernel(scales(options) + #{ offset: constant_if_zero(options.get("offset") ?? fixed(1)) }, |x, y, p| {
        p.variance * (p.offset + scaled_dot(x, y, p.lengthscale)) ** degree
    }, #{ name: "polynomial" })
}

// A positive parameter cannot start at 0.
fn constant_if_zero(value) {
    if is_scalar(value) && value == 0 { fixed(0) } else { value }
}
