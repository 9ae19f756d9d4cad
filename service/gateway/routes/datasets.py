"""Uploading, describing, paging through and deleting datasets."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from schemas.datasets import Dataset, DatasetPage, DatasetRows
from schemas.limits import LIMITS
from service.files import read_file
from service.gateway.backend import backend_of, owner_of
from service.gateway.bodies import read_body
from service.gateway.routes.parameters import Cursor, PageLimit, refuse_unknown_query
from store.columns import Column
from store.dataset_format import encode

router = APIRouter(tags=["datasets"])

_FILE = {"schema": {"type": "string", "format": "binary"}}


@router.post(
    "/v1/datasets",
    status_code=201,
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/octet-stream": _FILE}}
    },
)
async def upload_dataset(
    request: Request, response: Response, name: Annotated[str | None, Query(max_length=200)] = None
) -> Dataset:
    """Store a file for analyses to refer to."""
    refuse_unknown_query(request, ["name"])
    content = await read_body(request, LIMITS.max_upload_mb, "split the file")
    encoded = await asyncio.to_thread(lambda: encode(read_file(content), [], name))
    dataset = await backend_of(request).datasets.add(owner_of(request), encoded)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


@router.get("/v1/datasets")
async def list_datasets(
    request: Request, limit: PageLimit = 50, cursor: Cursor = None
) -> DatasetPage:
    """Datasets, newest first."""
    refuse_unknown_query(request, ["limit", "cursor"])
    return await backend_of(request).datasets.page(owner_of(request), limit=limit, cursor=cursor)


@router.get("/v1/datasets/{dataset_id}")
async def get_dataset(request: Request, dataset_id: str) -> Dataset:
    return await backend_of(request).datasets.get(owner_of(request), dataset_id)


@router.delete("/v1/datasets/{dataset_id}", status_code=204)
async def delete_dataset(request: Request, dataset_id: str) -> None:
    """Remove a dataset that no unfinished job uses."""
    await backend_of(request).datasets.delete(owner_of(request), dataset_id)


@router.get("/v1/datasets/{dataset_id}/rows")
async def get_dataset_rows(
    request: Request,
    dataset_id: str,
    offset: Annotated[int, Query(ge=0, le=LIMITS.max_rows)] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> DatasetRows:
    """The values as read, in the file's order. A missing value is null."""
    refuse_unknown_query(request, ["offset", "limit"])
    datasets = backend_of(request).datasets
    dataset = await datasets.get(owner_of(request), dataset_id)
    stop = min(offset + limit, dataset.rows)
    columns = await datasets.rows(dataset, offset, stop) if offset < stop else []
    return DatasetRows(
        columns=[column.name for column in dataset.columns],
        rows=[list(row) for row in zip(*map(_cells, columns), strict=True)],
        offset=offset,
        total=dataset.rows,
        next_offset=stop if stop < dataset.rows else None,
    )


def _cells(column: Column) -> list[Any]:
    values = column.values
    if column.type == "date":
        values = np.datetime_as_string(values, unit="auto")
    return np.where(column.is_missing(), np.array(None), values.astype(object)).tolist()
