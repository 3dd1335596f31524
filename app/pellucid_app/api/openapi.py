"""The parts of the OpenAPI document that FastAPI cannot derive: the form, files, errors and keys."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from pellucid.formats import FORMATS
from pellucid.jobs.errors import Problem, stated_errors, status_of
from pellucid.jobs.request import MOST_STEPS, JobRequest
from pellucid.registry import METHODS
from pellucid_app.api.examples import EXAMPLES, example_of
from pellucid_app.api.jobs.form import TEXT_FIELDS
from pellucid_app.api.problems import PROBLEM_JSON

Schema = dict[str, Any]
Responses = dict[int | str, Schema]

DESCRIPTION = (
    "Restores noisy or incomplete images, sequences and volumes, and says how far each sample can be "
    "trusted.\n\n    curl -F image=@noisy.png http://127.0.0.1:8000/v1/enhance -o clean.png"
)
_SCHEMAS = "#/components/schemas/"
_BINARY = {"type": "string", "format": "binary"}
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
                "schema": {"$ref": f"{_SCHEMAS}JobForm"},
                "encoding": {name: {"contentType": "application/json"} for name in ("params", "steps")},
            }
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
                            "anyOf": [{"$ref": f"{_SCHEMAS}{name}"} for name in ("Job", "Problem")]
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
    return {"content": {name: {"schema": _BINARY} for name in ("application/octet-stream", *media_types)}}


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
                PROBLEM_JSON: {"schema": {"$ref": f"{_SCHEMAS}Problem"}, "example": example_of(kinds[0])}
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
    components["schemas"] |= {"Problem": Problem.model_json_schema(), **_method_schemas(), "JobForm": _form()}
    for name, example in EXAMPLES.items():
        components["schemas"][name]["examples"] = [example]
    components["securitySchemes"] = _SECURITY
    for path in document["paths"].values():
        for operation in path.values():
            if "401" in operation["responses"]:
                operation["security"] = [*({name: []} for name in _SECURITY), *([] if keyed else [{}])]
    return document


def _title(method: str) -> str:
    return method.title().replace("_", "")


def _defaults(schema: Schema) -> Schema:
    return {name: field["default"] for name, field in schema["properties"].items() if field.get("default")}


def _method_schemas() -> Schema:
    """For each method its parameters and its step; and Step, which is any of them."""
    models = [(method.params, "validation") for method in METHODS.values()]
    references, found = models_json_schema(models, ref_template=_SCHEMAS + "{model}")  # type: ignore[arg-type]
    schemas: Schema = found["$defs"]
    for name, method in METHODS.items():
        schemas[f"{_title(name)}Step"] = {
            "type": "object",
            "description": method.summary,
            "properties": {
                "method": {"type": "string", "const": name},
                "params": references[method.params, "validation"],
            },
            "required": ["method"],
            "examples": [{"method": name, "params": _defaults(method.params.model_json_schema())}],
            "additionalProperties": False,
        }
    steps = {name: f"{_SCHEMAS}{_title(name)}Step" for name in METHODS}
    schemas["Step"] = {
        "oneOf": [{"$ref": reference} for reference in steps.values()],
        "discriminator": {"propertyName": "method", "mapping": steps},
    }
    schemas["MethodParams"] = {
        "type": "object",
        "description": "The parameters of `method`, as JSON. None is required.",
        "anyOf": list(references.values()),
        "examples": [{}, {"sigma": 10}],
    }
    return schemas


def _form() -> Schema:
    described = JobRequest.model_json_schema()["properties"]
    # A form has no null: a field is given or left out.
    plain = {
        name: field.get("anyOf", [field])[0] | {"description": field["description"]}
        for name, field in described.items()
        if name in TEXT_FIELDS
    }
    properties = {
        "image": {
            **_BINARY,
            "description": "The image, sequence or volume. Required, unless `source` is given.",
        },
        "certainty": {**_BINARY, "description": "How far each position can be trusted: white is fully."},
        "mask": {**_BINARY, "description": "Not zero where a position is missing."},
        "training": {**_BINARY, "description": "For `texture`: areas of each class, painted in colours."},
        "method": {"type": "string", "enum": list(METHODS), "description": "By default `auto`."},
        "params": {"$ref": f"{_SCHEMAS}MethodParams"},
        "dtype": {"type": "string", "enum": ["float32"], "description": "Leave the result unrounded."},
        **plain,
        "steps": {
            "type": "array",
            "items": {"$ref": f"{_SCHEMAS}Step"},
            "minItems": 1,
            "maxItems": MOST_STEPS,
            "description": "Instead of `method` and `params`: several methods to run in order, as one JSON "
            "list or as one part for each.",
        },
        "spacing": {"type": "string", "description": 'The sample distances, as `2.5,1,1` or `{"Z": 2.5}`.'},
    }
    return {"type": "object", "properties": properties, "additionalProperties": False}
