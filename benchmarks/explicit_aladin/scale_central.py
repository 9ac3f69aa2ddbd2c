"""Times one central solver on one fleet, in a process of its own with limits on memory and time."""

import json
import resource
import sys
from pathlib import Path

import districts  # noqa: F401  It puts the tests' central QP on the path.
import numpy as np
from peers import VARIANTS
from scale_fleet import fleet, timed_loop
from scipy import sparse

from explicit_aladin import Controller, District

from central_qp import CentralQP  # isort: skip

# From 08:00 on the first day, when the limit binds within the horizon.
STEPS = slice(16, 25)


class SparseQP(CentralQP):
    """The same QP, assembled from one block for each type."""

    def __init__(self, district):
        N, self.district = district.horizon, district
        alone = {
            building_type: CentralQP(District([building_type.building], N))
            for building_type in district.members
        }
        blocks = [alone[building_type] for building_type in district.types]
        self.responses = [block.responses[0] for block in blocks]
        self.tracking = [block.tracking[0] for block in blocks]
        self.steerable = np.concatenate([block.steerable for block in blocks])
        self.unit = np.abs(district.G).max(axis=0)
        self.H = sparse.block_diag([sparse.coo_matrix(block.H) for block in blocks], "csc")
        outputs = sparse.block_diag([sparse.coo_matrix(block.rows[:-N]) for block in blocks])
        coupling = [np.kron(np.eye(N), np.outer(b.G / self.unit, b.F)) for b in district.buildings]
        self.rows = sparse.vstack([outputs, sparse.coo_matrix(np.hstack(coupling))], "csr")


def main(solver, variant, buildings, folder, tables, gigabytes, cpu_seconds):
    """Print a line for each step after the first, which sets the solver up."""
    resource.setrlimit(resource.RLIMIT_DATA, (int(float(gigabytes) * 1e9),) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (int(cpu_seconds),) * 2)
    scenario = fleet(int(buildings), Path(folder))
    qp = SparseQP(scenario.district)
    if solver == "DAQP":
        qp.H, qp.rows = qp.H.toarray("C"), qp.rows.toarray("C")
    peer, controller = VARIANTS[solver][variant](qp), Controller(scenario.district, tables)
    loop = timed_loop(scenario, [controller], scenario.steps[STEPS])
    for k, ((states, forecast), (plan,), (ours,)) in enumerate(loop):
        u, seconds = peer.solve(*qp.vectors(states, **forecast))
        error = np.abs(u - np.concatenate(plan.inputs, axis=None)).max()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        if k:
            print(json.dumps([seconds, ours, error, peak]), flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MemoryError:
        sys.exit("out of memory")
