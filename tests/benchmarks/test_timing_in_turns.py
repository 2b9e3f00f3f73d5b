import subprocess
import sys
from itertools import groupby

import pytest

from bench.turns import END, Runner, in_turns

WRITER = """
import sys, time
for _ in range(100):
    open('log', 'a').write(sys.argv[1])
    time.sleep(0.005)
open(sys.argv[1], 'w')
"""


def test_commands_take_turns_and_each_reaches_its_end(tmp_path):
    runners = [Runner([sys.executable, "-c", WRITER, name], tmp_path, 0.2, {"file": tmp_path / name}) for name in "ab"]
    for reached in in_turns(runners):
        assert 0 < reached["file"] <= reached[END]
    log = (tmp_path / "log").read_text()
    assert sorted(log) == ["a"] * 100 + ["b"] * 100
    assert 2 < len(list(groupby(log))) < 100


def test_a_command_beside_another_runs_in_its_turns(tmp_path):
    writer = [sys.executable, "-c", WRITER]
    in_turns([Runner([*writer, "a"], tmp_path, 60, beside=[*writer, "b"]), Runner([*writer, "c"], tmp_path, 60)])
    early, _, late = (tmp_path / "log").read_text().partition("c")
    assert set(early) == {"a", "b"} and set(late) == {"c"}


def test_a_command_that_fails_gives_no_time(tmp_path):
    with pytest.raises(subprocess.CalledProcessError):
        in_turns([Runner([sys.executable, "-c", "raise SystemExit(3)"], tmp_path, 1)])


def test_a_command_whose_neighbour_failed_gives_no_time(tmp_path):
    """It had the machine to itself."""
    waiting, failing = ([sys.executable, "-c", code] for code in ("import time; time.sleep(30)", "raise SystemExit(3)"))
    with pytest.raises(subprocess.CalledProcessError, match="status 3"):
        in_turns([Runner(waiting, tmp_path, 0.2, beside=failing)])
