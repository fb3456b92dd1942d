"""The search process. It runs at a low priority, and no prediction ever waits for it."""

import os
from typing import Any

import msgspec

from rtident.online import work
from rtident.online.saved import packing, tree
from rtident.search.options import SearchOptions
from rtident.service import logger
from rtident.service.workers.messages import Solved

NICENESS = 15  # gives way to everything, yet is not starved on a busy machine


def main(connection: Any, usual: SearchOptions | None, log_level: str) -> None:
    logger.configure(log_level)
    os.nice(NICENESS)
    if usual:
        work.load_search(usual)
    connection.send_bytes(b"")
    while True:
        request = tree.restore(packing.read(connection.recv_bytes()), work.Request())
        answer = work.solve(request)
        found = answer.orders is not None if request.search else None
        connection.send_bytes(msgspec.msgpack.encode(Solved(packing.write(tree.of(answer)), found)))
