"""What numba has no public way to do. No other file reaches into it.

Its disk cache must notice every changed source. The rest only saves time and memory.
"""

import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (rtident[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_TESTED = numba.version_info.short == (0, 68)  # other versions load kernels numba's own way


def ignore_constants(kernel: Any) -> None:
    """A call with a constant would compile one more copy of the function, for that constant."""
    resolve = kernel.get_call_template
    kernel.get_call_template = lambda given, named: resolve(
        tuple(map(numba.types.unliteral, given)), named
    )


def only_for_inlining(kernel: Any) -> None:
    """Spare it the optimiser and the code generator, which run again on each of its callers."""
    if _TESTED:
        kernel._compiler.pipeline_class = _InliningCompiler
    else:
        keep_on_disk(kernel)


def keep_on_disk(kernel: Any) -> None:
    try:
        kernel._cache = _Cache(kernel.py_func)
    except RuntimeError:  # neither the install nor the home folder can hold it
        numba.config.CACHE_DIR = _private_temporary_folder()
        kernel._cache = _Cache(kernel.py_func)


class _InliningCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _UncompiledLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class _UncompiledLibrary(JITCodeLibrary):  # type: ignore[misc]
    """It holds a function's intermediate code for its callers, and has no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> "_UncompiledLibrary":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """numba would write its address into the machine code."""


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba checks only the kernel's own file, though callees and constants from other files
        # are compiled into it.
        self._cache_file._source_stamp = _sources_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except (AttributeError, ImportError):
            # numba reads an index before it checks its age, and an older one may name a class that
            # has since been renamed or moved.
            self.flush()
            return None

    def _load(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which takes 60 MB and a second.

        Machine code needs only the allocator.
        """
        if not _TESTED:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        return self._load_overload(signature, context)


@cache
def _sources_digest(module: str) -> bytes:
    """A hash of a module and of all that it imports from rtident, directly or not."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = _source(name)
            for origin, names in _IMPORT.findall(sources[name]):
                waiting += [origin, *(f"{origin}.{leaf}" for leaf in re.findall(r"\w+", names))]
    return hashlib.sha256("\0".join(sources.values()).encode()).digest()


@cache
def _source(module: str) -> str:
    """Empty for a package, or for an imported name that is no module."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""


def _private_temporary_folder() -> str:
    """The cache holds machine code, so a folder that someone else could write is not used."""
    folder = Path(tempfile.gettempdir()) / f"rtident-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return str(folder)
    return tempfile.mkdtemp(prefix="rtident-kernels-")
