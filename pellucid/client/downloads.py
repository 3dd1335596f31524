"""Fetching an output, and going on from where a broken download stopped."""

from dataclasses import dataclass
from typing import BinaryIO

import httpx

from pellucid.client.effects import Send, Writer
from pellucid.formats.contents import Series


@dataclass
class Download:
    """One output on its way into an empty file."""

    path: str
    format: str | None
    file: BinaryIO
    quality: int | None = None
    series: Series = None
    _etag: str | None = None

    def request(self) -> Send:
        """The request for what is still lacking."""
        # Ranges count the bytes as they are sent, so no proxy may compress them.
        headers = {"Accept-Encoding": "identity"}
        if self._etag and self.file.tell():
            headers |= {"Range": f"bytes={self.file.tell()}-", "If-Range": self._etag}
        query = {
            name: value
            for name, value in (("format", self.format), ("quality", self.quality), ("series", self.series))
            if value is not None
        }
        # A redirect leads into an S3 store. httpx does not send the API key on to another origin.
        return Send(
            "GET", self.path, {"params": query, "headers": headers, "follow_redirects": True}, self._begin
        )

    def _begin(self, response: httpx.Response) -> Writer:
        if response.status_code != httpx.codes.PARTIAL_CONTENT:
            self.file.seek(0)
            self.file.truncate()
        self._etag = response.headers.get("etag")
        return self.file.write
