"""How numerical code is compiled, and the array types it takes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rtident.numba_internals import ignore_constants, keep_on_disk, only_for_inlining

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Spectrum = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Table = NDArray[np.void]  # an array of records; a kernel names their fields as attributes

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use, with strict IEEE arithmetic, and keep the result on disk."""
    return _compile(function)


def compiled_inner(function: _Function) -> _Function:
    """Like `compiled`, for a function that only kernels call and that makes no array.

    It is inlined into its callers, since passing a stream's arrays costs more than most of these
    functions' work, and so would counting references to them.
    """
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _compile(function, inlined=True, **bare)


def compiled_sums(function: _Function) -> _Function:
    """Like `compiled`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def compiled_entry(function: _Function) -> _Function:
    """For a kernel that makes no array, and whose arguments always have the same types.

    The types are looked at once, since for nested named tuples numba's own check at each call
    takes longer than a sample does. So the caller must see to it that every array is contiguous.
    """
    kernel, entry = _compile(function, _nrt=False, no_cfunc_wrapper=True), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            compile_for = getattr(kernel, "compile", lambda _: kernel)  # or NUMBA_DISABLE_JIT
            entry = compile_for(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(_Function, call)


def _compile(function: _Function, inlined: bool = False, **options: Any) -> _Function:
    kernel = numba.njit(nogil=True, error_model="numpy", forceinline=inlined, **options)(function)
    if not numba.config.DISABLE_JIT:
        if inlined:
            only_for_inlining(kernel)
        else:
            keep_on_disk(kernel)
        ignore_constants(kernel)
    return cast(_Function, kernel)
