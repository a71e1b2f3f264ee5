import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from neuroprog.runtime.files import replacing, write_csv
from neuroprog.runtime.messages import Problem, report
from neuroprog.runtime.terminal import showing_messages
from neuroprog.runtime.threads import cores, map_in_threads


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def write_half():
        with replacing(path) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_text_stays_text_in_a_table(tmp_path):
    write_csv(tmp_path / "t.csv", ["a"], [["=1+1", " @x", "-A", "\x1b[1m", -1.5, float("nan")]])
    assert (tmp_path / "t.csv").read_text() == "a\n'=1+1,' @x,'-A,\\x1b[1m,-1.5,\n"


def test_threads_keep_the_order_and_do_not_nest(monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.parallel.cores", lambda: 4)

    def job(number):
        inner = set(map_in_threads(lambda _: threading.get_ident(), range(5)))
        return number, inner == {threading.get_ident()}

    assert list(map_in_threads(job, range(30))) == [(number, True) for number in range(30)]


def test_omp_num_threads_limits_the_cores(monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.threads._granted_cores", lambda: 16)
    for value, expected in (("3", 3), ("64", 16), ("", 16), ("4,2", 16)):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert cores() == expected


def test_of_many_warnings_of_a_kind_a_few_are_printed_and_the_rest_counted(capsys):
    with showing_messages():
        for number in range(200):
            header = f"{number:04}_001_004_EEG.hea"
            report(
                [Problem(Path(header).with_suffix(".mat"), f"is absent, though {header} names it")]
            )
            report([Problem(Path(f"{number}.edf"), "holds no samples")] * (number < 8))
        report([Problem(Path("0001.txt"), "is empty")])
    said = capsys.readouterr().err
    assert [said.count(f": {cause}") for cause in ("is absent", "holds no", "is empty")] == [
        5,
        8,
        1,
    ]
    assert "195 more like 'is absent" in said
    assert "`neuroprog check` lists them all" in said


WORKERS = """
import os
from neuroprog.runtime.parallel import run_jobs
print(*set(run_jobs(lambda _: os.getpid(), range(8), workers="processes")), flush=True)
os.kill(os.getpid(), 9)
"""


@pytest.mark.skipif(os.name != "posix" or os.cpu_count() < 2, reason="needs orphans and two cores")
def test_workers_end_with_a_killed_command():
    # The pipes stay open for as long as any worker lives, and idle ones would for five minutes.
    command, variables = [sys.executable, "-c", WORKERS], os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run(command, env=variables, capture_output=True, timeout=120)
    assert (done.returncode, bool(done.stdout.split())) == (-9, True)
