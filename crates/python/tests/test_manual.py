import doctest
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[3] / "docs"


def test_the_examples_print_what_the_manual_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in ["getting-started.md", "python.md"]:
        outcome = doctest.testfile(str(MANUAL / page), module_relative=False, encoding="utf-8")
        assert outcome.attempted > 0 and outcome.failed == 0, page
