"""HTTP requests with limits on time and size, whose messages never show an API key."""

import html
import http.client
import json
import re
import threading
import time
import urllib.error
import urllib.request
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from ehubd.config.opcua import is_loopback
from ehubd.errors import InputError
from ehubd.files import read_secret

_ERROR_BYTES = 4096
_REASON_KEYS = ("reason", "description", "detail", "message", "msg", "error", "errors", "title")


class FetchError(InputError):
    """A failed fetch that says when another try is worth while. Any other fault is taken to last."""

    def __init__(self, cause: str, origin: str, *, passing: bool, wait_seconds: float = 0) -> None:
        super().__init__(cause, file=origin)
        self.passing, self.wait_seconds = passing, wait_seconds


class HttpError(FetchError):
    """A reply with a status other than success."""

    def __init__(self, status: int, body: bytes, origin: str, retry_after: str = "") -> None:
        cause = ": ".join(filter(None, (f"answered with HTTP status {status}", reason_in(body))))
        wait_seconds = int(retry_after) if re.fullmatch("[0-9]{1,9}", retry_after) else 0
        super().__init__(cause, origin, passing=status >= 500 or status == 408, wait_seconds=wait_seconds)
        self.status = status


class _Refused(ValueError):
    """A reply that would be just as unfit at the next try."""


def origin_of(url: str) -> str:
    """Return an address without its query, for messages."""
    return urlsplit(url)._replace(query="", fragment="").geturl()[:300]


def parse_json(body: bytes, origin: str) -> Any:
    """Read a reply as JSON."""
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("did not answer with JSON", file=origin) from None


class Session:
    """The requests of one fetch, which share a deadline. `{api_key}` in a URL stands for the key."""

    def __init__(self, timeout_seconds: float, api_key_file: Path | None = None) -> None:
        self._timeout, self._deadline = timeout_seconds, time.monotonic() + timeout_seconds
        self._key = read_secret(api_key_file) if api_key_file else ""

    def get(self, url: str, limit_bytes: int) -> bytes:
        """Return a reply's body, or raise InputError."""
        # Socket time-outs bound neither a name look-up nor headers that trickle in, hence the thread.
        reply: Future[bytes] = Future()

        def work() -> None:
            try:
                reply.set_result(self._request(url, limit_bytes))
            except Exception as error:
                reply.set_exception(error)

        threading.Thread(target=work, name="download", daemon=True).start()
        try:
            return reply.result(self._seconds_left())
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(reason, TimeoutError):
                cause = f"gave no complete answer within {self._timeout:g} s"
            else:
                cause = f"cannot be fetched: {self._hidden(str(reason).encode()).decode()[:200].strip()}"
            raise FetchError(cause, origin_of(url), passing=not isinstance(error, _Refused)) from None

    def _seconds_left(self) -> float:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    def _request(self, url: str, limit_bytes: int) -> bytes:
        if (parts := urlsplit(url)).scheme not in ("http", "https"):
            raise ValueError("it is not an HTTP address")
        proxies = urllib.request.ProxyHandler({} if is_loopback(parts.hostname or "") else None)
        address = url.replace("{api_key}", quote(self._key, safe=""))
        request = urllib.request.Request(address, headers={"User-Agent": "ehubd"})
        try:
            with urllib.request.build_opener(proxies, _Redirects).open(
                request, None, self._seconds_left()
            ) as reply:
                return self._hidden(self._read(reply, limit_bytes))
        except urllib.error.HTTPError as error:
            with error:
                body, retry_after = self._hidden(error.read(2 * _ERROR_BYTES)), error.headers["Retry-After"]
            raise HttpError(error.code, body, origin_of(url), retry_after or "") from None

    def _read(self, reply: http.client.HTTPResponse, limit_bytes: int) -> bytes:
        parts: list[bytes] = []
        size = 0
        while size + (reply.length or 0) <= limit_bytes:
            self._seconds_left()
            if not (part := reply.read1(2**18)):
                if reply.length:
                    raise ValueError("the reply was cut off")
                return b"".join(parts)
            parts.append(part)
            size += len(part)
        raise _Refused(f"the reply is larger than the limit of {limit_bytes / 2**20:g} MiB")

    def _hidden(self, text: bytes) -> bytes:
        """Blank the key in whatever a server says, since some repeat the request."""
        for form in {self._key, quote(self._key, safe="")} - {""}:
            text = text.replace(form.encode(), b"***")
        return text


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Follow redirects, but never to a weaker scheme, and without reading their bodies."""

    def redirect_request(
        self, req: urllib.request.Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> urllib.request.Request | None:
        fp.close()
        if sum(getattr(req, "redirect_dict", {}).values()) >= self.max_repeats:
            raise _Refused("it redirects too often")
        if urlsplit(newurl).scheme not in ("https", req.type):
            raise _Refused("it redirects to an address that is not https")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def reason_in(body: bytes) -> str:
    """Find a provider's explanation: in JSON, in ENTSO-E's XML, in a page's title, or as plain text."""
    text = body[:_ERROR_BYTES].decode(errors="replace").strip()
    try:
        reason = _in_json(json.loads(text))
    except (ValueError, RecursionError):
        marked = re.search(r"<(?:\w+:)?text>([^<]*)|<title>([^<]*)", text)
        reason = html.unescape(marked[marked.lastindex or 0]) if marked else text * (text[:1] not in "<{[")
    return " ".join("".join(mark if mark.isprintable() else " " for mark in reason).split())[:300]


def _in_json(value: Any) -> str:
    if isinstance(value, list):
        return _in_json(value[0]) if value else ""
    if isinstance(value, dict):
        return next(filter(None, (_in_json(value.get(key)) for key in _REASON_KEYS)), "")
    return value if isinstance(value, str) else ""
