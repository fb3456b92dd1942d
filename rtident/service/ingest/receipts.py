"""Knows a message that the broker sends again because our acknowledgement did not reach it."""

import zlib
from collections import OrderedDict
from collections.abc import Iterable
from typing import Literal

from rtident.service.log.ingest_state import REMEMBERED_RECEIPTS, Receipt


class Receipts:
    def __init__(self, kept: Iterable[Receipt] = ()) -> None:
        self._checksums: OrderedDict[int, int] = OrderedDict()
        self._reused = False  # the broker gives an id out again as soon as it is free
        for receipt in kept:
            self.add(receipt)

    @staticmethod
    def of(packet: int, topic: str, payload: bytes) -> Receipt:
        return packet, zlib.crc32(payload, zlib.crc32(topic.encode()))

    def add(self, receipt: Receipt) -> None:
        packet, checksum = receipt
        self._reused |= self._checksums.pop(packet, None) is not None
        self._checksums[packet] = checksum
        if len(self._checksums) > REMEMBERED_RECEIPTS:
            self._checksums.popitem(last=False)

    def repeats(self, receipt: Receipt) -> Literal["no", "perhaps", "yes"]:
        """For a message with the DUP flag, which says only that the broker has tried before.

        Where ids are reused, a sensor that reads the same twice gives the same receipt.
        """
        if self._checksums.get(receipt[0]) != receipt[1]:
            return "no"
        return "perhaps" if self._reused else "yes"
