"""Quality flags: how gateways say that a value is no true reading."""

from rtident.parsing import quality
from rtident.parsing.quality import DA_GOOD, UA_NOT_GOOD, ua_is_bad, word_is_bad
from rtident.payloads.state import DecoderState

# Keys in their plain spelling. These are flags in any object...
ANYWHERE = frozenset(
    {"quality", "qualitycode", "dataquality", "tagquality", "statuscode", "valid", "isvalid"}
)
_TRUE_IS_GOOD = quality.TRUE_IS_GOOD | {"ok", "success"}
# ...and these only beside a key such as `value`, since elsewhere they describe the machine.
BESIDE_A_VALUE = (
    quality.QUALITY | quality.TRUE_IS_BAD | _TRUE_IS_GOOD | {"q", "status", "error", "errorcode"}
)

_DA_LIMITED = (65, 66, 85, 86, 193, 194, 195)  # OPC DA's usual codes with the bits for "at a limit"
_SIMATIC_GOOD = 3  # `qc` on Siemens' Industrial Edge: 0 is bad, 1 uncertain, 2 and 3 good
_CODES_KEPT = 16  # for each topic; a flag has a handful, and a score from 0 to 100 has more


def is_bad(
    key: str, flag: object, beside_a_value: bool, value: object, topic: str, state: DecoderState
) -> bool | None:
    """What a field under one of the keys above says of its object; None if it is no flag."""
    if key in ("error", "errorcode"):
        if type(flag) in (int, float) and key == "error" and value is not None:
            return None  # a control error, or an uncertainty
        return bool(flag) and not (isinstance(flag, str) and word_is_bad(flag) is not True)
    if key in quality.TRUE_IS_BAD:
        return flag if isinstance(flag, bool) else None
    if isinstance(flag, bool):
        return None if key == "status" else not flag
    if isinstance(flag, str):
        if not (flag.isascii() and flag.isdigit() and len(flag) <= 10):
            return word_is_bad(flag)
        flag = int(flag)
    if isinstance(flag, dict) and ("Code" in flag or "Symbol" in flag or key == "statuscode"):
        return ua_is_bad(flag)
    if type(flag) is not int:
        return None
    if key == "statuscode":  # on its own, it may be another protocol's, such as HTTP's
        is_ua = beside_a_value or flag == 0 or flag >= UA_NOT_GOOD
        return ua_is_bad(flag) if is_ua else None
    if key in _TRUE_IS_GOOD:
        return not flag if beside_a_value else None
    if beside_a_value and ua_is_bad(flag):
        return True
    return _code_is_bad(key, flag, beside_a_value, value, topic, state)


def _code_is_bad(
    key: str, code: int, beside_a_value: bool, value: object, topic: str, state: DecoderState
) -> bool | None:
    """0 is good in OPC UA and bad in OPC DA, so the codes that a topic has sent must tell."""
    table = state.table("quality codes", list[int])
    seen = table.get(f"{topic}/{key}", [])
    zero = beside_a_value and not value
    new = code not in seen and len(seen) < _CODES_KEPT and abs(code) < UA_NOT_GOOD
    if new and (code == DA_GOOD.start or not zero):
        seen = table.store(f"{topic}/{key}", [*seen, code])
    # OPC DA's other codes are multiples of four. A score that passes 192 has all kinds.
    if DA_GOOD.start in seen and all(
        c % 4 == 0 or c >= DA_GOOD.stop or c in _DA_LIMITED for c in seen
    ):
        return code not in DA_GOOD
    if not beside_a_value:
        return None
    if key == "qc" and _SIMATIC_GOOD in seen:
        return code < _SIMATIC_GOOD - 1
    # A gateway that cannot read a tag sends 0, under a code that no real value has come with.
    return key != "status" and zero and code not in seen and (code == 0 or bool(seen))
