"""The running service keeps to its OpenAPI document, as Schemathesis reads it."""

import json
import os
import re
import subprocess
import sys

import pytest
from jsonschema import Draft202012Validator

from pellucid.jobs.errors import stated_errors
from pellucid.registry import METHODS
from tests.e2e.processes import environment
from tests.e2e.stack import finish, noisy, noisy_png, problem, serving, submit

#: For a longer search, set this variable to flags such as "--max-examples 300".
EFFORT = os.environ.get("SCHEMATHESIS_FLAGS", "--phases examples,fuzzing --max-examples 15 --seed 1")
KEY = "a-key-that-is-long-enough"
# Random bytes are no image, so most forms get a real one, as text because the schema says string.
# Generated addresses are harmless: with empty
# lists of prefixes, the service refuses them all without a request.
HOOKS = """
import base64
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    if isinstance(case.body, dict) and case.meta.generation.mode.is_positive and len(repr(case.body)) % 4:
        case.body = {{name: value for name, value in case.body.items() if len(repr(value)) % 3 == 0}}
        is_json = case.media_type == "application/json"
        case.body["image"] = base64.b64encode({image!r}.encode()).decode() if is_json else {image!r}
"""
CONFIGURATION = """
[checks.positive_data_acceptance]
# A form can fit the schema and still hold no image, or name an address that is not allowed.
expected-statuses = ["2xx", "403", "404", "409", "413", "422"]
[checks.negative_data_rejection]
expected-statuses = ["400", "401", "403", "404", "413", "415", "422"]

[[operations]]
include-path-regex = "/(outputs|input)/"
parameters = {{ job_id = "{job_id}" }}
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("openapi"), api_keys=KEY, max_wait_seconds=5) as started:
        started.client.headers["X-API-Key"] = KEY
        yield started


def test_the_document_is_fit_for_a_generator(stack):
    response = stack.client.get("/openapi.json")
    document, schemas = response.json(), response.json()["components"]["schemas"]
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    names = [operation["operationId"] for operation in operations]
    assert all(name.isalpha() for name in names)
    assert len(set(names)) == len(names)
    assert "HTTPValidationError" not in schemas
    assert [kind.code for kind in stated_errors() if f"`{kind.code}`" not in response.text] == [
        "method_not_allowed"
    ]
    for name, method in METHODS.items():
        step = schemas[schemas["Step"]["discriminator"]["mapping"][name].rpartition("/")[2]]
        params = schemas[step["properties"]["params"]["$ref"].rpartition("/")[2]]
        assert list(params["properties"]) == list(method.params.model_fields)


def test_the_examples_fit_their_schemas(stack):
    components = stack.client.get("/openapi.json").json()["components"]
    shown = {
        name: schema["examples"] for name, schema in components["schemas"].items() if "examples" in schema
    }
    assert {"Job", "Problem", "SteerableStep"} <= shown.keys()
    for name, examples in shown.items():
        validator = Draft202012Validator({"$ref": f"#/components/schemas/{name}", "components": components})
        assert all(map(validator.is_valid, examples)), name


def test_steps_may_come_one_to_a_part_as_generated_clients_send_them(stack):
    steps = [{"method": "steerable", "params": {"sigma": sigma}} for sigma in (1, 2)]
    assert submit(stack.client, steps=list(map(json.dumps, steps)))["request"]["steps"] == steps
    mixed = {"steps": [json.dumps(steps), json.dumps(steps[0])]}
    response = stack.client.post("/v1/jobs", files={"image": noisy_png()}, data=mixed)
    assert "given twice" in problem(response, 422, "invalid_parameter")


def test_schemathesis_finds_nothing(stack, tmp_path):
    job = finish(stack.client, submit(stack.client))
    (tmp_path / "hooks.py").write_text(
        HOOKS.format(image=f"P2 8 8 255 {' '.join(map(str, noisy(8).flat))}\n")
    )
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(job_id=job["id"]))
    options = f"--checks all --generation-database none {EFFORT}"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{stack.url}/openapi.json", *options.split()]
    done = subprocess.run(
        [*command, "--header", f"Authorization: Bearer {KEY}"],
        cwd=tmp_path,
        env=environment(SCHEMATHESIS_HOOKS="hooks"),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr
    assert float(re.search(r"jobs_accepted_total (\d\S*)", stack.client.get("/metrics").text)[1]) > 1
    assert '"status": 5' not in stack.process.output.partition("is ready at")[2]
