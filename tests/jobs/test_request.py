import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid import InvalidParameterError
from pellucid.jobs.request import JobRequest, decode_text, parse_request


def steps_of(**fields):
    return [(step.method, step.params) for step in parse_request(fields).steps]


def test_no_field_is_needed():
    assert steps_of() == [("auto", {})]


def test_method_and_params_are_one_step():
    assert steps_of(method=" steerable\n", params='\ufeff{"sigma": 5}') == [("steerable", {"sigma": 5})]
    assert steps_of(steps='[{"method": "a"}, {"method": "b", "params": null}]') == [("a", {}), ("b", {})]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_in_any_unicode_encoding(encoding):
    assert decode_text('{"é": 1}'.encode(encoding), "params") == '{"é": 1}'


def test_a_code_page_is_not_guessed():
    with pytest.raises(InvalidParameterError, match="UTF-8"):
        decode_text('{"é": 1}'.encode("cp1252"), "params")


@pytest.mark.parametrize(
    ("text", "spacing"),
    [("2.5,1,1", [2.5, 1, 1]), ("2.5 1, 1", [2.5, 1, 1]), ("[2, 1]", [2, 1]), ('{"Z": 3}', {"Z": 3})],
)
def test_spacing(text, spacing):
    assert parse_request({"spacing": text}).spacing == spacing


def test_nan_as_nodata_says_nothing_new():
    assert parse_request({"nodata": "NaN"}).nodata is None
    assert parse_request({"nodata": "-9999"}).nodata == -9999


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"params": "{sigma: 1}"}, "params is not valid JSON"),
        ({"params": "[1]"}, "must be a JSON object"),
        ({"params": '{"sigma": 1, "sigma": 2}'}, "'sigma' is given twice"),
        ({"params": '{"a": "\\ud800"}'}, "not valid JSON"),
        ({"params": "[" * 5000}, "not valid JSON"),
        ({"params": '{"a": ' + "[" * 300 + "]" * 300 + "}"}, "nested"),
        ({"steps": "[]"}, "1 to 16 steps"),
        ({"steps": '[{"methd": "auto"}]'}, "Did you mean 'method'"),
        ({"steps": "[{}]"}, "must name its method"),
        ({"steps": '[{"method": "auto"}]', "method": "auto"}, "not both"),
        ({"deadline": "0"}, "deadline is '0'"),
        ({"deadline": "nan"}, "deadline is 'nan'"),
        ({"strip_metadata": "perhaps"}, "strip_metadata is 'perhaps'"),
        ({"spacing": "a,b"}, "spacing is 'a,b'"),
    ],
)
def test_refusals_name_the_cause(fields, message):
    with pytest.raises(InvalidParameterError, match=message):
        parse_request(fields)


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["method", "params", "Z"]), inner)
    ),
    max_leaves=6,
)
_NAMES = st.sampled_from(["method", "params", "steps", "spacing", "nodata", "deadline", "axes"])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.dictionaries(_NAMES, st.text() | _JSON.map(json.dumps), max_size=2))
def test_any_fields_are_refused_or_survive_being_stored(fields):
    try:
        request = parse_request(fields)
    except InvalidParameterError:
        return
    assert JobRequest.model_validate_json(request.model_dump_json()) == request
