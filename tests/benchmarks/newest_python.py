"""Print the newest Python on this machine that xwscore supports, since the newest peers need it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

# Newest first. A later Python may have no numba yet.
VERSIONS = ["3.13", "3.12", "3.11"]


def candidates(version):
    yield shutil.which(f"python{version}")
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    yield from sorted(pyenv.glob(f"versions/{version}.*[0-9]/bin/python"), reverse=True)


def works(python):
    """pyenv's shim exists even for a version that is not selected, and Debian's may lack pip."""
    return not subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode


if __name__ == "__main__":
    found = (python for version in VERSIONS for python in candidates(version))
    print(next((python for python in found if python and works(python)), sys.executable))
