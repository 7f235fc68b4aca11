import json

import pytest

from mne_mip.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run mne-mip in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def result(command):
    """Run mne-mip --json, which must succeed, and return what it printed."""

    def run(*arguments):
        status, output, errors = command(*arguments, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run
