"""Execute notebooks. As a command, renew the outputs of those named by a part of their name."""

import sys
import tempfile
from pathlib import Path

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))


def execute(path):
    """The notebook after a run in an empty folder."""
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
    return notebook


if __name__ == "__main__":
    import nbformat

    for path in NOTEBOOKS:
        if not sys.argv[1:] or any(part in path.name for part in sys.argv[1:]):
            nbformat.write(execute(path), path)
