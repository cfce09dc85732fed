"""Writes vortex.json: a noisy vortex, and the parameters that SciPy finds for it with a dense formula."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

TRUTH = {"centre": [0.4, -0.3], "rate": 0.5, "level": 0.002, "slope": 0.8}


def swirl(x, centre, rate):
    d = x - centre
    return np.exp(-rate * (d**2).sum(1))[:, None] * np.column_stack([-d[:, 1], d[:, 0]])


def named(u):
    return {"centre": list(u[:2]), "rate": np.exp(u[2]), "level": np.exp(u[3]), "slope": u[4], "variance": np.exp(u[5])}


def loss(u, x, y):
    p = named(u)
    r, basis = np.linalg.norm(x - p["centre"], axis=1), swirl(x, p["centre"], p["rate"]).ravel()
    radial = p["variance"] * np.exp(-((r[:, None] - r) ** 2) / 8)
    noise = np.repeat(p["level"] * np.exp(p["slope"] * x[:, 0]), 2)
    covariance = np.outer(basis, basis) * np.kron(radial, np.ones((2, 2))) + np.diag(noise)
    return -multivariate_normal(cov=covariance).logpdf(y.ravel())


random = np.random.default_rng(0)
x = random.uniform(-2.5, 2.5, (120, 2)).round(4)
sd = np.sqrt(TRUTH["level"] * np.exp(TRUTH["slope"] * x[:, :1]))
y = (2 * swirl(x, TRUTH["centre"], TRUTH["rate"]) + sd * random.normal(size=x.shape)).round(4)
found = minimize(loss, [0, 0, 0, np.log(0.01), 0, 0], args=(x, y), method="BFGS", jac="3-point")
result = {"x": x.tolist(), "y": y.tolist(), "truth": TRUTH, "optimum": named(found.x), "objective": -found.fun}
Path(__file__).with_name("vortex.json").write_text(json.dumps(result) + "\n")
