"""The sidecar that renders a job, so that the gateway never loads Matplotlib."""

import json

from service.reports.documents import DOCUMENTS
from service.sidecars import Header, Message, serve


def answer(header: Header, blocks: list[bytes]) -> Message:
    job, request = map(json.loads, blocks)
    return {}, [DOCUMENTS[header["document"]](job, request).encode()]


if __name__ == "__main__":
    serve(answer)
