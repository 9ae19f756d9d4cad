"""The reading process: `python -m service.files DESCRIPTOR`. It ends when its socket closes.

It receives the options as JSON and the file in blocks, up to an empty one. It answers with a JSON
header, then each chunk of the stored form that the header lists. Nothing is pickled.
"""

import json
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from schemas.datasets import ReadingOptions
from schemas.errors import InputError
from service.files.limits import TooLarge
from service.files.reader import read_file
from store.dataset_format import encode


def answer(connection: Connection) -> None:
    options = ReadingOptions.model_validate_json(connection.recv_bytes())
    try:
        columns, notes = read_file(b"".join(iter(connection.recv_bytes, b"")), options)
    except InputError as error:
        refusal = {"invalid": error.message, "pointer": error.pointer}
    except TooLarge as error:
        refusal = {"too_large": str(error)}
    else:
        dataset = encode(columns, notes, options.name)
        header = {"description": dataset.description, "chunks": list(dataset.chunks)}
        for message in (json.dumps(header).encode(), *dataset.chunks.values()):
            connection.send_bytes(message)
        return
    connection.send_bytes(json.dumps(refusal).encode())


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError), Connection(int(sys.argv[1])) as gateway:
        while True:
            answer(gateway)
