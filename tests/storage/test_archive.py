import json

import gymnasium as gym
import numpy as np
import pytest

from distcov import InputError
from distcov.policies import Cover, TablePolicy, splice
from distcov.spaces import Spaces
from distcov.storable import digest
from distcov.storage.archive import Archive, read_archive

SPACES = Spaces.of(gym.spaces.Discrete(2), gym.spaces.Discrete(3))


@pytest.fixture
def saved(tmp_path):
    folder = tmp_path / "run" / "cover"
    folder.parent.mkdir()
    Archive(folder).save(Cover.uniform([TablePolicy(SPACES, np.array([[0, 2]]))]))
    return folder


def rewrite(folder, change):
    """Change the index as someone would who also mends its checksum."""
    index = json.loads((folder / "index.json").read_text())
    body = {key: index[key] for key in ("packs", "objects", "root")}
    change(body)
    checksum = digest(json.dumps(body).encode())
    (folder / "index.json").write_text(json.dumps({"format": 1, "checksum": checksum, **body}))


def test_values_come_back_as_they_were(tmp_path):
    plain = {"a": [1, (2.5, None)], (3, 4): "é", "far": -np.inf, "flag": np.True_}
    strided = np.arange(12, dtype=np.float32).reshape(3, 4).T
    Archive(tmp_path).save((plain, strided, np.zeros((0, 2), bool), np.array(7)))
    values, *arrays = read_archive(tmp_path)
    assert values == plain
    for array, expected in zip(arrays, (strided, np.zeros((0, 2), bool), np.array(7)), strict=True):
        np.testing.assert_array_equal(array, expected, strict=True)


def test_shared_steps_are_stored_once_and_shared_again_on_loading(tmp_path):
    trunk = TablePolicy(SPACES, np.zeros((1000, 2), np.int64))
    Archive(tmp_path).save([splice(trunk, steps) for steps in (3, 4, 5)])
    first, _, last = read_archive(tmp_path)
    assert first.parts[0] is last.parts[4]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1.5 * trunk.actions.nbytes


def test_a_save_writes_only_what_is_new_and_drops_what_is_dead(tmp_path):
    archive, rng, kept = Archive(tmp_path), np.random.default_rng(0), []
    for _ in range(20):
        kept.append(rng.random(100))
        archive.save((kept, rng.random(5000)))
    assert sum(path.stat().st_size for path in tmp_path.glob("*.safetensors")) < 2 * 8 * 7000
    np.testing.assert_array_equal(read_archive(tmp_path)[0], kept)

    (tmp_path / ".0a.safetensors.draft").touch()
    archive.save(kept)
    assert not list(tmp_path.glob(".*"))
    packs = set(tmp_path.glob("*.safetensors"))
    archive.save([*kept, np.ones(3)])
    (new,) = set(tmp_path.glob("*.safetensors")) - packs
    assert new.stat().st_size < 200


def test_a_saved_array_cannot_be_changed_unnoticed(tmp_path):
    array = np.zeros(3)
    Archive(tmp_path).save(array)
    with pytest.raises(ValueError, match="read-only"):
        array += 1


@pytest.mark.parametrize("name", ["index.json", "*.safetensors"])
def test_every_cut_or_altered_byte_is_noticed(saved, name):
    path = next(saved.glob(name))
    content = path.read_bytes()
    for place in range(0, len(content), 3):
        altered = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], altered):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"damaged|format"):
                read_archive(saved)


def test_a_missing_pack_is_named(saved):
    next(saved.glob("*.safetensors")).unlink()
    with pytest.raises(InputError, match=r"cannot read .*safetensors"):
        read_archive(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    (saved / "index.json").write_text('{"format": 4}')
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        read_archive(saved)


def test_loading_builds_only_known_classes(saved):
    rewrite(saved, lambda body: body["objects"].update(x={"kind": "os.system", "fields": {}}))
    with pytest.raises(InputError, match=r"unknown kind 'os\.system'"):
        read_archive(saved)


def test_loading_reads_nothing_outside_the_run(saved, tmp_path):
    pack = next(saved.glob("*.safetensors"))
    pack.rename(tmp_path / pack.name)
    pack.symlink_to(tmp_path / pack.name)
    with pytest.raises(InputError, match="leads out"):
        read_archive(saved)
    rewrite(saved, lambda body: body.update(packs=[f"../../{pack.stem}"]))
    with pytest.raises(InputError, match="not the name of a pack"):
        read_archive(saved)
