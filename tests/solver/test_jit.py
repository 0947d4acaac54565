import os
import shutil
import subprocess
import sys

from solver import _jit

KERNEL = """
from solver._jit import kernel

@kernel
def twice(x):
    return 2 * x
"""


def test_a_kernel_runs_where_no_folder_can_be_written_to(tmp_path):
    folder = tmp_path / "solver" / "model"
    folder.mkdir(parents=True)
    shutil.copy(_jit.__file__, folder.parent)
    (folder.parent / "__init__.py").touch()
    (folder / "doubling.py").write_text(KERNEL)
    blocked = folder / "__pycache__"
    blocked.touch()  # A file in a folder's place stops even root.
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    script = "from solver.model.doubling import twice; print(twice(21))"
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | nowhere,
        capture_output=True,
        text=True,
    )
    assert result.stdout == "42\n", result.stderr
