"""A kernel runs whatever the state of Numba's cache."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from mne_mip._utils.jit import kernel


def doubled(x):
    return 2 * x


def comes_from_disk():
    compiled = kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture(autouse=True)
def _an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("content", [b"", b"no pickle"])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_mended(tmp_path, pattern, content):
    assert not comes_from_disk()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(content)
    assert not comes_from_disk()
    assert comes_from_disk()


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk(monkeypatch, step):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, step, fail)
    assert not comes_from_disk()
    assert not comes_from_disk()
