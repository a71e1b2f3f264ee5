import threading

import pytest

from neuroprog.runtime.files import replacing, write_csv
from neuroprog.runtime.parallel import cores, map_in_threads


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
    monkeypatch.setattr("neuroprog.runtime.parallel._granted_cores", lambda: 16)
    for value, expected in (("3", 3), ("64", 16), ("", 16), ("4,2", 16)):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert cores() == expected
