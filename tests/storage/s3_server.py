"""moto's S3 server on loopback."""

from contextlib import contextmanager

import boto3
import pytest
from moto.server import ThreadedMotoServer


@contextmanager
def s3_bucket():
    """The URI of an empty bucket. With keys and a region, no client asks a metadata server."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ACCESS_KEY_ID", "test-key-id")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "test-secret-key")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        boto3.client("s3", endpoint_url=f"http://{endpoint}").create_bucket(Bucket="runs")
        yield f"s3://runs?endpoint_override={endpoint}&scheme=http&region=us-east-1"
    server.stop()
