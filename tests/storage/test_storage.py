"""Results at a storage URI, against an S3 server on loopback."""

import json
import uuid
from itertools import count
from pathlib import Path

import pytest

import distcov
from distcov.errors import InputError, RunError
from distcov.storage import locations as storage
from distcov.storage import mirror, object_store
from distcov.storage.object_store import LEASE, ObjectStore
from tests.small import QUICK, cover_bytes
from tests.storage.s3_server import s3_bucket

CONTENTS = ("cover", "checkpoint", "summary.json")


@pytest.fixture(scope="module")
def bucket():
    with s3_bucket() as uri:
        yield uri


@pytest.fixture
def uri(bucket):
    return storage.child(bucket, uuid.uuid4().hex)


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def stored(location, contents=CONTENTS):
    with storage.reading(location, contents) as folder:
        files = [path for path in folder.rglob("*") if path.is_file()]
        return {str(path.relative_to(folder)): path.read_text() for path in files}


@pytest.mark.parametrize("kind", ["s3", "fsspec"])
def test_the_store_follows_the_working_folder(uri, kind):
    uri = uri if kind == "s3" else f"memory://{uuid.uuid4().hex}/run"
    with storage.writing(uri, CONTENTS) as place:
        write(place.path, {"cover/a": "1", "cover/b.gz": "2", "notes": "mine"})
        place.sync()
        assert stored(uri) == {"cover/a": "1", "cover/b.gz": "2"}
        write(place.path, {"summary.json": "{}"})
    assert not place.path.exists()

    with storage.writing(uri, CONTENTS) as place:
        assert not (place.path / "notes").exists()
        (place.path / "cover/a").unlink()
        write(place.path, {"cover/b.gz": "three"})
    assert stored(uri, (*CONTENTS, "notes")) == {
        "cover/b.gz": "three",
        "summary.json": "{}",
        "notes": "mine",
    }


@pytest.mark.slow
@pytest.mark.parametrize("uploaded", [(0, 1, 2), (0, 2)], ids=["every round", "a slow store"])
def test_a_run_resumes_from_the_store_as_it_stood_after_any_write(
    uri, uploaded, tmp_path, monkeypatch
):
    rounds, sync = count(), mirror.Mirror.sync

    def upload_some(self, wait):
        if next(rounds) in uploaded:
            sync(self)

    objects, states, write_object = {}, [], ObjectStore.write

    def record(store, name, content):
        write_object(store, name, content)
        if name != LEASE:
            objects[name] = content
            states.append(dict(objects))

    def forget(store, name, delete_object=ObjectStore.delete):
        objects.pop(name, None)
        delete_object(store, name)

    with monkeypatch.context() as patch:
        patch.setattr(ObjectStore, "write", record)
        patch.setattr(mirror.Mirror, "sync", upload_some)
        patch.setattr(ObjectStore, "delete", forget)
        result = distcov.run("mountaincar", **QUICK | {"rounds": 2}, out=uri)
    assert result.folder == uri
    assert distcov.load_cover(uri).members == 2
    with pytest.raises(InputError, match="already holds a run"):
        distcov.run("mountaincar", **QUICK, out=uri)

    monkeypatch.setattr("distcov.runs.runner.write_report", lambda *_: None)  # slow
    whole = distcov.run("mountaincar", **QUICK | {"rounds": 2}, out=tmp_path / "whole").folder
    for number, state in enumerate(state for state in states if "config.yaml" in state):
        folder = tmp_path / str(number)
        write(folder, state)
        distcov.resume(folder, quiet=True)
        assert cover_bytes(folder) == cover_bytes(whole)
        assert len((folder / "metrics.jsonl").read_text().splitlines()) == 2

    distcov.resume(uri, rounds=3, quiet=True)
    rows = stored(uri, ["metrics.jsonl"])["metrics.jsonl"].splitlines()
    assert [json.loads(row)["round"] for row in rows] == [1, 2, 3]


def test_an_outage_loses_nothing(uri, monkeypatch, caplog, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distcov.storage.locations.PATIENCE_SECONDS", 0.1)

    def fail(*_):
        raise OSError("the network is down")

    with storage.writing(uri, CONTENTS) as place, monkeypatch.context() as patch:
        patch.setattr(ObjectStore, "write", fail)
        write(place.path, {"cover/a": "1"})
        place.sync()
        place.sync()
    assert caplog.text.count("the network is down") == 1
    assert stored(uri) == {"cover/a": "1"}

    def write_until_the_end():
        with storage.writing(uri, CONTENTS) as place:
            monkeypatch.setattr(ObjectStore, "write", fail)
            write(place.path, {"cover/a": "two"})

    with pytest.raises(RunError, match="The results are in") as caught:
        write_until_the_end()
    kept = Path(str(caught.value).rpartition(" ")[2].rstrip("."))
    assert (kept.parent, (kept / "cover/a").read_text()) == (tmp_path / "runs/unsent", "two")


def test_the_last_upload_is_tried_again(uri, monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        raise OSError("the network is down")

    with storage.writing(uri, CONTENTS) as place:
        write(place.path, {"cover/a": "1"})
        monkeypatch.setattr(ObjectStore, "write", fail_once)
    assert stored(uri) == {"cover/a": "1"}


def test_a_live_writer_keeps_others_out_and_a_dead_one_does_not(uri, monkeypatch):
    monkeypatch.setattr(object_store, "BEAT_SECONDS", 0.2)
    ObjectStore(uri).write(LEASE, b"a process that was killed")
    with storage.writing(uri, CONTENTS), pytest.raises(InputError, match="another process"):
        storage.writing(uri, CONTENTS).__enter__()
    assert ObjectStore(uri).read(LEASE) is None


def test_a_writer_that_was_given_up_for_dead_writes_no_more(uri):
    def stall_and_go_on():
        with storage.writing(uri, CONTENTS) as place:
            ObjectStore(uri).write(LEASE, b"its successor")
            write(place.path, {"cover/a": "1"})
            place.sync()

    with pytest.raises(RunError, match="took over"):
        stall_and_go_on()
    assert ObjectStore(uri).read("cover/a") is None
    assert ObjectStore(uri).read(LEASE) == b"its successor"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("//runs", "//no-such-bucket", "cannot write to"),
        ("s3://", "s4://", "cannot open"),
        ("s3://", "s3://id:hush/hush@", "must not hold a key"),
        ("scheme=", "secret_key=hush&scheme=", "must not hold a key"),
    ],
)
def test_a_uri_that_cannot_be_used_is_refused(uri, old, new, cause):
    with pytest.raises(InputError, match=cause) as caught:
        storage.writing(uri.replace(old, new), CONTENTS).__enter__()
    assert "hush" not in str(caught.value)


def test_reading_an_empty_uri_says_so(uri):
    with pytest.raises(InputError, match="there is no run at s3://runs/"):
        stored(uri)


def test_local_locations_are_used_in_place(tmp_path):
    for location in tmp_path / "a b", (tmp_path / "a b").as_uri():
        with storage.writing(location, CONTENTS) as place:
            assert place.path == tmp_path / "a b"
