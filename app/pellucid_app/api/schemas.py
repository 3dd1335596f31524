"""The schemas of what callers send, and of the report, as code generators and Swagger UI need them."""

from typing import Any

from pydantic.json_schema import models_json_schema

from pellucid.jobs.request import JobRequest
from pellucid.registry import METHODS
from pellucid.report import MOST_STEPS, Report
from pellucid_app.api.jobs.bodies import FILE_FIELDS
from pellucid_app.api.jobs.form import TEXT_FIELDS

Schema = dict[str, Any]

SCHEMAS = "#/components/schemas/"
BINARY = {"type": "string", "format": "binary"}
_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
# The alternative says nothing about a string, but lets TypeScript's types take a Blob.
FILE = {**BINARY, "anyOf": [{"properties": {"size": _NUMBER}, "required": ["size"]}]}

_PROFILE = {"$ref": f"{SCHEMAS}NoiseProfile"}


def report_schemas() -> Schema:
    """Report, and what it refers to. A field that is not required is left out where it does not apply."""
    _, found = models_json_schema([(Report, "serialization")], ref_template=SCHEMAS + "{model}")
    schemas: Schema = found["$defs"]
    for schema in schemas.values():
        for name, field in schema["properties"].items():
            field.pop("default", None)
            if name == "plan":
                field["items"] = {"$ref": f"{SCHEMAS}Step"}
    schemas["Report"]["properties"]["profile"] = _PROFILE
    return schemas


def request_schemas() -> Schema:
    form = _form()
    encoded = {
        name: {**_TEXT, "contentEncoding": "base64", "description": form["properties"][name]["description"]}
        for name in FILE_FIELDS
    }
    spacing = JobRequest.model_json_schema()["properties"]["spacing"]
    as_json = form["properties"] | encoded | {"filename": _TEXT, "spacing": spacing}
    as_json["profile"] = {
        "anyOf": [_PROFILE, {**_TEXT, "contentEncoding": "base64"}],
        "description": form["properties"]["profile"]["description"],
    }
    # Swagger UI sends what it shows, and would make up a value for every field. An empty one is left out.
    blank = {
        name: field | {"example": ""}
        for name, field in form["properties"].items()
        if name not in (*FILE_FIELDS, "profile")
    }
    blank |= {name: form["properties"][name] | {"example": []} for name in ("steps", "outputs")}
    blank["steps"]["x-minItems"] = blank["steps"].pop("minItems")  # Or it would make up that many.
    blank["params"] = form["properties"]["params"]
    schemas = {
        **_method_schemas(),
        "JobForm": form | {"properties": form["properties"] | blank},
        "JsonForm": form | {"properties": as_json, "examples": [{"source": "s3://bucket/noisy.png"}]},
    }
    for schema in schemas.values():
        for field in schema.get("properties", {}).values():
            if "default" in field:  # Generators take a field that has a default for one that is always there.
                field["x-default"] = field.pop("default")
    return schemas


def _title(method: str) -> str:
    return method.title().replace("_", "")


def _defaults(schema: Schema) -> Schema:
    return {name: field["default"] for name, field in schema["properties"].items() if field.get("default")}


def _method_schemas() -> Schema:
    """For each method its parameters and its step; and Step, which is any of them."""
    models = [(method.params, "validation") for method in METHODS.values()]
    references, found = models_json_schema(models, ref_template=SCHEMAS + "{model}")  # type: ignore[arg-type]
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
    steps = {name: f"{SCHEMAS}{_title(name)}Step" for name in METHODS}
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
            **FILE,
            "description": "The image, sequence or volume. Required, unless `source` is given.",
        },
        "certainty": {**FILE, "description": "How far each position can be trusted: white is fully."},
        "mask": {**FILE, "description": "Not zero where a position is missing."},
        "training": {**FILE, "description": "For `texture`: areas of each class, painted in colours."},
        "psf": {**FILE, "description": "For `deblur`: a picture of the point-spread function."},
        "profile": {
            **FILE,
            "description": "For a denoiser: a noise profile's JSON, as a file or as text. The analysis "
            "`noise` has one as its output `profile`.",
        },
        "beside": {
            **FILE,
            "description": "A zip of the files that belong with `image`: the rest of an OME-TIFF set, a NRRD "
            "header's samples, or a map's world file and .aux.xml.",
        },
        "method": {"type": "string", "enum": list(METHODS), "description": "By default `auto`."},
        "params": {"$ref": f"{SCHEMAS}MethodParams"},
        "dtype": {"type": "string", "enum": ["float32"], "description": "Leave the result unrounded."},
        **plain,
        "steps": {
            "type": "array",
            "items": {"$ref": f"{SCHEMAS}Step"},
            "minItems": 1,
            "maxItems": MOST_STEPS,
            "description": "Instead of `method` and `params`: several methods to run in order, as one JSON "
            "list or as one part for each. A report's `plan` is such a list.",
        },
        "series": {
            "oneOf": described["series"]["anyOf"][:2],
            "description": described["series"]["description"],
        },
        "spacing": {"type": "string", "description": 'The sample distances, as `2.5,1,1` or `{"Z": 2.5}`.'},
    }
    return {"type": "object", "properties": properties, "additionalProperties": False}
