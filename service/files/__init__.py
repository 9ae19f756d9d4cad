"""Reading uploaded files into columns."""

from io import BytesIO

from schemas.errors import InputError
from store.columns import Column


def read_file(content: bytes) -> list[Column]:
    import polars as pl

    try:
        if content.startswith(b"PAR1"):
            frame = pl.read_parquet(BytesIO(content))
        else:
            frame = pl.read_csv(BytesIO(content), try_parse_dates=True, infer_schema_length=None)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the file cannot be read: {str(error)[:200]}") from None
    if frame.is_empty():
        raise InputError("the file has no rows")
    columns = []
    for series in frame:
        if series.dtype.is_numeric():
            columns.append(Column(series.name, "number", series.cast(pl.Float64).to_numpy()))
        elif series.dtype.is_temporal():
            columns.append(Column(series.name, "date", series.to_numpy().astype("datetime64[s]")))
        else:
            columns.append(Column(series.name, "text", series.cast(pl.String).to_numpy()))
    return columns
