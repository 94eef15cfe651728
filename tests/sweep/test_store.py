"""The store of finished runs."""

import os
import random

from nfsolve.config.reader import Limits
from nfsolve.sweep.store import Store, is_settled


def test_pruning_keeps_the_last_other_solver_only(tmp_path):
    store = Store(tmp_path)
    for age, name in enumerate(["last", "older", "oldest"]):
        (tmp_path / "runs" / name).mkdir(parents=True)
        (tmp_path / "runs" / name / "a-b.journal").touch()
        os.utime(tmp_path / "runs" / name, (1000 - age,) * 2)
    store.prune()
    assert {path.name for path in (tmp_path / "runs").iterdir()} == {"last", store.folder.name}


def test_pruning_removes_dead_journals_and_no_settled_run(tmp_path):
    outcomes = [{"status": status} for status in ("ok", "blew-up", "killed")]
    outcomes += [{"status": "timeout", "limit": limit} for limit in (1, 10, 100)]
    draw = random.Random(0)
    keys = [f"run{number}" for number in range(30)]
    store = Store(tmp_path)
    for _ in range(60):
        journal = store.journal("batch")
        for key in draw.sample(keys, draw.choice([1, 2])):
            journal.append(key, draw.choice(outcomes))
    store.journal("torn").path.write_bytes(b"\n1234")

    def settled():
        return {
            key: record for key, record in store.read(keys).items() if is_settled(record, Limits(seconds=1))
        }

    before = settled()
    store.prune()
    assert settled() == before
    journals = store._journals()
    assert len(journals) < 55
    assert all({status for _, status, _ in journal} - {"killed"} for journal in journals)


def test_ids_are_followed_as_they_are_appended(tmp_path):
    store = Store(tmp_path)
    journal = store.journal("batch")
    sizes = {}
    for keys in (["a", "b"], [], ["c"]):
        for key in keys:
            journal.append(key, {"status": "failed", "reason": "two\n12345678 lines "})
        assert list(store.appended(sizes)) == keys


def test_a_journal_cut_or_altered_at_any_byte_yields_only_whole_records(tmp_path):
    store, records = Store(tmp_path), {key: {"status": "ok", "error": [[0.125, 3.5]]} for key in ("a", "b")}
    journal = store.journal("batch")
    for key, record in records.items():
        journal.append(key, record)
    whole = journal.path.read_bytes()
    assert store.read(records) == records
    for place in range(len(whole)):
        for damaged in (whole[:place], whole[:place] + b"%" + whole[place + 1 :]):
            journal.path.write_bytes(damaged)
            found = store.read(records)
            assert len(found) < 2
            assert all(record == records[key] for key, record in found.items())
