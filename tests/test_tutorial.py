"""Types the tutorial's commands into one shell, and compares what they print with the page.

Set TUTORIAL_BIN to the `bin` folder of another install to test that one.
"""

import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from simulators import rig

PAGE = Path(__file__).parent.parent / "docs" / "tutorial.md"
NUMBER = r"\d+(?:\.\d+)?"
DONE = "-- done --"


def steps(text):
    """Each command, with what it should print."""
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            yield command, shown


def agrees(printed, shown):
    """`...` stands for anything. Whole numbers are exact; others depend a little on the machine."""
    parts = re.split(rf"(\n?\.\.\.\n?|{NUMBER}| +)", shown.strip())
    numbers = [part for part in parts if re.fullmatch(NUMBER, part)]
    pattern = "".join(
        f"({NUMBER})" if part in numbers else ".*?" if "..." in part
        else " +" if part.isspace() and "\n" not in part else re.escape(part)
        for part in parts
    )  # fmt: skip
    found = re.fullmatch(pattern, printed.strip(), re.DOTALL)
    return bool(found) and all(
        math.isclose(float(got), float(wanted), rel_tol=0.03 if "." in wanted else 0.0)
        for got, wanted in zip(found.groups(), numbers, strict=True)
    )


@pytest.mark.parametrize(
    ("printed", "right"),
    [("gain 2.51\nx\nseq 7", True), ("gain 2.7\nx\nseq 7", False), ("gain 2.5\nseq 8", False)],
)
def test_the_comparison(printed, right):
    assert agrees(printed, "gain 2.5\n...\nseq 7\n") == right


@pytest.fixture
def shell(tmp_path):
    if not (rig.MOSQUITTO and all(map(shutil.which, ("mosquitto_pub", "curl", "jq")))):
        assert not os.environ.get("CI"), "CI must have the tutorial's tools"
        pytest.skip("the tutorial needs Mosquitto, its clients, curl and jq")
    folders = (
        os.environ.get("TUTORIAL_BIN", Path(sys.executable).parent),
        Path(rig.MOSQUITTO).parent,
    )
    env = {key: value for key, value in os.environ.items() if "RTIDENT_" not in key}
    env |= {"PATH": os.pathsep.join([*map(str, folders), env["PATH"]]), "no_proxy": rig.HOST}
    with subprocess.Popen(
        ["bash"], stdin=-1, stdout=-1, text=True, cwd=tmp_path, env=env, start_new_session=True
    ) as bash:

        def run(command):
            print(f"{command}\necho; echo '{DONE}'", file=bash.stdin, flush=True)
            lines = []
            while (line := bash.stdout.readline()) != f"{DONE}\n":
                assert line, "the shell has ended"
                lines.append(line)
            return "".join(lines)

        yield run
        os.killpg(bash.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "count"), [("docs/tuning.md", 4), ("README.md", 2)])
def test_the_examples_on_files(shell, page, count):
    commands = list(steps((PAGE.parents[1] / page).read_text("utf-8")))
    assert len(commands) == count
    for command, shown in commands:
        assert agrees(printed := shell(command), shown), f"$ {command}\n{printed}"


@pytest.mark.slow
def test_the_tutorial(shell, tmp_path):
    text = PAGE.read_text("utf-8")
    for port in ("1884", "9108"):
        text = text.replace(port, str(rig.free_port()))
    commands = list(steps(text))
    assert len(commands) > 20
    for command, shown in commands:
        # A reader repeats a question to the daemon until it has caught up.
        deadline = time.monotonic() + (0 if command.startswith("rtident") else rig.PATIENCE)
        while not agrees(printed := shell(command), shown):
            assert shown and time.monotonic() < deadline, f"$ {command}\n{printed}"
            time.sleep(0.5)
    assert (tmp_path / "replay.png").stat().st_size and (tmp_path / "identify.png").stat().st_size
    assert "Traceback" not in (tmp_path / "rtident.log").read_text()
