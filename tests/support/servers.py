"""Real Redis-compatible servers for tests, on loopback."""

import socket
import subprocess
from contextlib import contextmanager

import redis

from service.launcher.embedded import server_binary
from store.lifeline import tie_to_this_process
from tests.support.waiting import eventually


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _answers(url):
    try:
        with redis.Redis.from_url(url, retry=None, socket_timeout=5) as client:
            return client.ping()
    except redis.RedisError:
        return False


@contextmanager
def redis_server(folder, *options, binary=None, url="redis://127.0.0.1:{port}/0"):
    """Yields the server's URL. `{port}` in the options and the URL stands for a free port."""
    port = free_port()
    options = [option.format(port=port) for option in ("--port", "{port}", *options)]
    command = [binary or server_binary(), "--bind", "127.0.0.1", "--dir", str(folder), *options]
    with subprocess.Popen(
        [*command, "--save", ""], stdout=subprocess.DEVNULL, preexec_fn=tie_to_this_process()
    ) as process:
        try:
            eventually(lambda: _answers(url.format(port=port)))
            yield url.format(port=port)
        finally:
            process.kill()
