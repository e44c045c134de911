"""Plant each bug in a copy of the checkout, and see that one of CI's tests fails."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bugs import BUGS

ROOT = Path(__file__).parents[2]
TESTS_FAILED = 1  # Any other exit code of pytest's means that they passed, or never ran.


def is_caught(bug):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("jaxfd", "tests", "examples"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        source = Path(folder, "jaxfd", bug.source)
        source.write_text(source.read_text().replace(bug.right, bug.wrong))
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-qx", "-m", "not slow", f"tests/{bug.tests}"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
            capture_output=True,
            text=True,
        )
    failed = re.search(r"^FAILED (\S+)", done.stdout, re.MULTILINE)
    caught = done.returncode == TESTS_FAILED and failed is not None
    print(f"{bug.name}: {f'caught by {failed[1]}' if caught else 'MISSED'}", flush=True)
    return caught


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    with ThreadPoolExecutor(2) as pool:
        caught = list(pool.map(is_caught, [x for x in BUGS if any(w in x.name for w in words)]))
    print(f"{sum(caught)} of {len(caught)} caught")
    sys.exit(not all(caught))
