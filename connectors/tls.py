"""TLS for the connections to the broker and to stations."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from config.errors import InputError, Problem
from config.tls import TlsSettings


def tls_context(settings: TlsSettings, table: str) -> ssl.SSLContext | None:
    """Always verifies the other end's certificate and name. Raises InputError for a file that cannot be used."""
    if not settings.uses_tls:
        return None
    with _blaming(settings.ca_file, f"{table}.ca_file", "holds no certificate in PEM form"):
        context = ssl.create_default_context(cafile=settings.ca_file)
    if settings.key_file:
        with _blaming(settings.key_file, f"{table}.key_file"):
            settings.key_file.open("rb").close()  # OpenSSL would not say which of the two files is missing
    if settings.cert_file:
        with _blaming(
            settings.cert_file, f"{table}.cert_file", "needs a PEM certificate with its own, unencrypted key"
        ):
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never prompt
    return context


@contextmanager
def _blaming(path: Path | None, setting: str, wrong_content: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = wrong_content if isinstance(error, ssl.SSLError) else f"cannot be read: {error.strerror}"
        raise InputError(Problem(str(path), cause, field=setting)) from None
