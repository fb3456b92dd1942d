"""How historians and gateways say that a value is no true reading, in files and in messages."""

import re

# The names of flags, in lower case and without separators.
QUALITY = frozenset({"quality", "qual", "qualität", "qc", "qa", "qf", "dataintegrity"})
TRUE_IS_GOOD = frozenset({"valid", "isvalid", "validity", "good", "isgood"})
TRUE_IS_BAD = frozenset({"questionable", "invalid", "bad"})

_GOOD = re.compile(
    r"(status)?(good|success|(ok(ay)?|valid|normal|gut|pass(ed)?|no[ _]?error)\b)", re.IGNORECASE
)
# An uncertain value is most often the last one from before a link failed, so it counts as bad.
_BAD = re.compile(
    r"(status)?(bad|uncertain|questionable|suspect|doubtful|invalid|not[ _]?good|schlecht)",
    re.IGNORECASE,
)
# Such as PI's system digital states. `cutoff` and `circuit` are ebusd's open and shorted probe.
_FAULT = re.compile(
    r"\b(bad|uncertain|error|fail(ed|ure)?|fault|invalid|stale|time ?out|timed out|shut ?down"
    r"|intf shut|scan off|pt created|configure|off-?line|disconnected|not? ?connect\w*|comm?s?"
    r"|no (good )?(data|sample|result|value|reading|signal)|(over|under) ?(range|flow|load)"
    r"|out of (serv\w*|range)|(inp )?outrange|unit down|not (found|available)|burn ?out"
    r"|access denied|disabled|calibrat\w+|maintenance|störung|fehler|ungültig)\b"
    r"|^(status)?(bad|uncertain|fail|fault|err\b|comm\w* ?(fail|err|lo))"
    r"|^([+-]?(over|under|ol)|cutoff|circuit|[*#?]{3,})$"
)

DA_GOOD = range(192, 256)  # OPC DA, and so Kepware, Ignition and Sparkplug
UA_NOT_GOOD = 1 << 30  # OPC UA Part 4: the top two bits are 01 for uncertain and 10 for bad


def says_good(text: str) -> bool:
    return _GOOD.match(text) is not None


def says_bad(text: str) -> bool:
    """A word for a quality. Unlike a fault, it is never about the machine."""
    return _BAD.match(text) is not None


def is_fault(text: str) -> bool:
    """Whether it says why there is no reading, as `I/O Timeout` and `Bad Input` do."""
    return len(text) < 80 and _FAULT.search(text.lower().replace("_", " ")) is not None


def word_is_bad(text: str) -> bool | None:
    """None for a word that says nothing of quality.

    >>> [word_is_bad(word) for word in ("Good", "BadNoCommunication", "Suspect", "heating")]
    [False, True, True, None]
    """
    text = text.strip().lower()
    if says_good(text) or text == "true":
        return False
    return says_bad(text) or is_fault(text) or text == "false" or None


def ua_is_bad(status: object) -> bool:
    """An OPC UA StatusCode in any of its JSON forms. It is left out when it is good."""
    if isinstance(status, dict):
        status = status.get("Code", status.get("Symbol", status.get("value")))
    if isinstance(status, str):
        return bool(word_is_bad(status))
    return type(status) is int and not 0 <= status < UA_NOT_GOOD
