"""Log lines, and a brake for those that outside data can cause at any rate."""

import logging
import sys
import time

logger = logging.getLogger("rtident")

QUIET_SECONDS = 30.0
BURST = 5  # lines of one kind in that time: enough to see more than one culprit
NO_ROOM = "no room for stream %s: raise max_streams, or subscribe to less"


def configure(level: str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING)
    logger.setLevel(level.upper())
    # These narrate every connection. What matters of it is reported in our own words.
    for chatty in ("amqtt", "mqtt", "transitions", "aiohttp.server"):
        logging.getLogger(chatty).propagate = False
        logging.getLogger(chatty).addHandler(logging.NullHandler())


class Throttle:
    """Logs a few lines of each kind in a while, and then says how many it left out."""

    def __init__(self) -> None:
        self._windows: dict[str, tuple[float, int]] = {}

    def log(
        self,
        level: int,
        kind: str,
        message: str,
        *values: object,
        error: BaseException | None = None,
    ) -> None:
        """With an `error`, its traceback is logged too."""
        now = time.monotonic()
        start, count = self._windows.get(kind, (now, 0))
        if now - start >= QUIET_SECONDS:
            if count > BURST:
                message += f" ({count - BURST} lines like this were left out)"
            start, count = now, 0
        self._windows[kind] = start, count + 1
        if count < BURST:
            logger.log(level, message, *values, exc_info=error)

    def warn(self, kind: str, message: str, *values: object) -> None:
        self.log(logging.WARNING, kind, message, *values)

    def error(self, kind: str, message: str, *values: object) -> None:
        self.log(logging.ERROR, kind, message, *values)

    def exception(self, kind: str, message: str, *values: object) -> None:
        """For an unexpected exception that is being handled: with its traceback."""
        self.log(logging.ERROR, kind, message, *values, error=sys.exception())
