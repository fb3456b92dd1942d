"""Gathers the settings: flags, then RTIDENT_* variables, then the TOML file, then defaults."""

import codecs
import difflib
import logging
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from rtident.errors import RtidentError
from rtident.online.options import explain
from rtident.service.settings import Settings

log = logging.getLogger("rtident")

# Kubernetes sets such variables for every Service whose name starts with rtident.
_KUBERNETES = re.compile(r"(^|_)(port($|_\d)|service_(host|port))")
_TYPOGRAPHY = {
    "“”‘’": "it has curly quotes; use straight ones",
    "\xa0": "it has non-breaking spaces; use plain ones",
    "`": "if it was pasted with ``` lines around it, remove them",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """A flag that is None, or an empty list, was not given."""
    _check_variables()
    if config is None and os.environ.get("RTIDENT_CONFIG"):
        config = Path(os.environ["RTIDENT_CONFIG"])
    given = {key: value for key, value in flags.items() if value is not None and value != []}
    try:
        from_file = _read_file(config) if config else {}
        from_variables = EnvSettingsSource(Settings)()
        values = _merge(_merge(from_file, from_variables), given)
        for key in values:
            if key not in Settings.model_fields:
                raise RtidentError(f"unknown setting {key!r} in {config}{_hint(key)}")
        return Settings(**values)
    except ValidationError as error:
        raise RtidentError(explain(error)) from None
    except SettingsError as error:
        raise RtidentError(f"a RTIDENT_ variable is not valid JSON: {error}") from None


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both else value
    return merged


def _hint(key: str) -> str:
    close = difflib.get_close_matches(key.lower(), Settings.model_fields, 1, 0.75)
    return f": did you mean {close[0]!r}?" if close else ""


def _check_variables() -> None:
    """A misspelt variable is refused. Any other may be somebody else's, and gets a warning."""
    for name in os.environ:
        key = name.lower().removeprefix("rtident_").split("__")[0]
        ours = name.upper().startswith("RTIDENT_") and not _KUBERNETES.search(key)
        if ours and key != "config" and key not in Settings.model_fields:
            if hint := _hint(key):
                raise RtidentError(f"unknown setting {name} in the environment{hint}")
            log.warning("%s in the environment is not a setting, and has no effect", name)


def _read_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise RtidentError(f"cannot read the settings file {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise RtidentError(f"{path}, line {line}, is not UTF-8: save the file as UTF-8") from None
    if "\0" in text:
        raise RtidentError(f"{path} is not UTF-8 text: save the file as UTF-8")
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        hints = "".join(
            f" ({hint})" for marks, hint in _TYPOGRAPHY.items() if set(marks) & set(text)
        )
        raise RtidentError(f"{path} is not valid TOML: {error}{hints}") from None
