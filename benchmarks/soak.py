"""The daemon under random faults: python -m benchmarks.soak [--faults 200] [--seed 0]"""

import argparse
import sys
import tempfile
from pathlib import Path

from simulators import rig
from simulators.soak import soak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the state")
    given = parser.parse_args()
    if not rig.MOSQUITTO:
        parser.error("the soak needs Mosquitto: install it")
    with tempfile.TemporaryDirectory() as place:
        folder = (given.keep or Path(place, "soak")).resolve()
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            parser.error(f"cannot make {folder}: {error.strerror}")
        audit = soak(folder, given.faults, given.seed)
    print(", ".join(f"{count} of the {kind}" for kind, count in audit.faults.items()), "faults")
    print(f"{audit.samples:,} samples, {audit.reorders} changes of orders")
    print(f"{audit.repeated:,} records came again, and {audit.differing} of them differed")
    print(f"{audit.missing} samples have no record, and {audit.misnumbered} records a wrong seq")
    sys.exit(not audit.passed)


if __name__ == "__main__":
    main()
