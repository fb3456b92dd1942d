"""An earlier release of rtident, taken from this checkout's history, to run beside today's."""

import subprocess
from pathlib import Path

COMMITS = {"0.1.0": "595630b", "0.2.0": "f5aeb18"}
LAST_RELEASE = "0.2.0"
ROOT = Path(__file__).parent.parent


def export(version: str, folder: Path) -> dict[str, str]:
    """Put its package in `folder`, and give the environment in which Python imports it from there.

    Raises CalledProcessError if the checkout does not have that commit.
    """
    archive = subprocess.check_output(["git", "archive", COMMITS[version], "rtident"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
