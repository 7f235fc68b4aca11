from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mip.io.nwb import read
from mne_mip.io.options import FileOptions

pynwb = pytest.importorskip("pynwb")


@pytest.fixture
def signals(tmp_path, rng):
    def signals(axes, points):
        """A series of the last three electrodes, in reverse."""
        file = pynwb.NWBFile("made up", "test", datetime(2020, 1, 1, tzinfo=UTC))
        group = file.create_electrode_group("g", "g", "here", file.create_device(name="d"))
        for point in np.array(points, float):
            file.add_electrode(group=group, location="here", **dict(zip(axes, point, strict=True)))
        region = file.create_electrode_table_region([3, 2, 1], "used")
        data = rng.normal(size=(200, 3))
        file.add_acquisition(
            pynwb.ecephys.ElectricalSeries(name="raw", data=data, electrodes=region, rate=100.0)
        )
        with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
            io.write(file)
        return read(tmp_path / "a.nwb", FileOptions())

    return signals


def test_positions_are_turned_and_in_metres(signals):
    points = [[1, 1, 1], [8000, 1000, 7500], [np.nan] * 3, [3000, 2000, -400]]
    expected = [[-0.0004, -0.003, -0.002], [np.nan] * 3, [0.0075, -0.008, -0.001]]
    assert_allclose(signals("xyz", points).channels.positions, expected)


@pytest.mark.parametrize(
    ("axes", "point", "is_noted"),
    [
        ("", [], False),
        ("xy", [900, 900], False),
        ("xyz", [0, 0, 0], False),
        ("xyz", [-62, 9, 31], True),
    ],
)
def test_no_positions_are_made_up(signals, axes, point, is_noted):
    result = signals(axes, [point] * 4)
    assert np.isnan(result.channels.positions).all()
    assert any("micrometres" in note.text for note in result.origin.notes) == is_noted
