"""The command's options for reading a file."""

from typing import Any


class FileOptions:
    """The options that the user gave. It notes which are read, so that none is lost in silence."""

    def __init__(self, **options: Any) -> None:
        self._given = {name: value for name, value in options.items() if value is not None}
        self._read: set[str] = set()

    def get(self, name: str, default: Any = None) -> Any:
        self._read.add(name)
        return self._given.get(name, default)

    def among(self, *names: str) -> dict[str, Any]:
        """Those of some options that were given."""
        return {name: self.get(name) for name in names if name in self._given}

    def unread(self) -> list[str]:
        return [name for name in self._given if name not in self._read]
