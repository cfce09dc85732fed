"""The reduced problem in plain PyTorch, as a user would write it for speed. All tensors are on the default device."""

import math

import torch
from torch import Tensor

LENGTH, VARIANCE, NOISE = 4.0, 4.0, 1e-4
# A product takes the entries of so many pairs at a time.
PAIRS = 200_000_000
RANK = 4000


def kernel(a: Tensor, b: Tensor) -> Tensor:
    """One matrix product gives the exponents."""
    centre = b.mean(dim=0)
    a, b = (a - centre) / LENGTH, (b - centre) / LENGTH
    of_a, of_b = (-0.5 * own.square().sum(dim=1, keepdim=True) for own in (a, b))
    left = torch.cat([a, of_a + math.log(VARIANCE), torch.ones_like(of_a)], dim=1)
    return (left @ torch.cat([b, torch.ones_like(of_b), of_b], dim=1).T).exp_()


def factor_of(matrix: Tensor, noise: float) -> Tensor:
    matrix.diagonal().add_(noise)
    factor: Tensor = torch.linalg.cholesky(matrix)
    return factor


def whitened(factor: Tensor, b: Tensor) -> Tensor:
    solved: Tensor = torch.linalg.solve_triangular(factor, b, upper=False)
    return solved


def minus_twice_log_density(factor: Tensor, y: Tensor) -> Tensor:
    constant = 2 * factor.diagonal().log().sum() + len(y) * math.log(2 * math.pi)
    return whitened(factor, y).square().sum() + y.shape[1] * constant


def product(x: Tensor, v: Tensor) -> Tensor:
    return torch.cat([kernel(rows, x) @ v for rows in x.split(PAIRS // len(x))])


def gradient(x: Tensor, y: Tensor) -> Tensor:
    """The log likelihood, and its derivatives by the logarithms of the variance, the lengthscale and the noise."""
    gram = kernel(x, x)
    factor = factor_of(gram.clone(), NOISE)
    alpha = torch.cholesky_solve(y, factor)
    weights = torch.addmm(torch.cholesky_inverse(factor), alpha, alpha.T, beta=-y.shape[1] / 2, alpha=0.5)
    by_noise, weighted = NOISE * weights.trace(), weights.mul_(gram)
    by_length = -2 * (weighted * gram.div_(VARIANCE).log_()).sum()
    return torch.stack([-minus_twice_log_density(factor, y) / 2, weighted.sum(), by_length, by_noise])


def score(x: Tensor, y: Tensor, x_test: Tensor, y_test: Tensor) -> Tensor:
    """The joint log score of the exact posterior."""
    factor = factor_of(kernel(x, x), NOISE)
    cross = whitened(factor, kernel(x, x_test))
    of_errors = factor_of(kernel(x_test, x_test) - cross.T @ cross, NOISE)
    return minus_twice_log_density(of_errors, y_test - cross.T @ whitened(factor, y))[None]


def regression(x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The factor of K(z, z), the features V, and the factor of V V' + noise."""
    basis = factor_of(kernel(z, z), 1e-13 * VARIANCE)
    features = whitened(basis, kernel(z, x))
    return basis, features, factor_of(features @ features.T, NOISE)


def dtc(x: Tensor, y: Tensor, x_test: Tensor) -> Tensor:
    z = x[: len(x) // 5]
    basis, features, core = regression(x, z)
    return whitened(basis, kernel(z, x_test)).T @ torch.cholesky_solve(features @ y, core)


def pcg(x: Tensor, y: Tensor, x_test: Tensor) -> Tensor:
    """With a Nyström preconditioner, to a residual of 1e-7."""
    _, features, core = regression(x, x[: min(RANK, len(x) // 2)])
    weights, residual, direction = torch.zeros_like(y), y.clone(), torch.zeros_like(y)
    bound = torch.ones(y.shape[1])
    while (residual.norm(dim=0) > 1e-7 * y.norm(dim=0)).any():
        preconditioned = residual - features.T @ torch.cholesky_solve(features @ residual, core)
        before, bound = bound, (residual * preconditioned).sum(dim=0)
        direction = preconditioned + bound / before * direction
        applied = product(x, direction) + NOISE * direction
        length = bound / (direction * applied).sum(dim=0)
        weights, residual = weights + length * direction, residual - length * applied
    return kernel(x_test, x) @ weights
