"""The tutorial's own commands and files do what its text says, and so does the battery example."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from explicit_aladin.cli import main

ROOT = Path(__file__).parents[1]


def follow(page, monkeypatch):
    """Do what each block of the page tells its reader to do."""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            Path("scenario.toml").write_text(block, "utf-8")
        elif language == "diff":
            text, lines = Path("scenario.toml").read_text("utf-8"), block.splitlines(keepends=True)
            assert text.count(lines[0][1:]) == 1
            edited = text.replace(lines[0][1:], "".join(line[1:] for line in lines))
            Path("scenario.toml").write_text(edited, "utf-8")
        elif language == "sh":
            for program, *words in map(shlex.split, block.replace("\\\n", "").splitlines()):
                if program == "cd":
                    monkeypatch.chdir(*words)
                elif program == "python":
                    monkeypatch.setattr(sys, "argv", words)
                    runpy.run_path(str(ROOT / words[0]), run_name="__main__")
                else:
                    assert (program, main(words)) == ("explicit-aladin", 0)


def test_the_tutorial_leads_from_logged_data_to_limits_that_hold(tmp_path, monkeypatch, capsys):
    pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    follow(page, monkeypatch)
    log, checked = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert Path("log.csv").read_text("cp1252").startswith(log)
    assert checked in capsys.readouterr().out
    exact, noisy, margin = (
        json.loads(Path(run, "summary.json").read_text("utf-8"))
        for run in ("results", "noisy", "margin")
    )
    assert all(limit["steps_outside_uncoordinated"] for limit in exact["limits"])
    assert exact["steps_outside_limits"] == exact["steps_unconverged"] == 0
    assert exact["ac_check"]["error_max"] < 1e-3
    assert noisy["voltage_min"] < 0.96 - 1e-4
    assert margin["voltage_min"] >= 0.96
    assert margin["steps_outside_limits"] == 0 < margin["discomfort_kh"]
    assert "end of the street" in Path("results/report.html").read_text("utf-8")
