"""Report by exception: a field that a message leaves out still has its last value."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from rtident.payloads.limits import MAX_FIELDS
from rtident.payloads.point import Field, Pick, Point
from rtident.payloads.sample import Sample

# An output that has kept quiet for this many of its shortest intervals is not sent on a beat.
QUIET = 1.5
# By this factor for each sample, a shortest interval that does not recur is forgotten.
FORGETTING = 1.05


@dataclass(slots=True)
class _Output:
    pick: Pick
    sample: Sample
    t: float  # when the output itself last came
    interval: float = 0.0  # the shortest of late; 0 until it has come twice


@dataclass
class LatestValues:
    """The latest of each field of one device or publisher, and of each output's samples."""

    fields: dict[str, Field] = field(default_factory=dict)
    outputs: dict[str, _Output] = field(default_factory=dict)

    def completed(self, point: Point) -> Point:
        """With the fields that it leaves out."""
        for path in self.fields if point.failed else ():
            if path.startswith(point.failed):
                self.fields[path] = Field(None)
        if len(self.fields) > 2 * MAX_FIELDS:
            self.fields.clear()
        self.fields |= point.fields
        self.fields |= {each.literal: each for each in point.fields.values() if each.literal}
        return replace(point, fields=self.fields)

    def note(self, pick: Pick, sample: Sample, t: float) -> None:
        known = self.outputs.get(pick.stream)
        interval = known.interval * FORGETTING if known else 0.0
        if known and t > known.t:
            interval = min(t - known.t, interval or t - known.t)
        self.outputs[pick.stream] = _Output(pick, sample, t, interval)

    def quiet_outputs(self, t: float) -> Iterator[_Output]:
        """Those that need a sample of their own for an input's change at this time.

        An output that is sent on a beat has none, since its next sample soon brings the change.
        """
        for output in self.outputs.values():
            if t - output.t > QUIET * output.interval:
                yield output
