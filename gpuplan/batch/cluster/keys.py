"""TLS for Dask, which runs the code of whoever it lets in."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Security

from gpuplan.config import Certificates
from gpuplan.core.errors import InputError
from gpuplan.formats.drafts import scratch_folder, writing_to
from gpuplan.formats.files import require_file

log = logging.getLogger(__name__)


def fresh_keys() -> Any:
    """In memory, for one command."""
    try:
        return Security.temporary()
    except ImportError:
        raise InputError("cluster: cryptography is not installed; install gpuplan's cluster extra") from None


@contextmanager
def keys_on_disk(parent: Path) -> Iterator[Any]:
    """Fresh ones where workers on other nodes can read them, if they are their owner's."""
    fresh = fresh_keys()
    with scratch_folder(parent, is_private=True) as folder:
        cert, key = folder / "cert.pem", folder / "key.pem"
        with writing_to(parent):
            for path, text in ((cert, fresh.tls_ca_file), (key, fresh.tls_worker_key)):
                path.touch(0o600)
                path.write_text(text)
        yield _security(cert, cert, key, ("client", "scheduler", "worker"))


def users_keys(given: Certificates) -> Any:
    for path in filter(None, (given.ca_file, given.cert, given.key)):
        require_file(path)
    return _security(given.ca_file, given.cert, given.key, ("client",))


def warn_of_no_keys() -> None:
    log.warning("cluster: security is off, so whoever reaches Dask's ports can run code as you")


def _security(ca_file: Path, cert: Path, key: Path | None, roles: tuple[str, ...]) -> Any:
    files = {
        f"tls_{role}_{part}": path and str(path)
        for role in roles
        for part, path in (("cert", cert), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=str(ca_file), **files)
