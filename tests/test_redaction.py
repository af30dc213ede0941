import pytest

from distcov.redaction import HIDDEN, redact


@pytest.mark.parametrize("name", ["api_key", "apiKey", "HF_TOKEN", "db-password", "Authorization"])
def test_text_under_a_secret_name_is_hidden(name):
    assert redact({"kwargs": {name: "abc"}}) == {"kwargs": {name: HIDDEN}}


def test_harmless_settings_stay():
    values = {"author": "me", "obs_key": "image", "has_key": True, "token": 3, "bins": [4, 5]}
    assert redact(values) == values


def test_urls_lose_their_passwords():
    assert redact({"out": "s3://me:pw@bucket/a?region=eu&secret_key=pw"}) == {
        "out": f"s3://{HIDDEN}@bucket/a?region=eu&secret_key={HIDDEN}"
    }


def test_secrets_are_hidden_where_they_are_quoted(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "from-the-shell")
    summary = {"error": "tried from-the-shell, then from-the-config"}
    hidden = redact(summary, secrets_of={"env": {"password": "from-the-config"}})
    assert hidden == {"error": f"tried {HIDDEN}, then {HIDDEN}"}
