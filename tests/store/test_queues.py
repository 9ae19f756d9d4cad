import pytest
import redis

from store.queues import Publisher, celery_queue
from store.settings import Settings
from tests.support.servers import redis_server


@pytest.mark.parametrize(
    "url",
    [
        "redis://:p%40ss@127.0.0.1:{port}/2",
        "redis://127.0.0.1:{port}?db=2&password=p%40ss",
        "unix://SOCKET?db=2&password=p%40ss",
    ],
)
def test_celery_reaches_the_same_database_as_the_store(tmp_path_factory, url):
    folder = tmp_path_factory.mktemp("q")
    options = ("--requirepass", "p@ss", "--unixsocket", f"{folder}/s")
    with redis_server(folder, *options, url=url.replace("SOCKET", f"{folder}/s")) as served:
        publisher = Publisher(Settings(redis_url=served))
        assert publisher.publish("job_0", "light", 0)
        publisher.close()
        with redis.Redis.from_url(served) as store:
            assert store.llen(celery_queue("light")) == 1
