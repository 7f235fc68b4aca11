"""MNE's log level is left as it was."""

import logging
from concurrent.futures import ThreadPoolExecutor

import mne

from mne_mip import read_recording
from mne_mip._utils.logs import log_level
from mne_mip.datasets import make_eeg

LOGGER = logging.getLogger("mne")


def test_uses_may_end_in_the_order_in_which_they_began():
    early = log_level(logging.ERROR)
    late = log_level(logging.WARNING)
    with mne.use_log_level("info"):
        early.__enter__()
        late.__enter__()
        assert LOGGER.level == logging.ERROR
        early.__exit__(None, None, None)
        assert LOGGER.level == logging.WARNING
        late.__exit__(None, None, None)
        assert LOGGER.level == logging.INFO


def test_reading_and_simulating_in_threads(raw, tmp_path):
    raw.save(tmp_path / "a_raw.fif")

    def work(_):
        make_eeg(duration=1)
        read_recording(tmp_path / "a_raw.fif").get_data()

    with mne.use_log_level("info"), ThreadPoolExecutor(3) as threads:
        for _ in range(4):
            list(threads.map(work, range(3)))
            assert LOGGER.level == logging.INFO
