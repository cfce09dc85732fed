"""The peers' side of the comparison: python peers.py TASK PEER ARCHIVE DEVICE prints one JSON object.

Each gets the frame reduction for free: it is timed on the projected points and the rotated targets.
Imports and compilation are not timed. Everything is in double precision.
"""

import json
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Result = dict[str, Any]
LENGTH, VARIANCE, ALPHA = 4.0, 4.0, 1.7
SHOWN = 20


@dataclass
class Reduced:
    """Points on the fundamental region, their frames, and the targets in those frames."""

    x: Array
    frames: Array
    y: Array

    @staticmethod
    def of(x: Array, y: Array) -> "Reduced":
        def unit(v: Array) -> Array:
            return np.asarray(v / np.linalg.norm(v, axis=1, keepdims=True))

        if x.shape[1] == 2:
            along = unit(x)
            frames, atoms = np.stack([along, along[:, ::-1] * [-1, 1]], axis=1), x[:, None]
        else:
            atoms = x.reshape(len(x), -1, 3) - x[:, None, :3]
            second = unit(atoms[:, 1])
            first = unit(atoms[:, 2] - second * np.sum(atoms[:, 2] * second, axis=1, keepdims=True))
            frames = np.stack([first, second, np.cross(first, second)], axis=1)
        projected = np.einsum("nij,naj->nai", frames, atoms).reshape(len(x), -1)
        return Reduced(
            np.ascontiguousarray(projected), frames, np.ascontiguousarray(np.einsum("nij,nj->ni", frames, y))
        )

    def classes(self) -> Array:
        """Whether each target is longer than their mean."""
        sizes = np.linalg.norm(self.y, axis=1)
        return np.asarray(sizes > sizes.mean(), dtype=float)

    def lifted(self, local: Any) -> list[float]:
        """The first rows of a result, turned back out of their frames."""
        return list(np.einsum("nji,nj->ni", self.frames[:SHOWN], np.asarray(local)[:SHOWN]).ravel())


def timed(runs: int, work: Callable[[], Any]) -> tuple[float, Any]:
    least, answer = math.inf, None
    for _ in range(runs):
        started = time.perf_counter()
        answer = work()
        least = min(least, time.perf_counter() - started)
    return least, answer


def log_score(errors: Array, covariance: Array) -> float:
    from scipy.linalg import cholesky, solve_triangular

    factor = cholesky(covariance, lower=True)
    constant = 2 * np.log(factor.diagonal()).sum() + len(errors) * math.log(2 * math.pi)
    return float(np.square(solve_triangular(factor, errors, lower=True)).sum() + errors.shape[1] * constant)


def keops(task: str, train: Reduced, _: Reduced) -> Result:
    from pykeops.numpy import LazyTensor

    def product(x: Array, y: Array) -> Any:
        square = LazyTensor(x[:, None] / LENGTH).sqdist(LazyTensor(x[None] / LENGTH))
        r = (5 * square).sqrt()
        profiles = {
            "product": (-square / 2).exp(),
            "product_matern": (1 + r + r.square() / 3) * (-r).exp(),
            "product_rational": (1 + square / (2 * ALPHA)).power(-ALPHA),
        }
        return VARIANCE * (profiles[task] @ y)

    product(train.x[:100], train.y[:100])
    seconds, answer = timed(2, lambda: product(train.x, train.y))
    return {"seconds": seconds, "answer": train.lifted(answer)}


def scikit_learn(task: str, train: Reduced, test: Reduced) -> Result:
    from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    def fitted(kernel: Any, noise: float, x: Array, y: Array) -> Any:
        return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(x, y)

    kernel = ConstantKernel(VARIANCE) * RBF(LENGTH)
    if task == "gradient":
        model = fitted(kernel + WhiteKernel(1e-4), 0, train.x, train.y)
        seconds, (value, gradient) = timed(
            3, lambda: model.log_marginal_likelihood(model.kernel_.theta, eval_gradient=True)
        )
        return {"seconds": seconds, "answer": [value, *gradient]}
    if task == "laplace":
        classifier = GaussianProcessClassifier(kernel, optimizer=None).fit(train.x, train.classes())
        seconds, (value, gradient) = timed(
            2, lambda: classifier.log_marginal_likelihood(kernel.theta, eval_gradient=True)
        )
        return {"seconds": seconds, "answer": [value, *gradient]}
    if task == "field":
        kernels = [ConstantKernel(3.77) * RBF(9.92), ConstantKernel(9.22) * RBF(9.77)]
        seconds, models = timed(
            2, lambda: [fitted(k, 1e-6, train.x[:, :1], y) for k, y in zip(kernels, train.y.T, strict=True)]
        )
        return {
            "seconds": seconds,
            "answer": test.lifted(np.stack([model.predict(test.x[:, :1]) for model in models], axis=1)),
        }

    def score() -> float:
        mean, covariance = fitted(kernel, 1e-4, train.x, train.y).predict(test.x, return_cov=True)
        return log_score(test.y - mean, covariance[..., 0] + 1e-4 * np.eye(len(mean)))

    seconds, answer = timed(1, score)
    return {"seconds": seconds, "answer": [answer]}


