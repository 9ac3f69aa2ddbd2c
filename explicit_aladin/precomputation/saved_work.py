"""The folder that keeps a precompute's finished work until its table file is whole."""

import glob
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

import mpqp
from explicit_aladin.base.work_folder import WorkFolder
from explicit_aladin.precomputation.sampling import Sample
from mpqp.base.errors import InputError
from mpqp.base.files import digest
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array
from mpqp.loading import load_enumerated
from mpqp.tables.active_sets import ActiveSets

FORMAT = "explicit-aladin precompute job"
VERSION = 1


class PrecomputeFolder(WorkFolder):
    """Each piece of work is a file, named after all that it depends on and written atomically.

    So a piece that is there and passes its checksums can be used, and any other is done again.
    """

    def __init__(self, target: Path, fingerprint: str) -> None:
        if target.is_dir():
            raise InputError(f"{target} is a folder, not a file")
        folder = target.with_name(f"{target.name}.unfinished")
        # Earlier releases wrote the table file as whole.h5.
        outputs, saved = (glob.escape(target.name), "whole.h5"), ("job-*.h5", "enumeration-*.h5")
        super().__init__(folder, target.parent, f"precompute of {target}", outputs, saved)
        self._fingerprint, self.samples_reused = fingerprint, 0

    def piece(self, prefix: str, key: object) -> Path:
        """Return the file of a "job" or an "enumeration"."""
        name = digest(np.frombuffer(f"{self._fingerprint} {key}".encode(), np.uint8))
        return self.path / f"{prefix}-{name[:16]}.h5"

    def keep_sample(self, path: Path, sample: Sample) -> None:
        with create_hdf5(path, FORMAT, VERSION) as file:
            for fingerprint, sets in sample.items():
                group = file.create_group(fingerprint)
                for field in fields(ActiveSets):
                    write_array(group, field.name, getattr(sets, field.name))

    def kept_sample(self, path: Path) -> Sample | None:
        with suppress(InputError), open_hdf5(path, FORMAT, VERSION) as file:
            sample = {
                fingerprint: ActiveSets(*(read_array(group, f.name) for f in fields(ActiveSets)))
                for fingerprint, group in file.items()
            }
            self.samples_reused += 1
            return sample
        return None

    def kept_solution(self, path: Path, problem: mpqp.Problem) -> mpqp.Solution | None:
        with suppress(InputError):
            solution = load_enumerated(path)
            return solution if solution.problem == problem else None
        return None
