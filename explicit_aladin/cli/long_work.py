"""What `run` and `precompute` share: the options for a Dask cluster, and advice on resuming."""

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from explicit_aladin.base.work_folder import WorkFolder
from explicit_aladin.cluster import connect
from mpqp.base.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `connected` reads. Their names are those of Dask's own commands."""
    group = parser.add_argument_group("Dask cluster")
    group.add_argument("--scheduler", metavar="ADDRESS", help="work on this scheduler's workers")
    group.add_argument("--tls-ca-file", metavar="FILE", help="the authority's certificate")
    group.add_argument("--tls-cert", metavar="FILE", help="this client's certificate")
    group.add_argument("--tls-key", metavar="FILE", help="this client's private key")


def connected(args: argparse.Namespace) -> AbstractContextManager["Client | None"]:
    """Return the connection that a command's options ask for, if they do."""
    files = {name: getattr(args, name) for name in ("tls_ca_file", "tls_cert", "tls_key")}
    if args.scheduler is None:
        if any(files.values()):
            raise InputError("the TLS options need --scheduler")
        return nullcontext()
    # A command reports a failure in one message, where Dask would log its tracebacks as well.
    logging.disable(logging.CRITICAL)
    return connect(args.scheduler, **files)


@contextmanager
def resumable(work: WorkFolder, resume: bool, notes: Iterable[str]) -> Iterator[None]:
    """Print the notes, warn if earlier work will be lost, and say after a failure how to go on."""
    if work.has_work and not resume:
        notes = [*notes, f"without --resume, the unfinished {work.title} starts afresh"]
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    try:
        yield
    except (OSError, KeyboardInterrupt) as error:
        if work.has_work:
            error.add_note("To go on from the last checkpoint, repeat the command with --resume.")
        raise
