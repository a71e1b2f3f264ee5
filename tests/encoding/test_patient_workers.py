"""A long patient is predicted from hours that worker processes encode."""

import errno
from concurrent.futures import ThreadPoolExecutor

import pytest

import neuroprog
from neuroprog.runtime import parallel
from neuroprog.runtime.errors import WorkerLostError
from tests.cohorts import planted_cohort


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), 6, hours=(5, 20, 30))


@pytest.fixture(scope="module")
def model(data, tmp_path_factory):
    changes = {"validation.folds": 0, "fallback.trees.rounds": 2}
    return neuroprog.train(data, tmp_path_factory.mktemp("model"), "ensemble_cpu:quick", changes)


@pytest.fixture(scope="module")
def in_threads(model, data):
    return model.predict(data, "0001")


@pytest.fixture
def sent(in_threads, monkeypatch):
    """Every patient counts as long. It lists the hours that went to processes."""
    hours, original = [], parallel._map_in_processes
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(parallel, "PROCESSES_FROM_WHOLE_HOURS", 0)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr(
        parallel, "_map_in_processes", lambda job, own: hours.extend(own) or original(job, own)
    )
    return hours


def test_processes_give_what_threads_give(model, data, in_threads, sent):
    assert model.predict(data, "0001") == in_threads
    assert [hour.index for hour, _ in sent] == [5, 20, 30]


def test_a_caller_who_has_divided_the_work_gets_no_processes(model, data, in_threads, sent):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(model.predict, data, "0001").result() == in_threads
    assert sent == []


def test_the_features_outlive_lost_workers_too(data, sent, monkeypatch):
    def lost_at_once(job, hours):
        raise WorkerLostError("killed")
        yield

    monkeypatch.setattr(parallel, "_map_in_processes", lost_at_once)
    assert len(neuroprog.extract_features(data, on_fault="go_on")) == 18
    with pytest.raises(WorkerLostError):
        neuroprog.extract_features(data)


def test_the_feature_table_gets_processes_from_any_thread(data, sent):
    with ThreadPoolExecutor(1) as pool:
        table = pool.submit(neuroprog.extract_features, data).result()
    assert len(sent) == len(table) == 6 * 3


def test_lost_workers_cost_no_hour(model, data, in_threads, sent, monkeypatch, caplog):
    def lost_after_one(job, hours):
        yield job(hours[0])
        raise WorkerLostError("killed")

    monkeypatch.setattr(parallel, "_map_in_processes", lost_after_one)
    assert model.predict(data, "0001", on_fault="go_on") == in_threads
    assert "the workers are lost" in caplog.text
    with pytest.raises(WorkerLostError):
        model.predict(data, "0001")


def test_threads_stand_in_where_no_process_starts(
    model, data, in_threads, sent, monkeypatch, caplog
):
    def forbidden(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr("joblib._parallel_backends.get_memmapping_executor", forbidden)
    assert model.predict(data, "0001", on_fault="stop") == in_threads
    assert "processes cannot be started" in caplog.text
