"""The parts of the OpenAPI document that FastAPI cannot derive: bodies, files, errors and keys."""

from http import HTTPStatus

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from pellucid.formats import FORMATS
from pellucid.jobs.errors import Problem, stated_errors, status_of
from pellucid_app.api.examples import EXAMPLES, example_of
from pellucid_app.api.problems import PROBLEM_JSON
from pellucid_app.api.schemas import BINARY, FILE, SCHEMAS, Schema, report_schemas, request_schemas

Responses = dict[int | str, Schema]

DESCRIPTION = (
    "Restores noisy or incomplete images, sequences and volumes, and says how far each sample can be "
    "trusted.\n\n    curl -fL -F image=@noisy.png 'http://127.0.0.1:8000/v1/enhance?follow=true' -o clean.png"
)
_SECURITY = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "One of PELLUCID_API_KEYS."},
    "apiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}
_HEADERS = {
    "Location": "The address to go on with.",
    "Content-Disposition": "A file name made from the input's.",
    "Content-Range": "The part that is sent, and the size of the whole.",
    "ETag": "Stands for these bytes, which never change.",
    "Pellucid-Job-Id": "The job, which has the report and the other outputs.",
    "Pellucid-Warnings": "A JSON list of the warnings, if there are any.",
    "Retry-After": "The seconds after which to try again.",
}

#: For `openapi_extra` of the routes that take the form.
FORM_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {
                "schema": {"$ref": f"{SCHEMAS}JobForm"},
                "encoding": {name: {"contentType": "application/json"} for name in ("params", "steps")},
            },
            "application/json": {"schema": {"$ref": f"{SCHEMAS}JsonForm"}},
            "application/octet-stream": {
                "schema": {
                    **FILE,
                    "minLength": 1,
                    "description": "The file itself. The form's other fields go in the query.",
                }
            },
        },
    }
}

#: The response that is a stream of server-sent events.
EVENTS = {
    "description": "One event for each change. The schema is that of an event.",
    "content": {
        "text/event-stream": {
            "schema": {
                "type": "object",
                "properties": {
                    "event": {"type": "string", "enum": ["progress", "done", "problem"]},
                    "data": {
                        "type": "string",
                        "contentMediaType": "application/json",
                        "contentSchema": {
                            "anyOf": [{"$ref": f"{SCHEMAS}{name}"} for name in ("Job", "Problem")]
                        },
                    },
                },
            }
        }
    },
}


def headers(*names: str) -> Schema:
    """The `headers` of a response."""
    return {
        "headers": {name: {"description": _HEADERS[name], "schema": {"type": "string"}} for name in names}
    }


def binary(*media_types: str) -> Schema:
    """The `content` of a response. Client generators know a file only by the generic type."""
    return {"content": {name: {"schema": BINARY} for name in ("application/octet-stream", *media_types)}}


def file_response(description: str, *more_headers: str) -> Schema:
    """A response that is a file in any format."""
    names = ("Content-Disposition", "ETag", "Pellucid-Job-Id", "Pellucid-Warnings", *more_headers)
    return {
        "description": description,
        **binary(*(entry.media_type for entry in FORMATS.values() if not entry.written_as)),
        **headers(*names),
    }


def errors(*statuses: int) -> Responses:
    """Responses that are problem documents, each with the codes that it can carry."""
    responses: Responses = {}
    for status in statuses:
        kinds = [kind for kind in stated_errors() if status_of(kind) == status]
        codes = "".join(f"\n- `{kind.code}`: {str(kind.__doc__).splitlines()[0]}" for kind in kinds)
        responses[status] = {
            "description": f"{HTTPStatus(status).phrase}\n{codes}",
            "content": {
                PROBLEM_JSON: {"schema": {"$ref": f"{SCHEMAS}Problem"}, "example": example_of(kinds[0])}
            },
            **(headers("Retry-After") if status in (429, 503) else {}),
        }
    return responses


#: What any route that needs a key and Redis can answer.
COMMON_ERRORS = errors(401, 403, 422, 500, 503)


def build_document(app: FastAPI, *, keyed: bool) -> Schema:
    """The whole document. `keyed` says whether this service asks for API keys."""
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    components = document["components"]
    components["schemas"] |= {"Problem": Problem.model_json_schema(), **request_schemas(), **report_schemas()}
    components["schemas"]["Job"]["properties"]["report"]["anyOf"][0] = {"$ref": f"{SCHEMAS}Report"}
    for name, example in EXAMPLES.items():
        components["schemas"][name]["examples"] = [example]
    components["securitySchemes"] = _SECURITY
    for path in document["paths"].values():
        for operation in path.values():
            if "401" in operation["responses"]:
                operation["security"] = [*({name: []} for name in _SECURITY), *([] if keyed else [{}])]
    return document
