"""Who may see and change a page: the Host header, cross-site requests, and the token."""

import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.site.web import PageSettings, is_loopback
from drivers.errors import InputError
from drivers.settings import read_secret

SHORTEST_TOKEN = 16
COOKIE_S = 365 * 86400
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; object-src 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_OPEN_PATHS = ("/healthz", "/login", "/static/page.css", "/static/icon.svg")


def refusal(status: int, text: str) -> web.Response:
    return web.json_response({"error": text}, status=status)


def read_token(settings: PageSettings) -> str | None:
    secret = read_secret(settings.token_file, settings.token_env)
    if secret is None:
        return None
    token = secret.get_secret_value().strip()
    if len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"{settings.token_file or settings.token_env}: the dashboard's token must be one line of at "
            f"least {SHORTEST_TOKEN} ASCII characters; `openssl rand -hex 16` makes one"
        )
    return token


class Access:
    def __init__(self, settings: PageSettings, login_page: str) -> None:
        self._token, self._login_page = read_token(settings), login_page
        self._local = is_loopback(settings.host)
        self._proxied = {name.lower() for name in settings.names}
        self._names = {"localhost", settings.host.lower(), *self._proxied}
        if not self._local:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}
        # Cookies know no ports, so the name tells two pages on one machine apart.
        self._cookie = f"hearthflex-{self._derived('name')[:8]}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_ours(_host_of("//" + request.headers.get("Host", ""))):
            return refusal(403, "this page is not served under that name; see names under [dashboard]")
        if request.method not in ("GET", "HEAD"):
            if self._is_cross_site(request):
                return refusal(403, "a change must come from this page itself")
            # Another site's form cannot send JSON, and its scripts would need a consent that is never given.
            if request.path != "/login" and request.content_type != "application/json":
                return refusal(415, "send the body as application/json")
        if request.path in _OPEN_PATHS or self._has_token(request):
            return await handler(request)
        answer = self._ask("") if request.path == "/" else refusal(401, "the token is missing or wrong")
        answer.headers["WWW-Authenticate"] = "Bearer"
        return answer

    async def login(self, request: web.Request) -> web.Response:
        try:
            given = (await request.post()).get("token")
        except (ValueError, LookupError):
            given = None
        if self._token and not (isinstance(given, str) and _same(given.strip(), self._token)):
            return self._ask("That is not the token.")
        answer = web.Response(status=303, headers={"Location": "./"})
        secure = request.headers.get("Origin", "").startswith("https:")
        answer.set_cookie(
            self._cookie,
            self._derived("cookie"),
            max_age=COOKIE_S,
            httponly=True,
            samesite="Lax",
            secure=secure,
        )
        return answer

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this address, but cannot be an address."""
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            return host in self._names
        return address.is_loopback or not self._local or host in self._names

    def _is_cross_site(self, request: web.Request) -> bool:
        if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
            return True
        origin = request.headers.get("Origin")
        if origin is None or origin.partition("://")[2].lower() == request.headers["Host"].lower():
            return False
        # A proxy may have put this server's own address in the Host header.
        return not (_host_of(origin) in self._proxied and is_loopback(_host_of("//" + request.host)))

    def _has_token(self, request: web.Request) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(given.strip(), self._token)
        return _same(request.cookies.get(self._cookie, ""), self._derived("cookie"))

    def _derived(self, purpose: str) -> str:
        return hmac.new((self._token or "").encode(), purpose.encode(), "sha256").hexdigest()

    def _ask(self, fault: str) -> web.Response:
        page = self._login_page.replace("<!--fault-->", fault)
        return web.Response(status=401, text=page, content_type="text/html")


def _host_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        return "" if parts.username is not None else (parts.hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
