"""State as a tree of names and plain values, and back.

Dataclasses and NamedTuples become maps, and an array of records keeps its fields' names. So
state that is added needs no new format: a restored stream takes it from a fresh one. A name that
is saved but no longer known is an error, never dropped. To rename or remove one after a release,
raise the format and translate in a reader for the old one, as `format2.py` does.
"""

import copy
import dataclasses
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

_State = TypeVar("_State")
_PLAIN = {int, float, str, bool, NoneType, np.ndarray}


def of(value: Any) -> Any:
    kind: type = type(value)
    if kind in _PLAIN:
        return value
    if names := _fields(kind):
        return {name: of(getattr(value, name)) for name in names}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {key: of(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [of(item) for item in value]
    return value.item()  # a NumPy scalar


def restore(saved: Any, fresh: _State) -> _State:
    """`fresh` shows the shape, and supplies copies of whatever `saved` lacks."""
    return _restore(saved, fresh, type(fresh))  # type: ignore[no-any-return]


def _restore(saved: Any, fresh: Any, hint: Any) -> Any:
    if type(saved) not in _saved_as(hint):
        raise ValueError(f"it has {type(saved).__name__} in place of {hint}")
    if isinstance(saved, np.ndarray):
        return _conform(saved, fresh)
    if not isinstance(saved, dict | list):
        return saved
    kind, parts = _taken_apart(hint)
    if isinstance(saved, list):
        if len(parts) != len(saved) or Ellipsis in parts:
            parts = (parts[:1] or (Any,)) * len(saved)
        items = [_restore(item, None, part) for item, part in zip(saved, parts, strict=True)]
        return tuple(items) if kind is tuple else items
    if kind is Any or kind is dict:
        return {key: _restore(item, None, (Any, *parts)[-1]) for key, item in saved.items()}
    if fields := _fields(kind):
        return _restore_fields(saved, fresh, kind, fields)
    # Settings are the same for most streams, which then share one object.
    return fresh if isinstance(fresh, BaseModel) and saved == of(fresh) else kind(**saved)


def _restore_fields(saved: dict[str, Any], fresh: Any, kind: type, fields: dict[str, Any]) -> Any:
    values = {}
    if saved.keys() != fields.keys():
        _check_known(saved.keys(), fields.keys(), kind.__name__)
        if fresh is not None:
            values = {name: copy.deepcopy(getattr(fresh, name)) for name in fields.keys() - saved}
    for name, item in saved.items():
        values[name] = _restore(item, getattr(fresh, name, None), fields[name])
    return kind(**values)


@cache
def _saved_as(hint: Any) -> set[type]:
    """The types that a tree can have for a value with this type hint."""
    kind = get_origin(hint) or hint
    if kind in (Union, UnionType):
        return set().union(*map(_saved_as, get_args(hint)))
    if kind in (int, float, bool):
        return {int, float, bool}
    if kind in _PLAIN:
        return {kind}
    if kind in (list, tuple):
        return {list}
    if kind is dict or _fields(kind):
        return {dict}
    return {*_PLAIN, list, dict}


@cache
def _taken_apart(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """For `list[int] | None`, that is `list` and `(int,)`."""
    if get_origin(hint) in (Union, UnionType):
        [hint] = [choice for choice in get_args(hint) if choice is not NoneType]
    return get_origin(hint) or hint, get_args(hint)


def _conform(saved: np.ndarray[Any, Any], fresh: Any) -> np.ndarray[Any, Any]:
    """The kernels rely on the type, and on a contiguous array."""
    if isinstance(fresh, np.ndarray) and saved.ndim != fresh.ndim:
        raise ValueError(f"an array has {saved.ndim} dimensions in place of {fresh.ndim}")
    if not isinstance(fresh, np.ndarray) or saved.dtype == fresh.dtype:
        return saved if saved.flags.c_contiguous else saved.copy()
    if not saved.dtype.names:
        return saved.astype(fresh.dtype, order="C")
    array = fresh.copy() if fresh.shape == saved.shape else np.zeros(saved.shape, fresh.dtype)
    _copy_fields(saved, array)
    return array


def _copy_fields(saved: np.ndarray[Any, Any], into: np.ndarray[Any, Any]) -> None:
    _check_known(saved.dtype.names, into.dtype.names or (), "a record")
    for name in saved.dtype.names or ():
        if saved.dtype[name].names:
            _copy_fields(saved[name], into[name])
        else:
            into[name] = saved[name]


def _check_known(saved: Any, known: Any, owner: str) -> None:
    if unknown := set(saved) - set(known):
        raise ValueError(f"{owner} has no {', '.join(sorted(unknown))}")


@cache
def _fields(kind: type) -> dict[str, Any]:
    """What is saved of a class, with the types. A field that is not an argument is derived."""
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.init]
    else:
        names = list(getattr(kind, "_fields", ()))
    hints = get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}
