"""Writing a file all at once, or not at all."""

import contextlib
import os
import re
import secrets
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_DRAFTS: set[Path] = set()
_DRAFTING = threading.RLock()


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose bytes appear at `path` only if the block ends well."""
    if (descriptor := _descriptor(path)) is not None:
        # To open it again, or to replace it, would lose what a log already holds.
        with os.fdopen(os.dup(descriptor), "wb") as stream:
            yield stream
        return
    if path.exists() and not path.is_file():
        # A device or a named pipe must be written to, not replaced.
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.jais-partial")
    try:
        with _DRAFTING:
            _DRAFTS.add(draft)
            # The draft of a file that exists is private until it gets that file's mode.
            mode = 0o600 if target.exists() else 0o666
            stream = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        with stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        _DRAFTS.discard(draft)


def _descriptor(path: Path) -> int | None:
    """Of this process, if `path` names one that is open."""
    named = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", str(path))
    for descriptor in [int(named[1])] if named else (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def abandon_drafts() -> None:
    """For a process that is about to end: remove unfinished files, and let none begin."""
    _DRAFTING.acquire()
    for draft in list(_DRAFTS):
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
