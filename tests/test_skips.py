import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("test", "status"),
    [
        ("def test(): pytest.skip('no browser')", 1),
        ("pytest.importorskip('no_such_package')", 2),
        ("@pytest.mark.outside_data\ndef test(): pytest.skip('no data')", 0),
    ],
)
def test_ci_fails_on_a_skip_that_it_does_not_expect(test, status, tmp_path):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_one.py").write_text(f"import pytest\n{test}\n")
    command = [sys.executable, "-m", "pytest", "--forbid-skips"]
    child = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (child.returncode, "Unexpected skip" in child.stdout) == (status, status > 0)
