"""The shape of a model: its structure, polynomial orders and delays."""

from dataclasses import dataclass
from typing import Literal, get_args

from rtident.errors import RtidentError

ModelStructure = Literal["armax", "oe", "bj"]

MAX_INPUTS = 32


@dataclass(frozen=True)
class Orders:
    """Counts as in MATLAB's toolbox, with one `nb` and one `nk` for each input.

    Attributes:
        na: A's coefficients after its leading 1, which are the poles.
        nb: All of each B's coefficients. With 0 that input is unused.
        nk: Each input's delay in samples. With 0 it acts at once.
        nc: C's coefficients after its leading 1.
        nd: D's, which only `bj` has.
        differences: How often the signals are differenced first.
        structure: `armax`, `oe` (output error) or `bj` (Box-Jenkins).

    Examples:
        >>> print(Orders(na=2, nb=(2,), nk=(1,)))
        ARX(2,[2],[1])
        >>> print(Orders(na=2, nb=(2,), nk=(1,), structure="oe").as_armax())
        ARMAX(2,[2],2,[1])
    """

    na: int = 0
    nb: tuple[int, ...] = ()
    nk: tuple[int, ...] = ()
    nc: int = 0
    nd: int = 0
    differences: int = 0
    structure: ModelStructure = "armax"

    def __post_init__(self) -> None:
        object.__setattr__(self, "nb", tuple(self.nb))
        object.__setattr__(self, "nk", tuple(self.nk))
        if self.structure not in get_args(ModelStructure):
            raise RtidentError(f"structure {self.structure!r} is unknown: use armax, oe or bj")
        counts = (self.na, *self.nb, *self.nk, self.nc, self.nd, self.differences)
        if not all(isinstance(count, int) and count >= 0 for count in counts):
            raise RtidentError(f"orders and delays must be whole numbers from 0 up, not {self!r}")
        if len(self.nb) != len(self.nk):
            raise RtidentError(
                f"nb has {len(self.nb)} entries and nk has {len(self.nk)}: "
                "give one of each for every input"
            )
        if self.nd and self.structure != "bj":
            raise RtidentError(f"an {self.structure} model has no D: set nd to 0 or use bj")
        if self.nc and self.structure == "oe":
            raise RtidentError("an oe model has no C: set nc to 0 or use bj")

    @property
    def parameters(self) -> int:
        """How many polynomial coefficients are free. The offset is not counted."""
        return self.na + sum(self.nb) + self.nc + self.nd

    @property
    def reach(self) -> int:
        """How many rows back the oldest input in a prediction lies."""
        lags = [nk + nb - 1 for nb, nk in zip(self.nb, self.nk, strict=True) if nb]
        return max(lags) + self.differences if lags else 0

    def as_armax(self) -> "Orders":
        """The orders after multiplying through by the denominators: AD y = BD u + AC e."""
        if self.structure == "armax":
            return self
        return Orders(
            na=self.na + self.nd,
            nb=tuple(taps + self.nd if taps else 0 for taps in self.nb),
            nk=self.nk,
            nc=self.na + self.nc,
            differences=self.differences,
        )

    def __str__(self) -> str:
        nb, nk = (f"[{','.join(map(str, counts))}]" for counts in (self.nb, self.nk))
        if self.structure == "bj":
            name = f"BJ({self.na},{nb},{self.nc},{self.nd},{nk})"
        elif self.structure == "oe":
            name = f"OE({self.na},{nb},{nk})"
        elif any(self.nb):
            name = (
                f"ARMAX({self.na},{nb},{self.nc},{nk})" if self.nc else f"ARX({self.na},{nb},{nk})"
            )
        elif self.nc:
            name = f"ARMA({self.na},{self.nc})" if self.na else f"MA({self.nc})"
        else:
            name = f"AR({self.na})"
        return f"{name} d={self.differences}" if self.differences else name
