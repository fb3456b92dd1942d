"""Fuzz one reader with atheris: python -m fuzz payloads|tables|log|state [libFuzzer's flags]

It ends at the first input that raises an error other than ours, or takes too long or too much
memory, and leaves that input in the working folder. Give that file in place of the flags to run it
again. The corpus grows in .fuzz, from one run to the next.
"""

import logging
import sys
from pathlib import Path

import atheris

ROOT = Path(__file__).parent.parent
LIMITS = ["-max_total_time=180", "-timeout=5", "-rss_limit_mb=2048", "-max_len=4096", "-seed=1"]


def main() -> None:
    # numba cannot compile instrumented code.
    sources = {path: path.read_text("utf-8") for path in ROOT.glob("rtident/**/*.py")}
    kernels = [path for path, text in sources.items() if "@compiled" in text or "numba." in text]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in kernels]
    with atheris.instrument_imports(include=["rtident"], exclude=modules):
        from fuzz.targets import TARGETS
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        raise SystemExit(__doc__)
    name, *given = sys.argv[1:]
    read, seeds = TARGETS[name]
    corpus = Path(".fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
        read(seed)  # so that no import or compilation counts against the time limit
    logging.disable()
    inputs = [] if any(not each.startswith("-") for each in given) else [str(corpus)]
    atheris.Setup([sys.argv[0], *LIMITS, *given, *inputs], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
