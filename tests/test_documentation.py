"""The examples, and the code in the README and the manual, all run."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from recordings import data_path

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    "confidence.py": "p=0.005",
    "cores.py": "Main complex",
    "decoding_pipeline.py": "Accuracy",
    "alpha_band.py": "8 to 13 Hz",
    "three_questions.py": "56 channels in 3 groups",
    "many_subjects.py": "chance_loss",
    "seizure.py": "SlidingResult",
    "spike_assemblies.py": "XOR, discrete model: 1.000 bits",
    "study_1_time.py": "three searches agree",
    "study_2_blocks.py": "200 seeds of 200",
    "study_3_lattice.py": "delta 0.00: P = 1.000",
}


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_of(page)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_listed():
    assert {path.name for path in ROOT.glob("examples/*.py")} == {*EXAMPLES, "textbook.py"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, monkeypatch, capsys):
    path = str(ROOT / "examples" / name)
    if name == "many_subjects.py":  # its workers import the main module
        output = subprocess.run(
            [sys.executable, path], capture_output=True, text=True, check=True
        ).stdout
    else:
        monkeypatch.setattr(sys, "argv", [path, "--quick"] if "study" in name else [path])
        runpy.run_path(path, run_name="__main__")
        output = capsys.readouterr().out
    assert EXAMPLES[name] in output


def test_the_seizure_example_on_the_real_ecog(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["seizure.py", str(data_path("ecog76_sz3_ict.mat").parent)])
    runpy.run_path(str(ROOT / "examples" / "seizure.py"), run_name="__main__")
    assert "76 channels" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    """A page's blocks run in order, and each line that it shows as output is really printed."""
    for name in set(re.findall(r"S00\dR0\d\.edf", "".join(code_of(page)))):
        Path(name).symlink_to(data_path(name))
    exec("\n".join(code_of(page)), {})
    printed = capsys.readouterr().out
    shown = re.findall(r"^```\n\n```text\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    assert [line for line in "".join(shown).splitlines() if line not in printed] == []
