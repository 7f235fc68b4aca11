"""Small files in the vendors' own layouts, read through Neo."""

import json
import struct
from pathlib import Path

import neo
import numpy as np
import pytest
from neo.rawio import plexonrawio

from mne_mip import from_neo, read_recording

from recordings import add_companions

# Neo leaves some of its files open.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_neuralynx(name, wires, records, **fields):
    fields |= {
        "FileVersion": 3.4,
        "TimeCreated": "2020/01/01 10:00:00",
        "TimeClosed": "2020/01/01 10:01:00",
        "ApplicationName": 'Cheetah "6.3.2 "',
        "AcquisitionSystem": "AcqSystem1 DigitalLynxSX",
        "AcqEntName": Path(name).stem,
        "NumADChannels": len(wires),
        "ADChannel": " ".join(map(str, wires)),
        "ADBitVolts": " ".join(["0.000001"] * len(wires)),
        "InputRange": " ".join(["1000"] * len(wires)),
        "InputInverted": False,
    }
    lines = ["######## Neuralynx Data File Header", *(f"-{k} {v}" for k, v in fields.items())]
    Path(name).write_bytes("\r\n".join(lines).encode().ljust(16384, b"\0") + b"".join(records))


def test_a_gap_in_neuralynx_timestamps(rng):
    values = rng.integers(-999, 999, (2, 4, 512)).astype("<i2")
    stamps = 256_000 * np.arange(4) + [0, 0, 5000, 5000]
    for wire, own in enumerate(values):
        records = (
            struct.pack("<QIII", stamp, wire, 2000, 512) + record.tobytes()
            for stamp, record in zip(stamps, own, strict=True)
        )
        write_neuralynx(f"CSC{wire}.ncs", [wire], records, FileType="NCS", SamplingFrequency=2000)
    assert read_recording(".").get_data() == pytest.approx(values.reshape(2, -1).T)


def write_channel(name, wire, values, rate, stamps):
    records = (
        struct.pack("<QIII", stamp, wire, rate, 512) + record.tobytes()
        for stamp, record in zip(stamps, values.reshape(-1, 512), strict=True)
    )
    write_neuralynx(f"{name}.ncs", [wire], records, FileType="NCS", SamplingFrequency=rate)


@pytest.mark.parametrize("pause", [0, 10**6])
def test_one_of_two_neuralynx_streams_is_read(rng, pause):
    """With a pause in only one stream, Neo refuses to open both."""
    macro = rng.integers(-999, 999, (3, 2048)).astype("<i2")
    micro = rng.integers(-999, 999, (2, 8192)).astype("<i2")
    for wire, values in enumerate(macro):
        write_channel(f"M{wire}", wire, values, 2000, 256_000 * np.arange(4))
    for wire, values in enumerate(micro):
        stamps = 64_000 * np.arange(16) + pause * (np.arange(16) > 4)
        write_channel(f"A{wire}", 3 + wire, values, 8000, stamps)
    with pytest.warns(UserWarning, match="other sampling rate: A0, A1.*`picks`"):
        assert read_recording(".").get_data() == pytest.approx(macro.T)
    with pytest.warns(UserWarning, match="other sampling rate"):
        assert read_recording(".", exclude=["M1", "A0"]).ch_names == ["M0", "M2"]
    chosen = read_recording(".", picks=["A0", "A1"])
    assert (chosen.ch_names, chosen.sfreq, chosen.n_samples) == (["A0", "A1"], 8000, 8192)


def test_the_companions_of_macos_are_hidden_from_neo(rng):
    values = rng.integers(-999, 999, (2, 2, 1024)).astype(">i2")
    header = "header.sampleRate = 1000;\nheader.bitVolts = 1;\nheader.version = 0.4;\n"
    header += "header.date_created = '1-Jan-2020 100000';\n"
    for index, own in enumerate(values, start=1):
        fields = f"{header}header.channel = 'CH{index}';"
        records = (
            struct.pack("<qHH", 1024 * n, 1024, 0) + record.tobytes() + bytes(10)
            for n, record in enumerate(own)
        )
        content = fields.encode().ljust(1024) + b"".join(records)
        Path(f"100_CH{index}.continuous").write_bytes(content)
    add_companions(Path())
    assert read_recording(".").get_data() == pytest.approx(values.reshape(2, -1).T)


