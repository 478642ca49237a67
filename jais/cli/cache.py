"""The compiled programs that one run leaves for the next."""

import contextlib
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import jax

from jais.cli.programs import Programs
from jais.core.compiling import STORES

MAX_BYTES = 2**28


def enable_cache() -> None:
    """Keep programs on disk. That only saves time, so no trouble with it may stop a command."""
    try:
        folder = _folder()
        if folder is None:
            return
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Entries are machine code, so they must not come from another user.
        if hasattr(os, "getuid") and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022):
            return
    except (OSError, RuntimeError):
        return
    _trim(folder, MAX_BYTES)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    STORES.append(Programs(folder))
    show = warnings.showwarning

    def mend(message: Warning | str, *details: Any, **more: Any) -> None:
        # JAX warns of a damaged entry and compiles again, but never replaces it.
        if "Error reading persistent compilation cache" in str(message):
            _trim(folder, 0)
        elif "persistent compilation cache" not in str(message):
            show(message, *details, **more)

    warnings.showwarning = mend


def _folder() -> Path | None:
    if (chosen := os.environ.get("JAIS_CACHE_DIR")) is not None:
        return Path(chosen) / "compiled" if chosen else None
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or ""
    if not os.path.isabs(base):
        base = str(Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"))
    return Path(base, "jais", "compiled")


def _trim(folder: Path, size: int) -> None:
    """Delete the oldest entries, until the rest fit in `size` bytes."""
    with contextlib.suppress(OSError):
        for entry in sorted(folder.glob("*-cache"), key=os.path.getmtime, reverse=True):
            size -= max(entry.stat().st_size, 1)
            if size < 0:
                entry.unlink()
