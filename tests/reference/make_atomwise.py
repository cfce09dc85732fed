"""Writes the inputs and the values of the cases with an `atomwise` kernel: python make_atomwise.py

It shares nothing with egp. The invariants come from Legendre polynomials over pairs of neighbours, not from spherical
harmonics, their derivatives from complex steps, and each posterior from one dense solve.
"""

import itertools
import json
from pathlib import Path

import numpy as np

CUTOFF, ANGULAR, ELEMENTS = 3.0, 2, ["H", "O"]
LENGTHSCALE, VARIANCE = 6.0, 2.0
STEP = 1e-30


def length(vectors):
    return np.sqrt((vectors * vectors).sum(-1))


def invariants(species, positions, cell):
    """A row for each atom. The radial functions are 1 and r, times the envelope."""
    shifts = np.zeros((1, 3)) if cell is None else np.array(list(itertools.product(range(-2, 3), repeat=3))) @ cell
    elements = np.repeat([ELEMENTS.index(symbol) for symbol in species], len(shifts))
    rows = []
    for centre in positions:
        vectors = (positions[:, None] + shifts - centre).reshape(-1, 3)
        near = (length(vectors.real) < CUTOFF) & (length(vectors.real) > 1e-9)
        r = length(vectors[near])
        envelope = (1 + np.cos(np.pi * r / CUTOFF)) / 2
        channels = np.array([(elements[near] == element) * r**n * envelope for element in (0, 1) for n in (0, 1)])
        cosines = vectors[near] @ vectors[near].T / np.outer(r, r)
        row = list(2 * channels.sum(1))
        for weight, legendre in [(0.5, cosines**0), (1, cosines), (1, 1.5 * cosines**2 - 0.5)][: ANGULAR + 1]:
            products = weight * channels @ legendre @ channels.T
            row += [products[a, b] * (1 if a == b else 2**0.5) for a in range(4) for b in range(a, 4)]
        rows.append(row)
    return np.array(rows)


def labels(frame, of):
    """Each label as weights on the field's values at the sites, and directions for its derivatives there."""
    species, positions = frame["species"], np.array(frame["positions"])
    cell = np.array(frame["cell"]) if "cell" in frame else None
    sites = invariants(species, positions, cell)
    still = np.zeros_like(sites)
    if of == "value":
        rows = [(np.ones(len(sites)), still)]
    elif of == "dipole":
        rows = [(arms, still) for arms in (positions - positions.mean(0)).T]
    elif of == "forces":
        moves = np.eye(positions.size).reshape(-1, *positions.shape)
        slopes = [invariants(species, positions + 1j * STEP * move, cell).imag / STEP for move in moves]
        rows = [(np.zeros(len(sites)), -slope) for slope in slopes]
    else:
        strains = np.eye(3) + 1j * STEP * np.eye(9).reshape(9, 3, 3)
        slopes = [invariants(species, positions @ strain, cell @ strain).imag / STEP for strain in strains]
        rows = [(np.zeros(len(sites)), slope / abs(np.linalg.det(cell))) for slope in slopes]
    return [(np.array(species), sites, weights, directions) for weights, directions in rows]


def covariance(left, right):
    (species, p, w, d), (other_species, q, v, e) = left, right
    gaps = (p[:, None] - q) / LENGTHSCALE**2
    k = VARIANCE * np.exp(-0.5 * LENGTHSCALE**2 * (gaps**2).sum(-1)) * (species[:, None] == other_species)
    along_left, along_right = (gaps * d[:, None]).sum(-1), (gaps * e).sum(-1)
    return (k * ((w[:, None] - along_left) * (v + along_right) + d @ e.T / LENGTHSCALE**2)).sum()


def gram(left, right):
    return np.array([[covariance(a, b) for b in right] for a in left])


def posterior(train, observed, test, of):
    """`observed` lists each data set as its quantity, its targets and its noise."""
    rows = [row for quantity, _, _ in observed for frame in train for row in labels(frame, quantity)]
    y = np.concatenate([np.ravel(targets) for _, targets, _ in observed])
    noise = np.concatenate([np.full(np.size(targets), variance) for _, targets, variance in observed])
    sigma, wanted = gram(rows, rows) + np.diag(noise), [row for frame in test for row in labels(frame, of)]
    cross, alpha = gram(wanted, rows), np.linalg.solve(sigma, y)
    variance = np.diag(gram(wanted, wanted) - cross @ np.linalg.solve(sigma, cross.T))
    objective = -0.5 * (y @ alpha + np.linalg.slogdet(sigma)[1] + len(y) * np.log(2 * np.pi))
    return {"objective": objective, "mean": (cross @ alpha).tolist(), "variance": variance.tolist()}


def main():
    random = np.random.default_rng(1)
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1.2, 1.2, 0.9], [0.3, 0.2, 1.1]])

    def molecule(atoms):
        positions = corners[:atoms] + 0.1 * random.normal(size=(atoms, 3))
        return {"species": ["O", "H", "H", "O", "H"][:atoms], "positions": positions.tolist()}

    def crystal():
        return molecule(3) | {"cell": (2.6 * np.eye(3) + 0.3 * random.normal(size=(3, 3))).tolist()}

    molecules, cells = [molecule(atoms) for atoms in (3, 4, 5, 3, 4, 5, 4)], [crystal() for _ in range(4)]
    shapes = {"energies": (5, 1), "forces": (19, 3), "dipoles": (5, 3), "cell_energies": (3, 1), "stresses": (3, 9)}
    y = {name: random.normal(size=shape) for name, shape in shapes.items()}
    with_forces = [("value", y["energies"], 0.05), ("forces", y["forces"], 0.01)]
    with_stress = [("value", y["cell_energies"], 0.05), ("stress", y["stresses"], 0.01)]
    cases = {
        "atomwise_forces": posterior(molecules[:5], with_forces, molecules[5:], "forces"),
        "atomwise_tiny_noise": posterior(molecules[:5], [("value", y["energies"], 1e-10)], molecules[5:], "value"),
        "atomwise_stress": posterior(cells[:3], with_stress, cells[3:], "stress"),
        "atomwise_charges": posterior(molecules[:5], [("dipole", y["dipoles"], 0.05)], molecules[5:], "dipole"),
    }
    inputs = {"molecules": molecules, "cells": cells} | {name: targets.tolist() for name, targets in y.items()}
    expected = {name: {"tolerance": 1e-8, "values": values} for name, values in cases.items()}
    for name, contents in [("atomwise_inputs.json", inputs), ("atomwise_expected.json", expected)]:
        Path(__file__).with_name(name).write_text(json.dumps(contents) + "\n")


if __name__ == "__main__":
    main()
