"""The gap between the replanning and the mixed-integer optimum, on small random districts.

    python benchmarks/explicit_aladin/mixed_integer.py [cases]

Both plan the same hours with perfect forecasts: HiGHS at once, and the replanning in closed loop.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from switched_districts import KINDS, compared

print("| case | cases | mean gap | largest gap | limit missed | band missed | passes |")
print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
for kind in KINDS:
    with TemporaryDirectory() as folder:
        seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
        found = [own for seed in seeds if (own := compared(Path(folder), kind, seed))]
    gap, overload, discomfort, passes = np.transpose(found)
    print(
        f"| {kind} | {len(found)} | {gap.mean():.1%} | {gap.max():.1%} | {np.sum(overload > 1e-3)} "
        f"| {np.sum(discomfort > 1e-3)} | {passes.mean():.1f} |",
        flush=True,
    )
