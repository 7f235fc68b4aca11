"""A progress bar that costs nothing until it is shown."""

import sys
import time
from typing import Any

_PATIENCE_SECONDS = 2.0


class Progress:
    """A bar on standard error.

    `verbose=True` shows it at once and `False` never. `None` shows it in a terminal or a
    notebook, once the work has taken two seconds.
    """

    def __init__(self, description: str, verbose: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        wanted = watched if verbose is None else verbose
        delay = 0.0 if verbose else _PATIENCE_SECONDS
        self._due = time.monotonic() + delay if wanted else float("inf")
        self._description = description
        self._bar: Any = None

    def show(self, fraction: float, status: str = "") -> None:
        """Move the bar to a fraction of the whole."""
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(
                desc=self._description, total=1.0, leave=False, miniters=0, bar_format=layout
            )
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
