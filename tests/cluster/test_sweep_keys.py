"""A sweep's runs write to its store themselves, from workers that were started without keys."""

import moto.s3.responses

import distcov
from distcov.storage.locations import child
from tests.storage.s3_server import s3_bucket


def test_workers_sign_their_uploads_with_the_callers_key(ray_session, monkeypatch):
    def record(response, request, *arguments, **options):
        if request.method != "GET" and "/seed0/" in request.url:
            signatures.append(request.headers.get("Authorization", ""))
        return answer(response, request, *arguments, **options)

    signatures, answer = [], moto.s3.responses.S3Response.key_response
    monkeypatch.setattr(moto.s3.responses.S3Response, "key_response", record)
    monkeypatch.setattr("distcov.runs.sweep.write_report", lambda *_: None)  # slow
    settings = {"env": "FrozenLake-v1", "horizon": 4, "algorithm": "uniform", "wandb": "disabled"}
    with s3_bucket() as bucket:
        result = distcov.sweep(**settings, seeds=1, out=child(bucket, "sweep"), quiet=True)
    assert result.summaries["seed0"]["status"] == "finished"
    assert signatures
    assert all("Credential=test-key-id/" in signature for signature in signatures)
