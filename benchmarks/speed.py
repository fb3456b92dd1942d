"""rtident beside its peers, in one run: python -m benchmarks.speed [PART ...]"""

import argparse
import os
from importlib import import_module

PARTS = {
    "speed_model": ("bank", "engine", "replay", "search", "units"),
    "speed_release": ("release",),
    "speed_daemon": ("rates", "writes", "latency"),
    "speed_state": ("day",),
    "speed_memory": ("idle", "streams", "many", "long"),
}
NEED_MOSQUITTO = {*PARTS["speed_daemon"], "day", "idle", "streams", "many"}


def main() -> None:
    every = [part for parts in PARTS.values() for part in parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(every)}; default: all")
    wanted = parser.parse_args().parts or every
    if unknown := set(wanted) - set(every):
        parser.error(f"there is no part {unknown.pop()!r}")

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the peers as for us, before numpy
    from simulators.rig import MOSQUITTO

    if not MOSQUITTO and set(wanted) & NEED_MOSQUITTO:
        parser.error("the daemon's parts need Mosquitto: install it, or name other parts")
    print("| work | rtident | beside | ratio |\n|---|---|---|--:|")
    for part in wanted:
        [module] = [name for name, parts in PARTS.items() if part in parts]
        for work, ours, beside, ratio in getattr(import_module(f"benchmarks.{module}"), part)():
            shown = "" if ratio is None else f"{ratio:.3g}"
            print(f"| {work} | {ours} | {beside} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
