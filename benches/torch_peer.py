"""GPyTorch on the reduced problem: one scalar kernel with three right-hand sides."""

import math
import time
from functools import partial
from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from linear_operator.utils import linear_cg
from numpy.typing import NDArray

Array = NDArray[np.float64]
RANKS = (1000, 2000)
# This residual brings the joint log score within 0.1 of the exact one.
COLUMN_TOLERANCE = 1e-10


def kernel() -> Any:
    scaled = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel())
    scaled.outputscale, scaled.base_kernel.lengthscale = 4.0, 4.0
    return scaled


def product(x: Array, y: Array) -> Array:
    """In blocks of rows, which is faster than one dense matrix."""
    k, points, targets = kernel(), torch.as_tensor(x), torch.as_tensor(y)
    with torch.no_grad():
        blocks = points.split(10_000 if points.is_cuda else 100)
        return np.asarray(torch.cat([k(rows, points) @ targets for rows in blocks]).cpu())


def gradient(x: Array, y: Array, noise: float) -> list[float]:
    """The log likelihood, and its derivatives by the logarithms of the variance, the lengthscale and the noise."""
    k, log_noise = kernel(), torch.tensor([math.log(noise)], requires_grad=True)
    with gpytorch.settings.max_cholesky_size(len(x)):
        square, log_det = (
            k(torch.as_tensor(x)).add_diagonal(log_noise.exp()).inv_quad_logdet(torch.as_tensor(y), logdet=True)
        )
    value = -(square + y.shape[1] * log_det + y.size * math.log(2 * math.pi)) / 2
    value.backward()
    # A raw parameter's softplus is the parameter.
    raws = [k.raw_outputscale, k.base_kernel.raw_lengthscale]
    return [
        value.item(),
        *[(4 * raw.grad / raw.sigmoid()).item() for raw in raws],
        torch.as_tensor(log_noise.grad).item(),
    ]


def posterior(x: Array, y: Array, x_test: Array, noise: float) -> tuple[Array, Array]:
    k, points, tests = kernel(), torch.as_tensor(x), torch.as_tensor(x_test)
    with torch.no_grad():
        factor = k(points).add_jitter(noise).cholesky().to_dense()
        both = torch.cat([torch.as_tensor(y), k(points, tests).to_dense()], dim=1)
        targets, cross = torch.linalg.solve_triangular(factor, both, upper=False).split([y.shape[1], len(tests)], dim=1)
        return np.asarray((cross.T @ targets).cpu()), np.asarray((k(tests).to_dense() - cross.T @ cross).cpu())


def best_pcg(x: Array, y: Array, x_test: Array, noise: float) -> tuple[float, Array, str]:
    """The fastest of some preconditioner ranks. The Gram matrix is stored, which is faster than evaluating it again."""
    k, points, targets = kernel(), torch.as_tensor(x), torch.as_tensor(y)
    found, notes = [], []
    with torch.no_grad():
        started = time.perf_counter()
        gram = to_linear_operator(k(points).to_dense())
        filling = time.perf_counter() - started
        for rank in RANKS:
            with gpytorch.settings.max_preconditioner_size(rank), gpytorch.settings.preconditioner_tolerance(0):
                started, system = time.perf_counter(), gram.add_jitter(noise)
                options = {
                    "tolerance": 1e-7,
                    "eps": 1e-200,
                    "max_iter": 400,
                    "preconditioner": system._preconditioner()[0],
                }
                weights = linear_cg(system._matmul, targets, **options)
                seconds = filling + time.perf_counter() - started
            residual = ((system @ weights - targets).norm(dim=0) / targets.norm(dim=0)).mean().item()
            notes.append(f"rank {rank}: {seconds:.0f} s to {residual:.0e}")
            if residual < 2e-7:
                found.append((seconds, rank, np.asarray(k(torch.as_tensor(x_test), points) @ weights)))
    seconds, _, mean = min(found)
    return seconds, mean, "; ".join(notes)


def posterior_by_cg(x: Array, y: Array, x_test: Array, noise: float) -> tuple[Array, Array]:
    """At the better of the ranks, with the Gram matrix stored.

    GPyTorch's own covariance has an error that is linear in the residual. With the correction here it is quadratic, so
    the columns of the test points can stop sooner.
    """
    k, points, tests = kernel(), torch.as_tensor(x), torch.as_tensor(x_test)
    with (
        torch.no_grad(),
        gpytorch.settings.max_preconditioner_size(RANKS[-1]),
        gpytorch.settings.preconditioner_tolerance(0),
    ):
        system, cross = to_linear_operator(k(points).to_dense()).add_jitter(noise), k(points, tests).to_dense()
        options = {
            "eps": 1e-200,
            "stop_updating_after": 0,
            "max_iter": 400,
            "preconditioner": system._preconditioner()[0],
        }
        weights = linear_cg(system._matmul, torch.as_tensor(y), tolerance=1e-8, **options)
        solved = linear_cg(system._matmul, cross, tolerance=COLUMN_TOLERANCE, **options)
        covariance = k(tests).to_dense() - cross.T @ solved - solved.T @ (cross - system @ solved)
        return np.asarray(cross.T @ weights), np.asarray(covariance)


