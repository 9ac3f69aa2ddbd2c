"""The emulator's figures are those of code whose figures are known."""

import subprocess

import cortex_m4
import numpy as np
import pytest

pytestmark = pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)

SOURCE = r"""
int calls = 7;
int scale(float *x, int a, int b, int c, int n, float by) {
    while (n--) x[n] *= by;
    return a + b - c - calls++;
}
__attribute__((naked)) void spin(int n) {
    __asm("push {r4, r5}\n 1: add.w r4, r4, r5\n subs r0, #1\n bne 1b\n pop {r4, r5}\n bx lr");
}
double third(double a) { return a / 3; }
"""


def test_arguments_sizes_and_instructions(tmp_path):
    (source := tmp_path / "known.c").write_text(SOURCE)
    spinning = cortex_m4.Firmware([source], ["spin"])
    spinning.call("spin", 100)
    assert (spinning.instructions, spinning.flash, spinning.ram, spinning.stack) == (303, 16, 0, 8)

    scaling, x = cortex_m4.Firmware([source], ["scale"]), np.float32([1, 2, 3])
    assert [scaling.call("scale", x, 1, 2, 3, 2, 0.5) for _ in range(2)] == [-7, -8]
    assert (x.tolist(), scaling.ram) == ([0.25, 0.5, 3], 4)
    with pytest.raises(subprocess.CalledProcessError):
        cortex_m4.Firmware([source], ["third"])
