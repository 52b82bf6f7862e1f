"""One HTTP request, bounded in time and size, whose failures never show the token."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from drivers.errors import InputError
from drivers.files.text import decode

LARGEST_BYTES = 4_000_000
TIMEOUT_S = 60.0


@dataclass(frozen=True, slots=True)
class Request:
    url: str
    query: Mapping[str, str] = field(default_factory=dict, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: Mapping[str, str] | None = None
    """Posted as JSON."""
    token: str = field(default="", repr=False)

    @property
    def origin(self) -> str:
        return urlsplit(self.url).netloc

    def redacted(self, text: str) -> str:
        """A server may quote the request, with any of the token's characters escaped."""
        pattern = "".join(f"(?:{re.escape(letter)}|(?i:%{ord(letter):02x}))" for letter in self.token)
        return re.sub(pattern, "***", text) if pattern else text


class Refused(InputError):
    """The server answered, but not with data."""

    def __init__(self, origin: str, status: int, text: str, retry_after_s: float) -> None:
        advice = {401: "check the token", 403: "check the token", 429: "too many requests"}.get(status)
        if 300 <= status < 400:
            advice = "it has moved; set url to the new address"
        super().__init__(f"{origin}: HTTP {status}: {advice or ' '.join(text.split())[:200]!r}")
        self.status, self.text, self.retry_after_s = status, text, retry_after_s


async def fetch(request: Request, timeout_s: float = TIMEOUT_S) -> str:
    """The reply's text. Redirects are not followed, since they could carry the token elsewhere."""
    import aiohttp

    data = bytearray()
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=timeout_s)) as session,
            session.request(
                "GET" if request.body is None else "POST",
                request.url,
                params=request.query,
                headers={"User-Agent": "hearthflex", **request.headers},
                json=request.body,
                allow_redirects=False,
            ) as response,
        ):
            async for chunk in response.content.iter_chunked(1 << 16):
                data += chunk
                if len(data) > LARGEST_BYTES:
                    raise InputError(
                        f"{request.origin}: the reply is larger than {LARGEST_BYTES // 10**6} MB"
                    )
    except TimeoutError:
        raise InputError(f"{request.origin}: no whole reply within {timeout_s:g} s") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        # The library's own messages quote the address with its query, and so the token.
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if isinstance(number, int) and number > 1 else type(error).__name__
        raise InputError(f"{request.origin}: no reply: {cause}") from None
    if response.status in (200, 204):
        return request.redacted(decode(bytes(data), request.origin))
    wait = response.headers.get("Retry-After", "")
    text = request.redacted(data.decode(errors="replace"))
    raise Refused(request.origin, response.status, text, float(wait) if wait.isdecimal() else 0.0)
