"""session.json: who we are to the broker, and what it holds for us."""

import hashlib
import os
import socket
from pathlib import Path

import msgspec

from rtident.service.logger import logger
from rtident.service.state.files import replace_file

FILE = "session.json"


class SavedSession(msgspec.Struct):
    client_id: str  # the one that is used unless the settings give one
    filters: list[str]
    instance: str | msgspec.UnsetType | None = msgspec.UNSET  # format 1 does not say
    established: str | None = None  # the broker and client id under which there is a session


def read(folder: Path, instance: str | None) -> SavedSession:
    """A new id follows from where the folder is. A copy under another `instance` gets one too."""
    place = f"{socket.gethostname()}:{folder.resolve()}" + (f":{instance}" if instance else "")
    digest = hashlib.sha256(os.fsencode(place)).hexdigest()
    fresh = SavedSession(f"rtident-{digest[:12]}", [], instance)
    try:
        saved = msgspec.json.decode((folder / FILE).read_bytes(), type=SavedSession)
    except (OSError, ValueError, msgspec.DecodeError):
        return fresh
    if saved.instance in (msgspec.UNSET, instance):
        return msgspec.structs.replace(saved, instance=instance)
    message = "`instance` has changed, so the client id is now %s; to keep the samples that the "
    logger.warning(message + 'broker holds, set client_id = "%s"', fresh.client_id, saved.client_id)
    return msgspec.structs.replace(fresh, filters=saved.filters)


def write(folder: Path, session: SavedSession) -> None:
    try:
        replace_file(folder / FILE, msgspec.json.encode(session))
    except OSError as error:
        logger.warning("cannot write %s: %s", folder / FILE, error.strerror)
