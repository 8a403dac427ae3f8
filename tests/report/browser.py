"""Open local pages in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--hide-scrollbars"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


def find_chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)


def run_chromium(page, *flags):
    """What Chromium prints for a page, which is given as text."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # It does not start as root otherwise.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "page.html")
        path.write_text(page, encoding="utf-8")
        command = [find_chromium(), *_FLAGS, *flags, f"--user-data-dir={Path(folder, 'profile')}"]
        command += ["--no-sandbox"] if as_root else []
        done = subprocess.run(
            [*command, path.as_uri()], capture_output=True, encoding="utf-8", timeout=300
        )
    assert done.returncode == 0, done.stderr
    return done.stdout


def frame(report, width, height=800):
    """A report in a frame, since Chromium's window cannot be as narrow as a phone."""
    page = html.escape(Path(report).read_text(encoding="utf-8"))
    size = f"width: {width}px; height: {height}px"
    return f'<iframe style="display: block; border: 0; {size}" srcdoc="{page}"></iframe>'


def inspect(reports, widths):
    """What layout.js finds in each report at each width, with all its details unfolded."""
    views = [(report, width) for report in reports for width in widths]
    script = Path(__file__).with_name("layout.js").read_text(encoding="utf-8")
    frames = "".join(frame(*view) for view in views)
    page = f'<!DOCTYPE html><meta charset="utf-8">{frames}<script>{script}</script>'
    found = re.search(r"<output>(.*)</output>", run_chromium(page, "--dump-dom"), re.DOTALL)
    return dict(zip(views, json.loads(html.unescape(found[1])), strict=True))