def gpytorch(task: str, train: Reduced, test: Reduced) -> Result:
    import torch_peer

    x, y, x_test = train.x, train.y, test.x
    if task == "product":
        seconds, answer = timed(2, lambda: torch_peer.product(x, y))
        return {"seconds": seconds, "answer": train.lifted(answer)}
    if task == "gradient":
        seconds, answer = timed(3, lambda: torch_peer.gradient(x, y, 1e-4))
        return {"seconds": seconds, "answer": answer}
    if task == "exact":

        def score() -> float:
            mean, covariance = torch_peer.posterior(x, y, x_test, 1e-4)
            return log_score(test.y - mean, covariance + 1e-4 * np.eye(len(mean)))

        seconds, answer = timed(2, score)
        return {"seconds": seconds, "answer": [answer]}
    if task == "score":
        seconds, (mean, covariance) = timed(1, lambda: torch_peer.posterior_by_cg(x, y, x_test, 1e-6))
        return {"seconds": seconds, "answer": log_score(test.y - mean, covariance + 1e-6 * np.eye(len(mean)))}
    if task.endswith("network"):
        deep = torch_peer.Deep(x, y, 40 if task == "network" else 12)
        answer = deep.step()
        return {"seconds": timed(2, lambda: [deep.step() for _ in range(100)])[0] / 100, "answer": answer}
    if task == "path":
        seconds = timed(2, lambda: torch_peer.path(x, y, np.tile(x_test, (100, 1)), 1e-4))[0]
        return {
            "seconds": seconds,
            "answer": test.lifted(torch_peer.posterior(x, y, x_test, 1e-4)[0]),
            "note": "by BoTorch",
        }
    if task == "classes":
        seconds, bounds = timed(2, lambda: torch_peer.classify(x, train.classes()))
        return {"seconds": seconds, "answer": bounds[-1:], "note": f"{len(bounds)} natural steps"}
    if task == "svgp":
        trained = torch_peer.Variational(x, y, rate=0.1)
        trained.step()
        seconds = timed(20, trained.step)[0]
        optimal = torch_peer.Variational(x, y, rate=1.0)
        optimal.step(learns=False)
        return {"seconds": seconds, "answer": test.lifted(optimal.mean(x_test))}
    seconds, mean, note = torch_peer.best_pcg(x, y, x_test[:SHOWN], 8e-6)
    return {"seconds": seconds, "answer": test.lifted(mean), "note": note}


def pytorch(task: str, train: Reduced, test: Reduced) -> Result:
    import plain_torch
    import torch

    x, y, x_test, y_test = (torch.as_tensor(own) for own in (train.x, train.y, test.x, test.y))
    works: dict[str, tuple[Callable[[], Any], Callable[[Any], list[float]]]] = {
        "product": (lambda: plain_torch.product(x, y), train.lifted),
        "gradient": (lambda: plain_torch.gradient(x, y), list),
        "exact": (lambda: plain_torch.score(x, y, x_test, y_test), list),
        "pcg_means": (lambda: plain_torch.pcg(x, y, x_test), test.lifted),
        "dtc": (lambda: plain_torch.dtc(x, y, x_test), test.lifted),
    }
    work, as_answer = works["exact" if task == "pcg_joint" else task]
    # The copy to the host waits for the card.
    seconds, result = timed(3, lambda: work().numpy(force=True))
    return {"seconds": seconds, "answer": as_answer(result), "note": "by a dense factor" if task == "pcg_joint" else ""}


def main(task: str, peer: str, archive: str, device: str = "cpu") -> None:
    if peer.endswith("Torch"):
        import torch

        torch.set_default_dtype(torch.float64)
        torch.set_default_device(device)
    arrays = np.load(archive)
    train, test = Reduced.of(arrays["x"], arrays["y"]), Reduced.of(arrays["x_test"], arrays["y_test"])
    peers = {"KeOps": keops, "scikit-learn": scikit_learn, "GPyTorch": gpytorch, "PyTorch": pytorch}
    print(json.dumps(peers[peer](task, train, test)))


if __name__ == "__main__":
    main(*sys.argv[1:])
