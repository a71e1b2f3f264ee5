"""The key of stored work changes with any edit, and a worker with other code does no work."""

import pytest

from tests.cohorts import ROOT, python

PROGRAM = """
import sys, mine
from neuroprog.runtime.code import code_of
print(code_of([mine.Mine], []).key)
"""
HEAD = "import dataclasses, enum, functools, importlib, logging, os, re, threading, types\n"
# The module's further lines, and what the class returns. LIMIT is edited, here and in limits.py.
IDIOMS = [
    ("import numpy\nquiet = numpy.vectorize(lambda x: x < LIMIT)", "quiet(1)"),
    ("box = types.SimpleNamespace(find=lambda: LIMIT)", "box.find()"),
    ("@functools.singledispatch\ndef f(x): ...\n@f.register\ndef _(x: int): return LIMIT", "f(1)"),
    ("@dataclasses.dataclass\nclass Box:\n    limit: int = LIMIT", "Box().limit"),
    ("class Box(enum.Enum):\n    LOW = LIMIT", "Box.LOW"),
    ("def f():\n    from limits import QUIET\n    return QUIET", "f()"),
    ("", "importlib.import_module('limits').QUIET"),
    ("import limits", "getattr(limits, 'QUIET')"),
    ("QUIET = float(os.environ['QUIET'])", "QUIET"),
    ("QUIET = {'a': [re.compile(open('quiet.txt').read())]}", "QUIET"),
]
NOTHING = "log, lock, names = logging.getLogger(), threading.Lock(), {'a', 'b', 'c'}  # LIMIT"


def write(folder, lines, result, limit):
    source = f"{HEAD}{lines}\nclass Mine:\n    def encode(self):\n        return {result}\n"
    files = {"mine.py": source, "limits.py": "QUIET = LIMIT", "quiet.txt": "LIMIT"}
    for name, text in files.items():
        (folder / name).write_text(text.replace("LIMIT", str(limit)))


def run(folder, program, limit=1):
    done = python("-B", "-c", program, cwd=folder, QUIET=str(limit), PYTHONPATH=str(ROOT))
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(("lines", "result"), [*IDIOMS, (NOTHING, "log, lock, names")])
def test_an_edit_in_any_idiom_changes_the_key_and_a_comment_does_not(lines, result, tmp_path):
    keys = []
    for limit in (15, 15, 900):
        write(tmp_path, lines, result, limit)
        keys += run(tmp_path, PROGRAM, limit)
    assert (keys[0] == keys[1], keys[1] == keys[2]) == (True, lines == NOTHING)


def test_what_runs_after_its_file_was_edited_gets_a_key_of_its_own(tmp_path):
    program = """
import importlib, pathlib, neuroprog, limits, mine
from neuroprog.runtime.code import code_of
print(code_of([mine.Mine], []).key)
pathlib.Path("limits.py").write_text("QUIET = 900")
print(code_of([mine.Mine], []).key)
importlib.reload(limits)
print(code_of([mine.Mine], []).key)
"""
    write(tmp_path, *IDIOMS[5], 15)
    keys = run(tmp_path, program) + run(tmp_path, program)[:1]
    assert len(set(keys)) == 4


WORKERS = """
import functools, os, pathlib, neuroprog, mine
from neuroprog.runtime import parallel
from neuroprog.runtime.code import code_of
def job(code, _):
    code.require_running()
    return f"{mine.Mine().encode()}:{os.getpid() == code.parent}"
parallel.cores = lambda: 2
CHANGE
print(*set(parallel.run_jobs(functools.partial(job, code), [1, 2], workers="processes")))
"""
CODE = "code = code_of([mine.Mine], [])"
EDIT = "(file := pathlib.Path('mine.py')).write_text(file.read_text().replace('15', '900'))"


@pytest.mark.parametrize(
    ("change", "expected"),
    [(CODE, "15:False"), (f"{CODE}; {EDIT}", "15:True"), (f"mine.QUIET = 7; {CODE}", "7:True")],
    ids=["nothing", "file", "value"],
)
def test_a_program_does_the_work_itself_if_its_workers_have_other_code(change, expected, tmp_path):
    write(tmp_path, "QUIET = LIMIT", "QUIET", 15)
    assert run(tmp_path, WORKERS.replace("CHANGE", change)) == [expected]
