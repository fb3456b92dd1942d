"""Every setting of the daemon. docs/configuration.md describes each."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from rtident.errors import RtidentError
from rtident.online.options import StreamOptions
from rtident.parsing import zones
from rtident.payloads import topics
from rtident.payloads.formats import registry
from rtident.payloads.rules import Filter, SourceRule
from rtident.service import address

DEFAULT_PREFIX = "rtident"
#: With the source rules, the settings that records or their topics depend on.
DECISIVE = {"model", "timezone", "prefix", "qos", "old_names", "home_assistant", "max_streams"}


def _default_state_dir() -> Path:
    home = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    return Path(home, "rtident")


def _default_workers() -> int:
    """One core is left to MQTT, which cannot keep more than a few workers busy."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(4, max(1, cores - 1))


def _filters(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return json.loads(value) if value.startswith("[") else [f.strip() for f in value.split(",")]


def as_json(value: object) -> str:
    """Not by msgspec, which would turn a setting of `inf` into null."""
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def digest(value: object) -> str:
    """Short, and the same for equal settings."""
    return hashlib.sha256(as_json(value).encode()).hexdigest()[:16]


def _covers(wide: str, narrow: str) -> bool:
    open_ended = wide.endswith("#") and wide.count("/") <= narrow.count("/")
    return topics.matches(wide, narrow) and (open_ended or not narrow.endswith("#"))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="RTIDENT_",
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
    )

    broker: SecretStr | None = None  # a URL can hold a password
    subscribe: Annotated[
        tuple[Filter, ...],
        NoDecode,
        BeforeValidator(_filters, json_schema_input_type=str | list[str]),
    ] = ("sensors/#",)
    prefix: str = DEFAULT_PREFIX
    instance: str | None = None
    qos: int = Field(default=1, ge=0, le=1)
    protocol: Annotated[
        Literal["3.1.1", "5"], BeforeValidator(str, json_schema_input_type=Literal["3.1.1", "5", 5])
    ] = "3.1.1"
    client: Literal["aiomqtt", "gmqtt"] = "aiomqtt"  # still accepted, and without effect
    client_id: str | None = Field(default=None, min_length=1, max_length=256)
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    max_packet_bytes: int | None = Field(default=None, ge=1024, le=268_435_455)
    publish_rate: float | None = Field(default=None, ge=0.1)

    http: str = "127.0.0.1:9108"
    stream_metrics: int = Field(default=500, ge=0)
    home_assistant: bool = False
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())
    ] = "info"

    state_dir: Path = Field(default_factory=_default_state_dir)
    checkpoint_seconds: float = Field(default=86_400.0, ge=0.1)
    workers: int = Field(default_factory=_default_workers, ge=1, le=64)
    placement: Literal["streams", "units"] = "streams"
    worker_timeout: float = Field(default=30.0, ge=1)
    queue_limit: int = Field(default=200_000, ge=100)
    search_share: float = Field(default=0.25, gt=0, le=1)
    max_streams: int = Field(default=20_000, ge=1)
    expire_seconds: float = Field(default=30 * 86_400.0, ge=1)

    cluster: SecretStr | None = None
    cluster_partitions: int | None = Field(default=None, ge=1, le=512)
    cluster_replicas: int | None = Field(default=None, ge=1, le=5)
    cluster_username: str | None = None
    cluster_password: SecretStr | None = None
    cluster_password_file: Path | None = None
    cluster_tls_ca: Path | None = None
    cluster_tls_cert: Path | None = None
    cluster_tls_key: Path | None = None

    timezone: str = "UTC"
    old_names: bool = True
    sparkplug_rebirth: bool = False
    model: StreamOptions = StreamOptions()
    source: tuple[SourceRule, ...] = ()

    @field_validator("broker")
    @classmethod
    def _check_broker(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            address.Broker.parse(url.get_secret_value())
        return url

    @field_validator("cluster")
    @classmethod
    def _check_cluster(cls, urls: SecretStr | None) -> SecretStr | None:
        if urls is not None:
            address.NatsServers.parse(urls.get_secret_value())
        return urls

    @field_validator("http")
    @classmethod
    def _check_http(cls, text: str) -> str:
        address.split(text)
        return text

    @field_validator("prefix", "instance")
    @classmethod
    def _check_topic(cls, text: str | None) -> str | None:
        if text is None:
            return None
        plain = text.isprintable() and not set(text) & set("+#$") and "" not in text.split("/")
        if not plain or len(text) > 128 or text.count("/") > 16:
            raise ValueError(f"{text!r} cannot be part of a topic: use a short, plain name")
        return text

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            zones.zone(self.timezone)
        except RtidentError as error:
            raise ValueError(f"setting 'timezone': {error}") from None
        for rule in range(len(self.source)):
            try:
                self.options(rule)
            except RtidentError as error:
                raise ValueError(f"the model of source {rule + 1}: {error}") from None
        if not self.filters:
            raise ValueError("there is nothing to subscribe to: give `subscribe` a topic filter")
        for of in ("", "cluster_"):
            if getattr(self, f"{of}password") and getattr(self, f"{of}password_file"):
                raise ValueError(f"give {of}password or {of}password_file, not both")
            if getattr(self, f"{of}tls_key") and not getattr(self, f"{of}tls_cert"):
                raise ValueError(f"{of}tls_key needs {of}tls_cert")
        return self

    def options(self, rule: int | None) -> StreamOptions:
        """The model settings for the streams of a source rule, or of none."""
        if rule is None or not self.source[rule].model:
            return self.model
        return StreamOptions.of(**self.model.model_dump() | self.source[rule].model)

    @property
    def filters(self) -> list[str]:
        """A broker may deliver a message once for each filter, so none here covers another."""
        wanted = [*self.subscribe, *(f for rule in self.source for f in rule.subscriptions)]
        wanted = list(dict.fromkeys(g for f in wanted for g in registry.subscriptions(f)))
        return [f for f in wanted if not any(g != f and _covers(g, f) for g in wanted)]

    @property
    def status_topic(self) -> str:
        return f"{self.prefix}/status" + (f"/{self.instance}" if self.instance else "")

    @property
    def own_topics(self) -> tuple[str, ...]:
        """How the topics start that this daemon, or one with the default prefix, publishes."""
        kinds = "prediction/", "model/", "event/", "status"
        return tuple({f"{root}/{kind}" for root in (self.prefix, DEFAULT_PREFIX) for kind in kinds})
