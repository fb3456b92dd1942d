"""From a partition's log to its streams' records and snapshots.

A partition is a set of streams with one log. A single daemon has one, and a cluster several.

    owner.py        its life: recover, follow the log, hand over
    partition.py    applies the log's entries, and publishes the workers' answers
    table.py        its streams, and which of them makes way at `max_streams`
    recovery.py     the log as a replay sees it, and the rebuilding of a worker that died
    checkpoints.py  when to write snapshots, and what must be safe first
    sweep.py        what no message asks for: stale, silent and expired streams
"""
