"""The fuzzer's targets still run, and what it found stays mended. test_state.py has more."""

import msgspec
import pytest

from fuzz.targets import TARGETS
from rtident import RtidentError
from rtident.payloads.sample import Reading, Sample
from rtident.service.log.columns import TIME, pack
from rtident.service.state import records, segments
from rtident.service.state.journal import Journal
from rtident.tables.contents import list_contents


@pytest.mark.parametrize("name", TARGETS)
def test_a_reader_raises_no_error_but_ours_on_its_seeds_or_their_halves(name):
    read, seeds = TARGETS[name]
    inputs = list(seeds())
    assert inputs
    for data in inputs:
        read(data)
        read(data[: len(data) // 2 + 1])


@pytest.mark.parametrize(
    "misfit",
    [{"optional_columns": TIME}, {"count": 2**40}, {"count": 0, "table": b""}, {"inputs": 1}],
)
def test_a_journal_with_a_table_that_does_not_fit_is_refused(tmp_path, misfit):
    entry = msgspec.structs.replace(pack(Reading("a", [Sample(1.0)]), 0.0), **misfit)
    frame = segments.framed(records.encode(records.Appended(1, [entry])))
    segments.path_of(tmp_path, 1).write_bytes(frame)
    with pytest.raises(RtidentError, match="later release"):
        Journal(tmp_path, 0)


def test_a_reading_after_a_separator_character_that_float_takes_for_no_space(tmp_path):
    rows = [f"{k},{'ab'[k // 8]},{k}.5" for k in range(15)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,mode,y", *rows, "15,b,\x1c42"]))
    assert list_contents(str(path)).series[-1].max == 42
