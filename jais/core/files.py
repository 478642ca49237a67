"""Writing a file all at once, or not at all."""

import contextlib
import os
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
            stream = draft.open("xb")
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


def abandon_drafts() -> None:
    """For a process that is about to end: remove unfinished files, and let none begin."""
    _DRAFTING.acquire()
    for draft in list(_DRAFTS):
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
