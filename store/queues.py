"""The Celery configuration, and publishing. A message carries only a job's id."""

import logging
import ssl
from typing import Any, Literal
from urllib.parse import quote, urlsplit

from celery import Celery
from redis.connection import parse_url

from store.settings import Settings

logger = logging.getLogger(__name__)

Queue = Literal["light", "heavy"]
QUEUES: tuple[Queue, ...] = ("light", "heavy")
TASK_NAME = "tailbound.run_job"


def celery_queue(queue: str) -> str:
    return f"tb:messages:{queue}"


def _broker_settings(url: str) -> dict[str, Any]:
    """Kombu spells sockets differently from redis-py, and verifies no certificate unless told."""
    options, parts = parse_url(url), urlsplit(url)
    database = options.get("db", 0)
    # redis-py also takes these two from the query, where Kombu would not look.
    username, password = (
        quote(options.get(part, ""), safe="") for part in ("username", "password")
    )
    login = f"{username}:{password}@" if password else ""
    if parts.scheme == "unix":
        broker = f"redis+socket://{login}{parts.path}?virtual_host={database}"
    else:
        broker = f"redis://{login}{parts.netloc.rpartition('@')[2]}/{database}"
    # The read and write URLs, unlike `broker_url`, win over a stray CELERY_BROKER_URL.
    settings: dict[str, Any] = {"broker_read_url": broker, "broker_write_url": broker}
    if parts.scheme == "rediss":
        given = {name: value for name, value in options.items() if name.startswith("ssl_")}
        settings["broker_use_ssl"] = {"ssl_cert_reqs": ssl.CERT_REQUIRED, **given}
    return settings


def celery_app(settings: Settings) -> Celery:
    app = Celery("tailbound", set_as_current=False, fixups=[])
    app.conf.update(
        **_broker_settings(settings.store_url),
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_publish_retry=False,
        # Leases make delivery reliable, so Kombu need not keep its own copy of each message.
        broker_transport_options={
            "ack_emulation": False,
            "priority_steps": [0],
            "socket_connect_timeout": settings.store_timeout_seconds,
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_proc_alive_timeout=60,
    )
    return app


class Publisher:
    """Sends job ids to the workers. It blocks, and is for one thread at a time."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._producer: Any = None

    def publish(self, job_id: str, queue: str, ticket: int) -> bool:
        """Try to publish. A failure loses nothing: the reaper finds a job that has no message."""
        try:
            self._producer = self._producer or self._app.amqp.Producer(self._connection())
            # Only the required parts of Celery's message protocol 2. `send_task` adds routing,
            # signals and twenty headers, which every small job would pay for.
            self._producer.publish(
                ([job_id], {}, None),
                headers={"lang": "py", "task": TASK_NAME, "id": f"{job_id}@{ticket}"},
                routing_key=celery_queue(queue),
                serializer="json",
            )
        except Exception as error:
            fields = {"job_id": job_id, "cause": type(error).__name__}
            logger.warning("could not publish; the reaper will", extra={"fields": fields})
            self.close()
            return False
        return True

    def close(self) -> None:
        if self._producer is not None:
            # `collect` drops the socket without talking to a store that may be frozen.
            self._producer.connection.collect()
            self._producer = None

    def _connection(self) -> Any:
        options = {"max_retries": 0, "socket_timeout": 1, "socket_connect_timeout": 1}
        return self._app.connection_for_write(
            transport_options=self._app.conf.broker_transport_options | options
        )