def test_a_tetrode_unit_counts_once(rng):
    for tetrode in range(2):
        stamps = np.sort(rng.integers(0, 10**7, 300))
        records = (struct.pack("<QII288x", t, tetrode, 1 + n % 2) for n, t in enumerate(stamps))
        wires = range(4 * tetrode, 4 * tetrode + 4)
        fields = {"FileType": "Spike", "SamplingFrequency": 32000, "WaveformLength": 32}
        write_neuralynx(f"TT{tetrode}.ntt", wires, records, **fields)
    recording = read_recording(".", bin_size=0.05)
    assert recording.ch_names == ["chTT0#0#1", "chTT0#0#2", "chTT1#4#1", "chTT1#4#2"]
    assert list(recording.excluded.values()) == ["a copy of another unit"] * 12


def test_the_waveforms_of_a_unit_are_no_second_unit(rng):
    names = ["a", "a_wf", "a_template", "b_wf"]
    trains = [neo.SpikeTrain(np.sort(rng.random(200)) * 9, 9, "s", name=name) for name in names]
    assert from_neo(trains, 0.05).ch_names == ["a", "b_wf"]


def test_plexon_units_keep_their_numbers_and_show_no_progress_bar(rng, capsys):
    header = np.zeros(1, plexonrawio.GlobalHeader)
    for field in ("Year", "Month", "Day", "BitsPerSpikeSample", "SpikePreAmpGain"):
        header[field] = 1
    header["Version"], header["NumDSPChannels"], header["NumPointsWave"] = 106, 2, 8
    header["ADFrequency"], header["WaveformFreq"], header["LastTimestamp"] = 40000, 40000, 400_000
    wires = np.zeros(2, plexonrawio.DspChannelHeader)
    wires["Name"], wires["Channel"], wires["Gain"] = [b"sig001", b"sig002"], [1, 2], 1
    units, ticks = [(1, 1), (1, 3), (2, 1)], np.sort(rng.integers(0, 400_000, 600))
    spikes = (struct.pack("<HHI4H16x", 1, 0, t, *units[n % 3], 1, 8) for n, t in enumerate(ticks))
    Path("a.plx").write_bytes(header.tobytes() + wires.tobytes() + b"".join(spikes))
    assert read_recording("a.plx", bin_size=0.05).ch_names == ["sig001#1", "sig001#3", "sig002"]
    assert capsys.readouterr().err == ""


def test_a_pl2_file_downloads_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    downloads = []
    monkeypatch.setattr(
        "neo.rawio.plexon2rawio.plexon2rawio.urlopen", lambda **url: downloads.append(url)
    )
    Path("a.pl2").write_bytes(b"0")
    with pytest.raises(ValueError, match=r"never downloaded.*save it as .*PL2FileReader"):
        read_recording("a.pl2")
    assert (downloads, [path.name for path in tmp_path.iterdir()]) == ([], ["a.pl2"])


def test_the_analog_inputs_of_open_ephys_are_left_out(rng):
    names = ["CH1", "CH2", "CH3", "AUX1", "ADC1", "ADC2"]
    stream = Path("Record Node 101/experiment1/recording1/continuous/Board")
    stream.mkdir(parents=True)
    rng.integers(-999, 999, (600, 6)).astype("<i2").tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(600))
    channels = [{"channel_name": name, "bit_volts": 0.195, "units": "uV"} for name in names]
    board = {"folder_name": "Board/", "sample_rate": 3e4, "num_channels": 6, "channels": channels}
    structure = {"GUI version": "0.6.7", "continuous": [board], "events": [], "spikes": []}
    (stream.parents[1] / "structure.oebin").write_text(json.dumps(structure))
    with pytest.warns(UserWarning, match="no brain signal: AUX1, ADC1, ADC2"):
        assert read_recording(".").ch_names == names[:3]
    assert read_recording(".", picks=["CH1", "ADC2"]).ch_names == ["CH1", "ADC2"]
    assert read_recording(".", picks="all").ch_names == names
    with pytest.raises(ValueError, match=r"Give the folder: .*recording1$"):
        read_recording(stream / "continuous.dat")
