"""Refusing a file that is too large, as early as its size is known."""

from schemas.limits import LIMITS, MEGABYTE

MAX_BYTES = LIMITS.max_upload_mb * MEGABYTE


class TooLarge(Exception):
    pass


def check_expanded(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(
            f"the file expands past the limit of {LIMITS.max_upload_mb:,} MB; split the file"
        )


def check_shape(rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, LIMITS.max_rows, "rows"),
        (columns, LIMITS.max_columns, "columns"),
        (rows * columns, LIMITS.max_cells, "cells"),
    ):
        if count > limit:
            raise TooLarge(
                f"the table has {count:,} {what}, past the limit of {limit:,}; split the file"
            )
