"""Uploads in the background, to an in-memory store whose writes can be held up."""

import json
import threading
import uuid

import pytest

from distcov.errors import RunError
from distcov.files import write_atomically
from distcov.storage.folder import hold
from distcov.storage.locations import writing
from distcov.storage.object_store import LEASE, ObjectStore
from tests.loopback import wait_until

INDEX = "checkpoint/index.json"


class Watched:
    """Records each write, and the store's content after each change. `gate` holds up writes."""

    def __init__(self, monkeypatch):
        self.uri = f"memory://{uuid.uuid4().hex}/run"
        self.objects, self.states, self.written, self.waiting = {}, [], [], []
        self.failing = set()
        self.gate = threading.Event()
        write, delete, lock = ObjectStore.write, ObjectStore.delete, threading.Lock()

        def watched_write(store, name, content):
            if name != LEASE:
                self.waiting.append(name)
                assert self.gate.wait(30), "the learner waited for an upload"
                if name in self.failing:
                    raise OSError("the network is down")
                with lock:
                    self.written.append(name)
                    self.objects[name] = content
                    self.states.append(dict(self.objects))
            write(store, name, content)

        def watched_delete(store, name):
            delete(store, name)
            self.objects.pop(name, None)
            self.states.append(dict(self.objects))

        monkeypatch.setattr(ObjectStore, "write", watched_write)
        monkeypatch.setattr(ObjectStore, "delete", watched_delete)

    def assert_always_resumable(self):
        for state in self.states:
            for piece in json.loads(state.get(INDEX, "[]")):
                assert state[f"experience/{piece}"] == piece.encode()


@pytest.fixture
def store(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # where a folder goes that could not be uploaded
    return Watched(monkeypatch)


def save_round(folder, pieces):
    """Write as a run does: new pieces, a row of metrics, the index, and then deletions."""
    for name in ("experience", "checkpoint"):
        (folder / name).mkdir(exist_ok=True)
    for piece in pieces:
        if not (folder / "experience" / piece).exists():
            write_atomically(folder / "experience" / piece, piece)
    with (folder / "metrics.jsonl").open("a") as metrics:
        metrics.write("{}\n")
    write_atomically(folder / INDEX, json.dumps(list(pieces)))
    for path in (folder / "experience").iterdir():
        if path.name not in pieces:
            path.unlink()


def test_the_learner_goes_on_and_the_store_is_resumable_after_every_change(store):
    many = [f"piece-{number}" for number in range(30)]
    with writing(store.uri, []) as place, hold(place) as folder:
        save_round(place.path, many)
        folder.sync()
        wait_until(lambda: len(store.waiting) >= 8)
        for pieces in ([*many[:5], "short-lived"], [*many[:5], "last"]):
            save_round(place.path, pieces)  # deletes pieces that the first upload has yet to read
            folder.sync()
        assert len(store.waiting) == 8, "only so many pieces are in memory"
        assert (place.path / "experience/last").stat().st_nlink == 2, "linked, and not copied"
        store.gate.set()

    store.assert_always_resumable()
    pieces = [name.removeprefix("experience/") for name in store.written if "experience" in name]
    assert sorted(pieces) == sorted([*many, "last"])
    assert next(state for state in store.states if INDEX in state)["metrics.jsonl"] == b"{}\n"
    assert store.objects["metrics.jsonl"] == b"{}\n" * 3
    assert sum("experience" in name for name in store.objects) == 6
    assert not place.path.parent.exists()


def test_after_a_failure_or_a_resume_only_what_is_missing_is_sent(store):
    store.gate.set()
    with writing(store.uri, []) as place:
        save_round(place.path, ["a", "b"])
        place.sync()
        store.failing = {"experience/d"}
        save_round(place.path, ["b", "c", "d"])
        place.sync()
        assert json.loads(store.objects[INDEX]) == ["a", "b"]
        store.failing = set()
    with writing(store.uri, ["experience", "checkpoint"]) as place:
        save_round(place.path, ["c", "d", "e"])

    store.assert_always_resumable()
    sent = sorted(name for name in store.written if "experience" in name)
    assert sent == [f"experience/{piece}" for piece in "abcde"]
    assert sorted(name for name in store.objects if "experience" in name) == sent[2:]


def test_a_takeover_during_an_upload_keeps_its_index_out_and_stops_the_run(store):
    def run():
        with writing(store.uri, []) as place:
            save_round(place.path, ["a"])
            place.sync(wait=False)
            wait_until(lambda: store.waiting)
            ObjectStore(store.uri).write(LEASE, b"its successor")
            store.gate.set()
            wait_until(lambda: place.sync(wait=False), seconds=30)  # until it raises

    with pytest.raises(RunError, match="took over"):
        run()
    assert INDEX not in store.objects
