"""The committed OpenAPI document, and what counts as breaking it. `make openapi` rewrites it."""

import json
import sys
from pathlib import Path

from service.gateway.app import create_app
from service.gateway.openapi import build_document
from store.settings import Settings

SNAPSHOT = Path(__file__).parents[2] / "docs" / "openapi.json"

LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")


def current_document():
    # Building the document connects to nothing.
    app = create_app(Settings(redis_url="unix:///unused"))
    return json.loads(json.dumps(build_document(app)))


class Comparison:
    """Lists the ways in which a program written against `old` could fail against `new`."""

    def __init__(self, old, new):
        self.old, self.new = old, new

    def breaks(self):
        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                new = self.new["paths"].get(path, {}).get(method)
                found = ["was removed"] if new is None else self._operation(old, new)
                yield from (f"{method.upper()} {path}: {change}" for change in found)

    def _operation(self, old, new):
        if old["operationId"] != new["operationId"]:
            yield "has another operationId"
        yield from self._schema(_parameters(old), _parameters(new), "parameters", is_input=True)
        yield from self._content(old.get("requestBody"), new.get("requestBody"), "body", True)
        for status, response in old["responses"].items():
            if status not in new["responses"]:
                yield f"no longer answers {status}"
            else:
                yield from self._content(response, new["responses"][status], status, False)

    def _content(self, old, new, where, is_input):
        for media_type, content in (old or {}).get("content", {}).items():
            other = (new or {}).get("content", {}).get(media_type)
            if other is None:
                yield f"{where} lost {media_type}"
            else:
                schemas = content.get("schema", {}), other.get("schema", {})
                yield from self._schema(*schemas, where, is_input)

    def _schema(self, old, new, where, is_input):
        for default in ("default", "x-default"):
            if is_input and default in old and old[default] != new.get(default):
                yield f"{where} has another default"
        olds, news = list(_options(old, self.old)), list(_options(new, self.new))
        # Every input that was valid must stay so; every output must be one that could occur.
        if is_input:
            groups = [[(one, other) for other in news] for one in olds]
        else:
            groups = [[(other, one) for other in olds] for one in news]
        for pairs in groups:
            yield from min((list(self._plain(*p, where, is_input)) for p in pairs), key=len)

    def _plain(self, old, new, where, is_input):
        narrow, wide = (old, new) if is_input else (new, old)
        types = narrow.get("type"), wide.get("type")
        if types[1] not in (None, types[0]) and types != ("integer", "number"):
            yield f"{where} has another type"
            return
        if is_input:
            yield from (f"{where} {change}" for change in _tighter(old, new))
        for name in set(wide.get("required", ())) - set(narrow.get("required", ())):
            yield f"{where}/{name} {'became required' if is_input else 'may be absent'}"
        for name, field in old.get("properties", {}).items():
            if name not in new.get("properties", {}):
                yield f"{where}/{name} was removed"
            else:
                yield from self._schema(field, new["properties"][name], f"{where}/{name}", is_input)
        for part in ("items", "additionalProperties"):
            if isinstance(old.get(part), dict) and isinstance(new.get(part), dict):
                yield from self._schema(old[part], new[part], f"{where}/*", is_input)


def _parameters(operation):
    given = operation.get("parameters", [])
    return {
        "properties": {parameter["name"]: parameter["schema"] for parameter in given},
        "required": [parameter["name"] for parameter in given if parameter.get("required")],
    }


def _options(schema, document):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        yield from _options(document["components"]["schemas"][name], document)
    elif options := schema.get("anyOf") or schema.get("oneOf"):
        for option in options:
            yield from _options(option, document)
    else:
        yield schema


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _tighter(old, new):
    if _values(new) and any(value not in _values(new) for value in _values(old) or [object()]):
        yield "accepts fewer values"
    for limits, sign in ((LOWER_LIMITS, 1), (UPPER_LIMITS, -1)):
        for limit in limits:
            if limit in new and (limit not in old or sign * new[limit] > sign * old[limit]):
                yield f"has a tighter {limit}"


if __name__ == "__main__":
    document = current_document()
    if SNAPSHOT.exists() and (
        found := [*Comparison(json.loads(SNAPSHOT.read_text()), document).breaks()]
    ):
        sys.exit("These changes would break existing programs:\n" + "\n".join(found))
    SNAPSHOT.write_text(json.dumps(document, indent=1) + "\n")
