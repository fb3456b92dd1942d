"""The program that turns a binary file into text: `python -m rtident.tables.formats.convert`.

The libraries for these formats allocate whatever a file declares, and some abort or crash on a
damaged one. So they run in a process of their own, with a limit on its memory.

Standard input is a line of JSON and the file. Standard output is a line of JSON and the text.
"""

import json
import sys
from contextlib import suppress
from importlib import import_module

from rtident.errors import RtidentError
from rtident.tables.formats import limits
from rtident.tables.formats.sheet import Sheet, SheetRequest


def convert(kind: str, raw: bytes, request: SheetRequest) -> Sheet:
    """`kind` names a module of this package."""
    try:
        sheet: Sheet = import_module(f"rtident.tables.formats.{kind}").read(raw, request)
    except RtidentError:
        raise
    except ModuleNotFoundError as error:
        raise RtidentError(
            f"needs the package {error.name}; install rtident's `tables` extra"
        ) from None
    except MemoryError:
        raise limits.too_large() from None
    except Exception as error:  # each library has many kinds, and documents few
        cause = ascii(str(error)[:80])
        raise RtidentError(f"is damaged or locked ({cause}); save it again, or as CSV") from None
    return sheet


def main() -> None:
    asked = json.loads(sys.stdin.buffer.readline())
    raw = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):  # no such limit here, or a lower one already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (limits.MAX_MEMORY + len(raw),) * 2)
    try:
        sheet = convert(asked.pop("kind"), raw, SheetRequest(**asked))
    except RtidentError as error:
        print(json.dumps({"error": str(error)}))
    else:
        print(json.dumps({"notes": sheet.notes}), flush=True)
        sys.stdout.buffer.write(sheet.text.encode(errors="replace"))


if __name__ == "__main__":
    main()
