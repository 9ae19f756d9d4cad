"""The body of every HTTP error: RFC 9457 problem details."""

from pydantic import BaseModel


class FieldError(BaseModel):
    pointer: str
    message: str


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    code: str
    request_id: str | None = None
    errors: list[FieldError] | None = None