class Sparse(gpytorch.models.ApproximateGP):  # type: ignore[misc]
    def __init__(self, inducing: Any, outputs: int) -> None:
        belief = gpytorch.variational.NaturalVariationalDistribution(
            len(inducing), batch_shape=torch.Size([outputs]), mean_init_std=0
        )
        super().__init__(
            gpytorch.variational.VariationalStrategy(
                self, inducing, belief, learn_inducing_locations=False, jitter_val=4e-13
            )
        )
        self.kernel = kernel()

    def forward(self, x: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(torch.zeros(x.shape[:-1]), self.kernel(x))


class Variational:
    """SVGP on 500 inducing points. A step is a natural step and an Adam step, from one pass over the batch."""

    def __init__(self, x: Array, y: Array, rate: float) -> None:
        self.x, self.y = torch.as_tensor(x), torch.as_tensor(y).T
        self.model, likelihood = Sparse(self.x[:500].clone(), len(self.y)), gpytorch.likelihoods.GaussianLikelihood()
        likelihood.noise = 0.01
        self.bound = gpytorch.mlls.VariationalELBO(likelihood, self.model, num_data=len(x))
        self.natural = gpytorch.optim.NGD(self.model.variational_parameters(), num_data=len(x), lr=rate)
        self.adam = torch.optim.Adam([*self.model.hyperparameters(), *likelihood.parameters()], lr=0.01)

    def step(self, learns: bool = True) -> None:
        self.natural.zero_grad()
        self.adam.zero_grad()
        (-self.bound(self.model(self.x), self.y).sum()).backward()
        self.natural.step()
        if learns:
            self.adam.step()

    def mean(self, x: Array) -> Array:
        self.model.eval()
        with torch.no_grad():
            return np.asarray(self.model(torch.as_tensor(x)).mean.T)


class Deep:
    """An exact GP on two features that a network with one hidden layer computes."""

    def __init__(self, x: Array, y: Array, width: int) -> None:
        def start(rows: int, cols: int) -> Any:
            return (torch.arange(1.0, rows * cols + 1).square().sin().reshape(rows, cols) / cols).requires_grad_()

        self.x, self.y, self.kernel = torch.as_tensor(x), torch.as_tensor(y), kernel()
        self.first, self.bias, self.last = start(width, 27), torch.zeros(width, requires_grad=True), start(2, width)
        self.log_noise = torch.tensor([math.log(0.01)], requires_grad=True)
        self.adam = torch.optim.Adam(
            [self.first, self.bias, self.last, self.log_noise, *self.kernel.parameters()], 0.01
        )

    def step(self) -> list[float]:
        """Returns the log likelihood's gradient by the biases."""
        self.adam.zero_grad()
        features = torch.tanh(self.x @ self.first.T + self.bias) @ self.last.T
        with gpytorch.settings.max_cholesky_size(len(self.x)):
            covariance = self.kernel(features).add_diagonal(self.log_noise.exp())
            square, log_det = covariance.inv_quad_logdet(self.y, logdet=True)
        ((square + self.y.shape[1] * log_det) / 2).backward()
        self.adam.step()
        return list((-torch.as_tensor(self.bias.grad)).tolist())


def path(x: Array, y: Array, points: Array, noise: float) -> Array:
    """Matheron's rule in BoTorch. Three draws that share their features stand for the three outputs."""
    from botorch.models import SingleTaskGP
    from botorch.sampling.pathwise import draw_kernel_feature_paths, draw_matheron_paths

    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=gpytorch.constraints.Positive())
    likelihood.noise = noise
    model = SingleTaskGP(
        torch.as_tensor(x),
        torch.as_tensor(y[:, :1]),
        likelihood=likelihood,
        covar_module=kernel(),
        outcome_transform=None,
    )
    with torch.no_grad():
        draw = draw_matheron_paths(model.eval(), torch.Size([3]), partial(draw_kernel_feature_paths, num_features=2048))
        return np.asarray(torch.cat([draw(rows) for rows in torch.as_tensor(points).split(500)], dim=1))


class Logistic(gpytorch.likelihoods._OneDimensionalLikelihood):  # type: ignore[misc]
    def forward(self, field: Any) -> Any:
        return torch.distributions.Bernoulli(logits=field)


def classify(x: Array, classes: Array) -> list[float]:
    """Natural steps on all the data, until the bound has settled. Returns the bound before each."""
    points, labels = torch.as_tensor(x), torch.as_tensor(classes)
    model = Sparse(points[:200].clone(), 1)
    model.kernel.requires_grad_(False)
    elbo = gpytorch.mlls.VariationalELBO(Logistic(), model, num_data=len(x))
    natural = gpytorch.optim.NGD(model.variational_parameters(), num_data=len(x), lr=1.0)
    bounds: list[float] = []
    while len(bounds) < 2 or abs(bounds[-1] - bounds[-2]) > 1e-4:
        natural.zero_grad()
        loss = -elbo(model(points), labels).sum()
        loss.backward()
        natural.step()
        bounds.append(-len(x) * loss.item())
    return bounds
