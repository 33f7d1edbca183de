"""What the monitor's tests and its benchmark share."""

import contextlib
import http.client
import json
import shutil
from types import SimpleNamespace
from unittest import mock
from urllib.parse import urlsplit

from bcimod.monitor import source
from bcimod.monitor.session import Session
from tests.bridge.support import PATIENCE, Offline, block_request

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")

_FLAGS = (
    "--headless",
    "--no-sandbox",  # which cannot be had as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--window-size=1366,768",
    # No name or address resolves but loopback's, and nothing is fetched in the background.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-features=MediaRouter,DnsOverHttps,OptimizationHints",
    "--no-pings",
)


@contextlib.contextmanager
def chromium():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in _FLAGS:
        options.add_argument(flag)
    # Given the driver's path, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


def text_of(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
    return " ".join(browser.execute_script(script, selector))


def get(url, target=None, method="GET", **headers):
    """The status and the body. `target` replaces the path of `url`."""
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)) as link:
        link.request(method, target or parts.path, headers=headers)
        response = link.getresponse()
        return response.status, response.read()


def state(url):
    return json.loads(get(f"{url}state")[1])


class Watched(Offline):
    """A server and its monitor without sockets, on a clock that the test moves."""

    def __init__(self, model):
        super().__init__(model)
        self.model = model
        self.attach()

    def attach(self):
        """Start a new monitor."""
        link = SimpleNamespace(ask=lambda request, *_: self.send(request), close=None)
        with mock.patch.object(source, "Connection", return_value=link):
            self.source = source.Source("tcp://127.0.0.1:5555", None)
        self.session = Session(self.source.endpoint)

    def restart(self, model):
        self.service.close()
        Offline.__init__(self, model)

    def look(self, stream=""):
        """What a page that is opened now shows."""
        while True:
            reply = self.source.ask(PATIENCE)
            self.session.update(reply)
            if not (reply["records"]["more"] or reply["blocks"]["more"]):
                return json.loads(json.dumps(self.session.view(stream), allow_nan=False))

    def stream(self, blocks, client="a", watching=True):
        """Send blocks at their true pace. Returns the replies."""
        replies = []
        for block, events in blocks:
            self.now += block.shape[1] / self.model.sfreq
            if watching:
                self.session.update(self.source.ask(PATIENCE))
            request = self.request("block", client, **block_request(block, events))
            replies.append(self.repeat(request))
            assert "error" not in replies[-1], replies[-1]
        return replies
