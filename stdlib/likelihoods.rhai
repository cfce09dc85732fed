// Likelihoods for labels that are not the field plus noise.

/// bernoulli()
/// Two classes, with the targets 0 and 1. The field is the logarithm of the odds of 1, and a prediction's `response` is its probability.
/// > let classes = gp(rbf(#{ variance: 9 }), #{ likelihood: bernoulli() }).condition(dataset(x, gt(x.col(0), 0)));
/// > print(classes.predict([[1, 0], [-1, 0]]).response);
fn bernoulli(options) {
    likelihood(#{}, |y, f, p| y * f - softplus(f), #{ name: "bernoulli", targets: "binary", response: |f, p| sigmoid(f) })
}

/// poisson()
/// Counts. The field is the logarithm of their rate, and a prediction's `response` is the expected count.
/// > let counts = gp(rbf(), #{ likelihood: poisson() }).condition(dataset([0, 1, 2, 3], [0, 2, 9, 4]));
/// > print(counts.predict([1.5]).response);
fn poisson(options) {
    likelihood(#{}, |y, f, p| y * f - exp(f) - lgamma(y + 1), #{ name: "poisson", targets: "counts", response: |f, p| exp(f) })
}

/// ln_normal_cdf(a)
/// The logarithm of the standard normal distribution function. It stays finite far below zero, and can be traced.
/// > let probit = likelihood(#{}, |y, f, p| ln_normal_cdf((2 * y - 1) * f), #{ targets: "binary" });
/// > print(ln_normal_cdf(vector([-40, 0])));
fn ln_normal_cdf(a, options) {
    // Below −4, Laplace's continued fraction gives the ratio of the density to the tail.
    let depth = max(-a, 3);
    let ratio = depth;
    for k in 0..30 {
        ratio = depth + (30 - k) / ratio;
    }
    select(lt(a, -4), -(depth ** 2 + ln(2 * PI)) / 2 - ln(ratio), ln((1 + erf(max(a, -5) / sqrt(2))) / 2))
}
