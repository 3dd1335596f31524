"""The one place for the version. A test checks that CITATION.cff agrees."""

VERSION = "0.3.0"
