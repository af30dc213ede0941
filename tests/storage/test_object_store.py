"""What differs between stores, through pyarrow's own clients and stand-ins on loopback."""

import socket
from datetime import timedelta

import pytest
from pyarrow import fs

from distcov.errors import InputError
from distcov.storage import object_store
from distcov.storage.locations import reading, store_variables, writing
from distcov.storage.object_store import ObjectStore
from tests.storage.azure_server import AzureServer

GCS = "gs://anonymous@bucket/{}?scheme=http&endpoint_override=127.0.0.1:{}"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def parsed(uri):
    """The root and the client's options. Making a client opens no connection."""
    files, root = fs.FileSystem.from_uri(object_store.arrow_uri(uri))
    return root, files.__reduce__()[1][0]


def test_a_hash_is_refused_and_its_escape_keeps_the_endpoint():
    with pytest.raises(InputError, match="Write %23"):
        parsed(GCS.format("run#1", 9))
    root, options = parsed(GCS.format("run%231", 9))
    assert (root, options["endpoint_override"]) == ("bucket/run#1", "127.0.0.1:9")


@pytest.mark.parametrize(("option", "seconds"), [("", 10), ("&retry_limit_seconds=99", 99)])
def test_gcs_has_a_retry_limit_which_the_uri_can_change(option, seconds):
    _, options = parsed(GCS.format("run", 9) + option)
    assert options["retry_time_limit"] == timedelta(seconds=seconds)


def test_an_outage_of_gcs_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(object_store, "GCS_RETRY_SECONDS", 1)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        with pytest.raises(OSError, match=r"(?i)retry policy exhausted"):
            ObjectStore(GCS.format("run", refusing.getsockname()[1])).write("a", b"1")


def test_a_folder_goes_to_azure_without_a_hierarchical_namespace():
    with AzureServer() as azure:
        with writing(azure.uri, []) as place:
            for name, text in ("a", "1"), ("b", "2"), ("a", "three"):
                (place.path / name).write_text(text)
                place.sync()
            (place.path / "b").unlink()
        assert azure.blobs == {"run/a": b"three"}
        with reading(azure.uri, ["a"]) as folder:
            assert (folder / "a").read_text() == "three"


def test_wherever_two_writes_to_azure_are_cut_short_a_reader_gets_a_whole_version():
    def states_while_writing(blobs, content):
        azure.blobs, azure.states = dict(blobs), []
        store.write("index.json", content)
        return azure.states[:]

    def read(blobs):
        azure.blobs = dict(blobs)
        return store.read("index.json")

    with AzureServer() as azure:
        store = ObjectStore(azure.uri)
        assert [read(state) for state in states_while_writing({}, b"1")] == [None, b"1"]
        states = states_while_writing({"run/index.json": b"1"}, b"2")
        assert any(state["run/index.json"] == b"" for state in states)
        for state in states:
            before = read(state)
            assert before in (b"1", b"2")
            later = [read(each) for each in states_while_writing(state, b"3")]
            assert set(later) <= {before, b"3"}
            assert (later[-1], list(azure.blobs)) == (b"3", ["run/index.json"])


def test_only_the_keys_of_the_store_in_use_travel(monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_PROFILE"):
        monkeypatch.setenv(name, "mine")
    monkeypatch.delenv("AWS_SESSION_TOKEN", raising=False)
    variables = store_variables("s3://bucket/sweep")
    assert (variables["AWS_SECRET_ACCESS_KEY"], variables["AWS_SESSION_TOKEN"]) == ("mine", "")
    assert "AWS_PROFILE" not in variables
    assert store_variables("/nfs/sweep") == store_variables("gs://bucket/sweep") == {}
