"""The problems of the mpqp benchmarks, each as the arguments of `mpqp.Problem`.

As a script, it converts the POP test set into the file that the benchmarks take:

python benchmarks/mpqp/problems.py test_set.mat problems.npz
"""

import argparse

import numpy as np
from scipy.io import loadmat

import mpqp

FIELDS = ("H", "f", "F", "A", "b", "B", "theta_min", "theta_max")


def convert_pop(source, target):
    """Keep every second problem. Q is taken for H, as in the comparison that the file is from."""
    theirs = dict(zip(FIELDS, ("Q", "c", "Ht", "A", "b", "F", "Tmin", "Tmax"), strict=True))
    arrays = {}
    for number, record in list(enumerate(loadmat(source)["problem"].ravel()))[::2]:
        problem = mpqp.Problem(**{field: record[name] for field, name in theirs.items()})
        arrays |= {f"{number:02}/{field}": getattr(problem, field) for field in FIELDS}
    np.savez_compressed(target, **arrays)


def read_pop(path):
    """Return the POP test set by name, from an .npz file with keys such as 00/H."""
    with np.load(path) as file:
        names = sorted({key.split("/")[0] for key in file.files})
        return {name: {field: file[f"{name}/{field}"] for field in FIELDS} for name in names}


def two_masses(horizon):
    """Return the MPC of two masses on springs, with bounds on both forces and all four states."""
    stiffness = np.array([[-2.0, 1.0], [1.0, -2.0]])
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [stiffness, np.zeros((2, 2))]])
    B = np.vstack([np.zeros((2, 2)), np.eye(2)])
    problem = mpqp.LinearMPC(
        (A, B), continuous=True, sample_time=0.5, horizon=horizon, Q=1, R=1,
        u_min=-0.5, u_max=0.5, x_min=-4, x_max=4,
    ).problem  # fmt: skip
    return {field: getattr(problem, field) for field in FIELDS}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Convert the POP test set from .mat to .npz.")
    parser.add_argument("source")
    parser.add_argument("target")
    convert_pop(**vars(parser.parse_args()))
