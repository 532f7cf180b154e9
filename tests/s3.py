"""An S3 server on loopback: MinIO if it is installed, and otherwise the imitation moto."""

import contextlib
import shutil
import socket
import tempfile

import botocore.session

from flows.engine.children import free_port
from tests.flows.engine.harness import Command
from tests.proxy import Proxy

KEYS = {"AWS_ACCESS_KEY_ID": "someone", "AWS_SECRET_ACCESS_KEY": "not-to-be-seen"}
MINIO = shutil.which("minio")


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def s3_server():
    """A proxy in front of a server with the bucket "results". Its `env` leads to it."""
    port = free_port()
    with contextlib.ExitStack() as stack:
        if MINIO:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            name, secret = KEYS.values()
            env = {"MINIO_ROOT_USER": name, "MINIO_ROOT_PASSWORD": secret}
            env |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "HOME": folder}
            command = Command(MINIO, "server", folder, "--address", f"127.0.0.1:{port}", env=env)
        else:
            command = Command("moto_server", "-H", "127.0.0.1", "-p", port)
        stack.enter_context(command).until(lambda: _is_open(port))
        proxy = stack.enter_context(Proxy(port))
        proxy.env = KEYS | {"AWS_ENDPOINT_URL": proxy.url, "AWS_DEFAULT_REGION": "us-east-1"}
        options = {name.lower(): value for name, value in KEYS.items()}
        session = botocore.session.get_session()
        client = session.create_client("s3", "us-east-1", endpoint_url=proxy.url, **options)
        with contextlib.closing(client):
            client.create_bucket(Bucket="results")
        yield proxy
