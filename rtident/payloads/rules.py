"""Source rules: the `[[source]]` tables of the settings file."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rtident.errors import RtidentError
from rtident.model.orders import MAX_INPUTS
from rtident.parsing import zones
from rtident.payloads import topics
from rtident.payloads.paths import Pattern
from rtident.payloads.sample import Reading


def _checked_by(check: Callable[[str], object]) -> AfterValidator:
    """pydantic names the key at fault only for a ValueError."""

    def validate(text: str) -> str:
        try:
            check(text)
        except RtidentError as error:
            raise ValueError(str(error)) from None
        return text

    return AfterValidator(validate)


def _several(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


def _one_or_list(item: Any) -> BeforeValidator:
    return BeforeValidator(_several, json_schema_input_type=item | list[item])


def _input(value: object) -> object:
    return {"path": value} if isinstance(value, str) else value


def _or_false(meaning: str) -> BeforeValidator:
    def validate(value: object) -> object:
        if value is None or value is False or isinstance(value, str):
            return value
        raise ValueError(f"give {meaning}")

    return BeforeValidator(validate)


def _one_field(text: str) -> None:
    if Pattern(text).open_ended:
        raise RtidentError("only an output's path may end in #; write a key of that name as %23")


Filter = Annotated[str, _checked_by(topics.check_filter)]
Path = Annotated[str, _checked_by(_one_field)]


class Input(BaseModel):
    """An input or a setpoint: a field of the output's message, or another topic's latest value."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    path: Path = ""
    topic: Filter | None = None
    # Twice Tasmota's default reporting period, so that one lost message is no gap.
    max_age: float = Field(default=600.0, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.topic is None and not self.path:
            raise ValueError("an input needs a path, a topic or both")
        if self.topic is None and "max_age" in self.model_fields_set:
            raise ValueError("max_age is for an input from another topic; give its topic")
        if self.topic is not None and (
            "#" in self.topic or self.topic.startswith(("$share/", "$queue/"))
        ):
            raise ValueError("an input comes from one topic, so # and $share cannot be used")
        if self.topic is not None and Pattern(self.path).wild:
            raise ValueError("an input from another topic is one field, so its path has no +")
        return self

    @property
    def name(self) -> str:
        """As the rule spells it: `valve`, or `weather/outside/temperature` from another topic."""
        return "/".join(filter(None, (self.topic, self.path.removeprefix("/"))))


class SourceRule(BaseModel):
    """How to read the messages on some topics."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    topic: Filter
    output: Annotated[tuple[Annotated[str, _checked_by(Pattern)], ...], _one_or_list(str)] = ()
    inputs: Annotated[
        tuple[Annotated[Input, BeforeValidator(_input)], ...],
        Field(max_length=MAX_INPUTS),
        _one_or_list(str | Input),
    ] = ()
    setpoint: Annotated[
        Input | None, BeforeValidator(_input, json_schema_input_type=str | Input)
    ] = None
    time: Annotated[
        Path | Literal[False] | None,
        _or_false("the path of the time, or false to use the time of arrival"),
    ] = None
    identity: Annotated[
        tuple[Path, ...] | Literal[False],
        BeforeValidator(
            lambda value: value if value is False else _several(value),
            json_schema_input_type=str | list[str] | Literal[False],
        ),
    ] = ()
    quality: Annotated[
        Path | Literal[False] | None,
        _or_false("the path of the quality flag, or false to heed none"),
    ] = None
    good: Annotated[tuple[bool | float | str, ...], _one_or_list(bool | float | str)] = ()
    missing: Annotated[tuple[float | str, ...], _one_or_list(float | str)] = ()
    timezone: Annotated[str, _checked_by(zones.zone)] | None = None
    period: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    hold: bool = False
    resample: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    model: dict[str, Any] = Field(default_factory=dict)
    ignore: bool = False

    @property
    def joined(self) -> tuple[Input, ...]:
        """What is joined to each output: the inputs, and then the setpoint if there is one."""
        return (*self.inputs, self.setpoint) if self.setpoint else self.inputs

    @property
    def subscriptions(self) -> tuple[str, ...]:
        """Every topic filter that the rule needs, the topics of its inputs included."""
        if self.ignore:
            return ()
        return tuple(dict.fromkeys([self.topic, *(i.topic for i in self.joined if i.topic)]))

    @property
    def resampled_suffix(self) -> str | None:
        """What a stream's name gains for the stream of its means."""
        return None if self.resample is None else f"/resample={self.resample:.12g}"

    def is_resampled(self, stream: str) -> bool:
        """Whether this is the name of a stream of means, and not that of the raw samples."""
        return self.resampled_suffix is not None and stream.endswith(self.resampled_suffix)

    def signal_names(self, stream: str, inputs: int) -> tuple[str | None, list[str | None]]:
        """The names of a stream's output and of its `inputs` inputs; None where the rule has none.

        A sample's own `u` comes before the rule's inputs, and has no names.

        >>> rule = SourceRule(topic="oven", output="zones/+/temp", inputs=["zones/+/gas", "door"])
        >>> rule.signal_names("oven/zones/top/temp", 3)
        ('zones/top/temp', [None, 'zones/top/gas', 'door'])
        """
        stream = stream.removesuffix(self.resampled_suffix or "")
        tails = [stream[at:] for at, character in enumerate(stream) if character == "/"]
        found = (
            (tail[1:], matched)
            for pattern in map(Pattern, self.output)
            for tail in reversed(tails)
            if not pattern.open_ended and (matched := pattern.match(tail)) is not None
        )
        output, matched = next(found, (None, ()))
        given: list[str | None] = [
            Pattern(source.path).fill(matched, "")[1:]
            if matched and not source.topic
            else source.name
            for source in self.inputs
        ]
        unnamed: list[str | None] = [None] * (inputs - len(given))
        return output, [*unnamed, *given][:inputs]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.good and not self.quality:
            raise ValueError("good lists the values of a quality flag; give its path as quality")
        if any(Pattern(path).ends_wild for path in (*(self.identity or ()), self.time or "")):
            raise ValueError("identity and time are fields of an item, as in readings/+/probe")
        if self.hold and self.period is None:
            raise ValueError("hold needs a period: the seconds between held samples")
        for source in self.joined:
            if source.topic and source.topic.count("+") > self.topic.count("+"):
                raise ValueError(
                    f"each + in the input topic {source.topic!r} stands for a + in "
                    f"{self.topic!r}, which has too few"
                )
        return self


def for_means(reading: Reading, rules: Sequence[SourceRule]) -> Reading | None:
    """The same samples for the stream of their means, if their rule asks for one."""
    suffix = None if reading.rule is None else rules[reading.rule].resampled_suffix
    if suffix is None:
        return None
    return Reading(reading.stream + suffix, reading.samples, False, reading.rule)
