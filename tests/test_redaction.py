import pytest

from distcov import InputError
from distcov.redaction import HIDDEN, redact, scrub
from distcov.variables import reveal

NAMES = "api_key apiKey APIKey HF_TOKEN db-password Authorization PGPASSWORD pwd db_pass secrets"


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
        "eos_token": 2,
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
        ({"http://me:pw@host": 1}, {"http://#@host": 1}),
    ],
)
def test_a_secret_is_found_by_its_form(given, shown):
    assert repr(redact({"thing": given})["thing"]) == repr(shown).replace("#", HIDDEN)


def test_a_quoted_secret_is_hidden_in_arguments_and_leaves_other_settings_alone():
    values = {"mode": "unlimited", "kwargs": {"token": "unlimited", "note": "it is unlimited"}}
    hidden = {"token": HIDDEN, "note": f"it is {HIDDEN}"}
    assert redact(values) == {"mode": "unlimited", "kwargs": hidden}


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
