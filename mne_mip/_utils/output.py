"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_free(path: Path, overwrite: bool, flag: str = "overwrite=True") -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another place, or pass {flag}.")


@contextmanager
def atomic(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name with the same suffix, which becomes `path` if all goes well."""
    path = Path(path)
    check_free(path, overwrite)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        check_free(path, overwrite)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
