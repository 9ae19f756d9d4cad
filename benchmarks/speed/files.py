"""Uploading a 100 MB CSV of simulated prices, and how the service answers meanwhile."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from io import BytesIO
from time import sleep

import numpy as np
import polars as pl

from benchmarks.harness import Comparison, require_agreement, timed
from schemas.limits import MEGABYTE
from service.client import Client

ASSETS = 20
SIZE = 100 * MEGABYTE


def prices_csv(size: int, *, separator: str = ",", decimal_comma: bool = False) -> bytes:
    """A time stamp and 20 prices on each row, in about `size` bytes."""
    rows = size // (20 + 9 * ASSETS)
    prices = pl.DataFrame(np.random.default_rng(0).uniform(100, 999, (rows, ASSETS)))
    times = np.datetime64("2020-01-01", "ms") + np.arange(rows).astype("timedelta64[m]")
    file = BytesIO()
    prices.insert_column(0, pl.Series("time", times)).write_csv(
        file,
        separator=separator,
        decimal_comma=decimal_comma,
        float_precision=4,
        datetime_format="%d.%m.%Y %H:%M:%S" if decimal_comma else "%Y-%m-%d %H:%M:%S",
    )
    return file.getvalue()


def _load(client: Client, content: bytes) -> float:
    """Upload, and return the last price as it was read."""
    dataset = client.upload(content)
    path = f"/v1/datasets/{dataset['id']}"
    page = client.http.get(f"{path}/rows", params={"offset": dataset["rows"] - 1}).json()
    client.http.delete(path)
    return page["rows"][0][-1]


def _slowest_reply_while_loading(client: Client, content: bytes) -> float:
    seconds = []
    with ThreadPoolExecutor(1) as thread:
        loading = thread.submit(_load, client, content)
        while not loading.done():
            seconds.append(timed(lambda: client.jobs(limit=1), repeats=1).seconds)
            sleep(0.01)
        loading.result()
    return max(seconds)


def comparisons(client: Client) -> Iterator[Comparison]:
    plain = prices_csv(SIZE)
    last_price = float(plain.rsplit(b",", 1)[1])
    for workload, content in (
        ("A 100 MB CSV", plain),
        (
            "The same with semicolons, decimal commas and day-first dates",
            prices_csv(SIZE, separator=";", decimal_comma=True),
        ),
    ):
        load = timed(partial(_load, client, content))
        require_agreement(load.value, last_price, relative=0)
        yield Comparison(workload, load.seconds, goal_seconds=10)
    slowest = _slowest_reply_while_loading(client, plain)
    yield Comparison("The slowest other request while it loads", slowest, goal_seconds=0.5)
    small = prices_csv(MEGABYTE // 10)
    _load(client, small)
    yield Comparison("A 100 kB CSV", timed(lambda: client.upload(small)).seconds, goal_seconds=0.2)
