"""Connects to a Dask scheduler, with TLS if that is asked for."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

if TYPE_CHECKING:
    from distributed import Client, Security

# Dask's own 30 s suit a cluster that is starting up, and not someone who mistyped an address.
_CONNECT_SECONDS = 5


@contextmanager
def connect(
    address: str,
    *,
    tls_ca_file: PathLike | None = None,
    tls_cert: PathLike | None = None,
    tls_key: PathLike | None = None,
) -> Iterator["Client"]:
    """Yield a Dask client that talks to the workers directly, and close it afterwards.

    TLS settings that are not given come from Dask's configuration. A scheduler that does not
    answer within five seconds raises ConnectionError.
    """
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install the 'dask' extra, or `pip install distributed`"
        ) from None
    # Without an address Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler's address must be like tcp://host:8786, not {address!r}")
    security = _security(address, tls_ca_file, tls_cert, tls_key)
    direct = dask.config.get("distributed.client.direct-to-workers", None) is not False
    options = {"security": security, "direct_to_workers": direct, "set_as_default": False}
    try:
        client = _in_time(lambda: Client(address, timeout=_CONNECT_SECONDS, **options))
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use the scheduler's address {address}: {error}") from None
    except OSError as error:
        # A timeout has no message of its own.
        cause = str(error.__cause__ or error) or "it does not answer"
        raise ConnectionError(f"cannot reach the Dask scheduler at {address}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=1)


def _in_time(start: Callable[[], "Client"]) -> "Client":
    """Dask's timeout leaves out the handshake, so a port that never answers would hang it."""
    outcome: Future[Client] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(start())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], _CONNECT_SECONDS + 1).done:
        outcome.add_done_callback(lambda late: late.exception() or late.result().close())
        raise TimeoutError
    return outcome.result()


def _security(
    address: str, ca_file: PathLike | None, cert: PathLike | None, key: PathLike | None
) -> "Security":
    from distributed import Security

    files = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    given = {name: as_path(name, path) for name, path in files.items() if path is not None}
    for path in given.values():
        if not path.is_file():
            raise InputError(f"{path}: no such file")
    if given and "://" in address and not address.startswith(("tls://", "wss://")):
        raise InputError(f"TLS files were given, so the address must start with tls://: {address}")
    security = Security(**{name: str(path) for name, path in given.items()})
    if (given or address.startswith("tls://")) and not (
        security.tls_ca_file and security.tls_client_cert
    ):
        raise InputError(
            "TLS needs the authority's certificate and one of your own (--tls-ca-file, --tls-cert "
            "and --tls-key), or distributed.comm.tls in Dask's configuration"
        )
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"the TLS files are not PEM certificates with their key: {error}"
        ) from None
    return security
