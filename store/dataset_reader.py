"""A runner's view of the datasets that its job names."""

from typing import Any

from redis import Redis

from schemas.datasets import Dataset
from store import keys
from store.columns import Column
from store.connection import until_answered
from store.dataset_format import DESCRIPTION_FIELDS, chunk_fields, decode_column, decode_description

_CELLS_PER_READ = 500_000


class DatasetReader:
    """Outlasts a store outage. The supervisor ends the runner if the job's time runs out first."""

    def __init__(self, client: Redis) -> None:
        self._client = client

    def describe(self, dataset_ids: list[str]) -> dict[str, Dataset]:
        found = {each: self._fields(each, list(DESCRIPTION_FIELDS)) for each in dataset_ids}
        return {each: decode_description(each, row) for each, row in found.items() if row[0]}

    def read(self, dataset: Dataset, positions: list[int]) -> list[Column]:
        """Short columns are fetched several at a time, and long ones a few chunks at a time."""
        fields = [chunk_fields(position, 0, dataset.rows) for position in positions]
        chunks_per_column = len(fields[0])
        per_read = max(1, _CELLS_PER_READ * chunks_per_column // dataset.rows)
        wanted = [field for column in fields for field in column]
        chunks = (
            chunk
            for start in range(0, len(wanted), per_read)
            for chunk in self._fields(dataset.id, wanted[start : start + per_read])
        )
        return [
            Column(info.name, info.type, decode_column([next(chunks) for _ in own], info.type))
            for info, own in zip((dataset.columns[p] for p in positions), fields, strict=True)
        ]

    def _fields(self, dataset_id: str, names: list[str]) -> list[Any]:
        return until_answered(lambda: self._client.hmget(keys.dataset(dataset_id), names))
