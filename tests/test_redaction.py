import json
from urllib.parse import quote_plus

import pytest

from distcov import InputError
from distcov.redaction import HIDDEN, redact, scrub
from distcov.variables import reveal

NAMES = "api_key apiKey APIKey HF_TOKEN db-password Authorization PGPASSWORD pwd db_pass secrets"
NAMES += " clientsecret APISECRET dbpass dbpwd awssecretkey"


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.setattr("distcov.redaction._known", {})


@pytest.mark.parametrize("name", NAMES.split())
@pytest.mark.parametrize("value", ["abc", 73519, 7351.9])
def test_text_or_a_number_under_a_secret_name_is_hidden(name, value):
    assert redact({"kwargs": {name: value}}) == {"kwargs": {name: HIDDEN}}


def test_harmless_settings_stay():
    values = {
        "id": "/maps/secret_door/auth.py:Token",
        "author": "me",
        "obs_key": "image",
        "has_key": True,
        "use_auth": False,
        "eos_token": 50256,
        "text": {"bos_token": "<|begin_of_text|>", "pad_token": "[PAD]", "start_token": "go"},
        "kinds": {"token_type": "word", "auth_mode": "OAuth2", "render_pass": "depth"},
        "files": {"token_file": "/home/me/MyProject/tokens_v2.txt", "password_file": "pw.txt"},
        "game": {"secret_room": "north", "pin": "left", "master_key": "red", "user": "me"},
        "camera": {"obs_key": "observation_v2_64x64_rgb", "key": "robot0_eye_in_hand_image"},
        "wrappers": [{"id": "auth:Door", "kwargs": {"door": {"$import": "secret:Door"}}}],
        "kwargs": {"hosts": ["http://auth:8080", "auth.py:Door"], "login": {"me": "${PASSWORD}"}},
        "token_limit": 4096,
        "token_budget": 2_000_000,
        "low_pass": 4000,
        "bins": [4, 5],
        "items": ["token", "treasure"],
        "arguments": ["--token-limit=512", "--auth=false", "--size", "8"],
        "urls": ["http://host:8080/users/@me", "http://host:80/?to=a@b.org", "abfs://box@me/run"],
        "password": "${PASSWORD}",
        "database": "postgres://me:${PASSWORD}@host/db",
        "headers": {"Authorization": "Bearer ${TOKEN}"},
    }
    assert redact(values) == values


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("s3://me:pw@bucket/a?region=eu&secret_key=pw", "s3://#@bucket/a?region=eu&secret_key=#"),
        ("postgres://me:a/b@host/db", "postgres://#@host/db"),
        ("postgres://me:12/b@host/db", "postgres://#@host/db"),
        ("redis://:a@b/c d@host:6379", "redis://#@host:6379"),
        ("https://a1b2@host/repo", "https://#@host/repo"),
        ("me:a/b@tcp(host:3306)/db", "#@tcp(host:3306)/db"),
        (["--password=a b", "-v"], ["--password=#", "-v"]),
        (["--api-key", "abc", "--size", "3"], ["--api-key", "#", "--size", "3"]),
        ("sim --token abc --size 3", "sim --token # --size 3"),
        ("sim --password='a b' --size 3", "sim --password='#' --size 3"),
        ("Server=host;Pwd=abc;Uid=me", "Server=host;Pwd=#;Uid=me"),
        (["API_KEY=abc"], ["API_KEY=#"]),
        (["Authorization: Basic abc"], ["Authorization: #"]),
        ('{"user": "me", "token": "abc"}', '{"user": "me", "token": "#"}'),
        ([["X-Api-Key", "a1b2c3d4"]], [["X-Api-Key", "#"]]),
        ([{"name": "API_KEY", "value": "abc"}], [{"name": "API_KEY", "value": "#"}]),
        ({"openai_key": "a1b2c3d4e5f6g7h8"}, {"openai_key": "#"}),
        ({"credentials": {"id": 73519}}, {"credentials": {"id": "#"}}),
        ("me:abc@localhost/db", "#@localhost/db"),
        ("sim --db=me:abc@db", "sim --db=#@db"),
        (["Authorization:abc", "password:abc"], ["Authorization:#", "password:#"]),
        ("curl -u me:abc http://host", "curl -u # http://host"),
        (["curl", "--user", "me:abc"], ["curl", "--user", "#"]),
        ([["password", "word"], ["size", "big"]], [["password", "#"], ["size", "big"]]),
        ({"openai_key": "QwErTyUiOpAsDfGhJk"}, {"openai_key": "#"}),
        ({"api_keys": {"x7f3a9": "admin"}}, {"api_keys": "#"}),
        ({"tokens": {"a1b2c3d4e5f6g7h8": 1}}, {"tokens": "#"}),
        ({"pin": "0042", "master_key": "x7f3a9"}, {"pin": "#", "master_key": "#"}),
        ({"secret_room": "x7f3a9", "secret_word": "red"}, {"secret_room": "#", "secret_word": "#"}),
        ({"password_prod": "red"}, {"password_prod": "#"}),
        ({"token_file": "a1b2c3d4e5f6g7h8"}, {"token_file": "#"}),
        ({"http://me:pw@host": 1}, {"http://#@host": 1}),
    ],
)
def test_a_secret_is_found_by_its_form(given, shown):
    assert repr(redact({"kwargs": given})["kwargs"]) == repr(shown).replace("#", HIDDEN)


