"""Looking into folders. macOS leaves a hidden `._NAME` beside each file on a foreign drive."""

import glob
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def visible(folder: Path, pattern: str) -> Iterator[Path]:
    """Like `Path.glob`, but hidden names do not match, as in a shell."""
    return (folder / name for name in glob.iglob(pattern, root_dir=folder))


@contextmanager
def without_companions(path: Path) -> Iterator[Path]:
    """For a reader that lists a folder itself: links to all in it but macOS's `._` files."""
    if not path.is_dir() or not any(path.rglob("._*")):
        yield path
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        source = path.resolve()
        mirror = Path(name, source.name)
        try:
            for file in glob.iglob("**", root_dir=source, recursive=True):
                if (source / file).is_file():
                    (mirror / file).parent.mkdir(parents=True, exist_ok=True)
                    (mirror / file).symlink_to(source / file)
        except OSError:  # Windows may allow no links
            mirror = path
        yield mirror
