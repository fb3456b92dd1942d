"""The engine for the `units` placement, in which other processes run some of a bank's filters.

It takes the place of `engine.advance` for a whole process, so no other code knows of it. Filters
read only the history, and so the results are the same wherever they run.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from rtident.jit import Floats, compiled_entry
from rtident.online import engine
from rtident.online.clean.history import History
from rtident.online.rls.group import Groups
from rtident.online.state import SampleBatch, State, Workspace

#: With the arguments and the effect of `rls.group.run_groups`.
RunGroups = Callable[[Groups, History, int, Floats, Floats], None]


@contextmanager
def filters_run_by(run_groups: RunGroups) -> Iterator[None]:
    """Within this block, every stream of the process has its filters run by `run_groups`."""
    usual = engine.advance
    engine.advance = partial(_advance, run_groups)
    try:
        yield
    finally:
        engine.advance = usual


def _advance(
    run_groups: RunGroups, state: State, batch: SampleBatch, work: Workspace, first: int, end: int
) -> engine.Progress:
    """The loop of `engine.advance`, in Python so that it can call out for the middle step."""
    news = incident = must_act = False
    while first < end and not (incident or must_act):
        row = state.history.now % len(state.history.rows)
        count = _clean_block(state, batch.samples[first:end], work)
        run_groups(
            state.groups, state.history, row, work.next_inputs[:count], work.forecasts[:count]
        )
        flagged, incident, must_act = _conclude_block(state, batch, work, first, count)
        first += count
        news = news or flagged or incident
    return first, news, must_act


@compiled_entry
def _clean_block(state: State, samples: Floats, work: Workspace) -> int:
    return engine.clean_block(state, samples, work)


@compiled_entry
def _conclude_block(
    state: State, batch: SampleBatch, work: Workspace, first: int, count: int
) -> tuple[bool, bool, bool]:
    return engine.conclude_block(state, batch, work, first, count)
