"""The public names, and one name for each class."""

import inspect
import re
from collections import Counter
from operator import attrgetter
from pathlib import Path

import pytest

import rtident


def test_dir_shows_the_public_names_and_no_others():
    assert {name for name in dir(rtident) if not name.startswith("__")} == set(rtident.__all__)
    assert {"Plant", "Loop", "PISettings"} <= set(rtident.__all__)
    assert all(getattr(rtident, name).__name__ == name for name in rtident.__all__)


@pytest.mark.parametrize("name", ["identify", "Stream", "Stream.update", "Stream.update_many"])
def test_a_docstring_has_every_parameter_and_an_example(name):
    thing = attrgetter(name)(rtident)
    described = re.findall(r"^    (\w+): ", inspect.getdoc(thing), re.MULTILINE)
    assert set(inspect.signature(thing).parameters) - {"self"} <= set(described)
    assert ">>>" in thing.__doc__


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in Path(rtident.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []
