"""An S3 server on the loopback interface. Import the `s3` fixture to use it."""

import logging
import uuid

import pytest


class Bucket:
    def __init__(self, client, name):
        self.client, self.name, self.url = client, name, f"s3://{name}"

    def put(self, key, content):
        """Store bytes or a file. Returns the object's URL."""
        body = content if isinstance(content, bytes) else content.read_bytes()
        self.client.put_object(Bucket=self.name, Key=key, Body=body)
        return f"{self.url}/{key}"

    def put_folder(self, prefix, folder):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(f"{prefix}/{path.relative_to(folder).as_posix()}", path)
        return f"{self.url}/{prefix}"


_endpoint = []


def endpoint():
    """One server for the whole test run, since clients are cached. It ends with the process."""
    if not _endpoint:
        from moto.server import ThreadedMotoServer

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        _endpoint.append(f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    return _endpoint[0]


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """A new, empty bucket, with the environment pointing at it and at nothing else."""
    pytest.importorskip("moto")
    pytest.importorskip("s3fs")
    import botocore.session

    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "no-config"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "no-credentials"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint())
    client = botocore.session.get_session().create_client("s3", endpoint_url=endpoint())
    bucket = Bucket(client, f"test-{uuid.uuid4().hex}")
    client.create_bucket(Bucket=bucket.name)
    return bucket
