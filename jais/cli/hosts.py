"""Joining a job of several processes, each of which runs the same command on the same file."""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import jax
import numpy as np
import typer

from jais.io.messages import InputError, JobError

_PANEL = "Several hosts"
_JOIN_SECONDS = 300
_HEARTBEAT_SECONDS = 30

Coordinator = Annotated[
    str | None, typer.Option(help="Where process 0 listens.", metavar="HOST:PORT", rich_help_panel=_PANEL)
]
NumProcesses = Annotated[int | None, typer.Option(help="In the whole job.", min=1, rich_help_panel=_PANEL)]
ProcessId = Annotated[
    int | None, typer.Option(help="From 0. Process 0 writes the output.", min=0, rich_help_panel=_PANEL)
]


@dataclass(frozen=True)
class Job:
    """This process's place. Without a coordinator it is alone."""

    coordinator: str | None
    size: int | None
    number: int | None

    def __post_init__(self) -> None:
        given = [part is not None for part in (self.coordinator, self.size, self.number)]
        if any(given) and not all(given):
            raise InputError("--coordinator, --num-processes and --process-id go together")
        if self.coordinator is not None:
            host, _, port = self.coordinator.rpartition(":")
            if not (host and port.isdecimal() and 0 < int(port) < 2**16):
                raise InputError(f"--coordinator takes HOST:PORT, got {self.coordinator}")
            if (self.number or 0) >= (self.size or 0):
                raise InputError("--process-id must be less than --num-processes")

    @property
    def alone(self) -> bool:
        return self.coordinator is None

    @property
    def leads(self) -> bool:
        return not self.number

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Enter before JAX computes anything."""
        if self.alone:
            yield
            return
        # Gloo prints to standard output, where the prices may go.
        saved = os.dup(1)
        sys.stdout.flush()
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        try:
            with open(saved, "w", closefd=False) as stream, contextlib.redirect_stdout(stream):
                # The defaults would listen on every interface, and ask a cloud's metadata service.
                jax.distributed.initialize(
                    self.coordinator,
                    self.size,
                    self.number,
                    cluster_detection_method="deactivate",
                    initialization_timeout=_JOIN_SECONDS,
                    heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
                    coordinator_bind_address=self.coordinator,
                )
                yield
            jax.distributed.shutdown()
        except jax.errors.JaxRuntimeError as error:
            raise JobError(f"another process of the job failed: {str(error).splitlines()[0]}") from error

    def check_same(self, work: Any, settings: object) -> None:
        """Each process prices its own share of the rows, so a stale copy of the file would mix two results."""
        if self.alone:
            return
        from jax.experimental.multihost_utils import process_allgather

        # A function's address differs between processes.
        digest = hashlib.sha256(re.sub(r" at 0x\w+", "", repr((jax.tree.structure(work), settings))).encode())
        for leaf in jax.tree.leaves(work):
            digest.update(np.asarray(leaf).tobytes())
        digests = process_allgather(np.frombuffer(digest.digest(), np.uint32))
        if (digests != digests[0]).any():
            raise InputError("the processes of the job were given different files or flags")
