"""Writes classes.json: what scikit-learn's classifier makes of 60 labels, by Laplace's approximation."""

import json
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

random = np.random.default_rng(0)
x, at = random.uniform(-2, 2, (60, 2)).round(3), random.uniform(-3, 3, (8, 2)).round(3)
y = (random.uniform(size=60) < 1 / (1 + np.exp(-3 * np.sin(2 * x[:, 0]) - x[:, 1]))).astype(int)
kernel = ConstantKernel(6.0) * RBF(0.9)
given = GaussianProcessClassifier(kernel, optimizer=None).fit(x, y)
objective, gradient = given.log_marginal_likelihood(kernel.theta, eval_gradient=True)
mean, variance = given.latent_mean_and_variance(at)
found = {
    "x": x,
    "y": y,
    "at": at,
    "objective": objective,
    "gradient": gradient,
    "mean": mean,
    "variance": variance,
    "probabilities": given.predict_proba(at)[:, 1],
    "best_objective": GaussianProcessClassifier(kernel).fit(x, y).log_marginal_likelihood_value_,
}
text = json.dumps({name: np.asarray(value).tolist() for name, value in found.items()})
Path(__file__).with_name("classes.json").write_text(text + "\n")