def test_a_quoted_secret_is_hidden_in_arguments_and_leaves_other_settings_alone():
    values = {"mode": "unlimited", "kwargs": {"token": "unlimited", "note": "it is unlimited"}}
    hidden = {"token": HIDDEN, "note": f"it is {HIDDEN}"}
    assert redact(values) == {"mode": "unlimited", "kwargs": hidden}


def test_a_word_in_a_secret_variable_is_hidden_in_messages_alone(monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", "postgres")
    monkeypatch.setenv("DB_TOKEN", "x7f3a9b2")
    given = {"kwargs": {"db": "postgres://host", "note": "x7f3a9b2"}}
    assert redact(given) == {"kwargs": {"db": "postgres://host", "note": HIDDEN}}
    assert scrub("wrong password postgres") == f"wrong password {HIDDEN}"


def test_wandbs_labels_do_not_quote_a_secret():
    labels = {"mode": "offline", "name": "a-#", "group": "#", "tags": ["b", "#"]}
    given = {"wandb": labels, "kwargs": {"token": "#", "password": "offline"}}
    shown = redact(json.loads(json.dumps(given).replace("#", "x7f3a9b2")))
    assert shown["wandb"] == json.loads(json.dumps(labels).replace("#", HIDDEN))
    assert redact({"wandb": {"name": "x7f3a9b2"}}) == {"wandb": {"name": HIDDEN}}


def test_a_quoted_secret_is_found_in_part_and_in_any_encoding(monkeypatch):
    monkeypatch.setenv("URL", "postgres://me:x7f3a9@host/db")
    reveal("${URL}", "url")
    redact({"token": "sesame", "password": (odd := 'sé "sa" me')})
    text = f"x7f3a9, sesame, sesames, {json.dumps(odd)}, {quote_plus(odd)}"
    assert scrub(text) == '#, #, sesames, "#", #'.replace("#", HIDDEN)


def test_messages_lose_the_secrets_that_the_process_has_seen(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "from-the-shell")
    monkeypatch.setenv("DOOR", "from-a-variable")
    redact({"password": "from/the\\config", "pin": 73519})
    reveal("${DOOR}", "door")
    text = (
        r"from-the-shell, 'from/the\\config', from%2Fthe%5Cconfig, 73519, 735190, from-a-variable"
    )
    shown = f"{HIDDEN}, '{HIDDEN}', {HIDDEN}, {HIDDEN}, 735190, ${{DOOR}}"
    assert scrub(text) == str(InputError(text)) == shown


def test_variables_are_replaced_whole_or_within_text(monkeypatch):
    monkeypatch.setenv("DOOR", "open-sesame")
    given = {"a": ("${DOOR}", "--x=${DOOR}!"), "b": ["$${DOOR}", "a ${template}"]}
    shown = {"a": ("open-sesame", "--x=open-sesame!"), "b": ["${DOOR}", "a ${template}"]}
    assert reveal(given, "env") == shown
    with pytest.raises(InputError, match=r"env\.a\.0 has \$\{NO_DOOR\}, but that .* is not set"):
        reveal({"a": ["at ${NO_DOOR}"]}, "env")
