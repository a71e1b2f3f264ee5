"""Finished work is kept, unless it had problems or other code did it."""

from dataclasses import replace
from typing import NamedTuple

import pytest
from distributed import LocalCluster

from neuroprog import NeuroprogError
from neuroprog.runtime.code import code_of
from neuroprog.runtime.faults import fault_policy
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.store import json_codec, stored
from tests.faults.disk import failing_disk, on


class Sum(NamedTuple):
    value: float
    problems: tuple[str, ...] = ()


def kept(path, work, code=None, **options):
    return stored(path, code, lambda: work, json_codec("sum", Sum, **options)).value


def test_only_work_without_problems_is_kept(tmp_path):
    works = Sum(1, ("a record was lost",)), Sum(2), Sum(3)
    assert [kept(tmp_path / "work", work) for work in works] == [1, 2, 2]


def test_no_damaged_byte_changes_the_work(tmp_path):
    kept(path := tmp_path / "work", Sum(123.456))
    content = path.read_bytes()
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        assert kept(path, Sum(0)) in {123.456, 0}


@pytest.mark.parametrize("on_fault", ["stop", "skip_unreadable", "go_on"])
@pytest.mark.parametrize("is_costly", [False, True])
def test_work_that_cannot_be_read_is_redone_only_if_cheap(
    on_fault, is_costly, tmp_path, monkeypatch
):
    monkeypatch.setattr("neuroprog.runtime.faults.PAUSES_S", ())
    kept(tmp_path / "work", Sum(1))
    with failing_disk(tmp_path, on("work", operation="read")), fault_policy(on_fault):
        if is_costly or on_fault == "stop":
            with pytest.raises(OSError, match="work"):
                kept(tmp_path / "work", Sum(2), is_costly=is_costly)
        else:
            assert kept(tmp_path / "work", Sum(2)) == 2


def test_a_cluster_with_other_files_stores_nothing_and_stops(tmp_path, monkeypatch):
    elsewhere = replace(code_of([], []), files={"neuroprog.cli": "other"}, token="")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        monkeypatch.setenv("NEUROPROG_SCHEDULER", cluster.scheduler_address)
        with pytest.raises(NeuroprogError, match=r"neuroprog\.cli is not this program's"):
            list(run_jobs(lambda path: kept(path, Sum(1), elsewhere), [tmp_path / "work"]))
    assert not list(tmp_path.iterdir())
