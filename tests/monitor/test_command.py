"""The monitor as a process: its commands, its errors, and whom it answers."""

import contextlib
import json
import socket
import subprocess
import sys
from importlib.metadata import PackageNotFoundError
from itertools import islice
from urllib.parse import urlsplit

import psutil
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import demo, main, monitor
from bcimod.recordings.simulation import simulate
from tests.bridge.support import PATIENCE, blocks, until_trial, wait_for
from tests.monitor.support import get, state


@contextlib.contextmanager
def running(*arguments):
    """A command, and its report."""
    command = [sys.executable, "-m", "bcimod", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        report = json.loads(process.stdout.readline())
        try:
            yield report
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(report["pid"]).terminate()
            process.wait(PATIENCE)


@pytest.fixture(scope="module")
def endpoint(model_path):
    with LocalServer(model_path) as server:
        yield server.endpoint


@pytest.fixture(scope="module")
def url(endpoint):
    with running("monitor", endpoint, "--port", 0) as report:
        yield report["url"]


def refusal(capsys, *arguments):
    assert main(["monitor", *map(str, arguments)]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    (line,) = output.err.splitlines()
    return line


def test_a_dead_server_gives_one_line(capsys, monkeypatch):
    monkeypatch.setattr(monitor, "_FIRST_ANSWER", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        line = refusal(capsys, endpoint, "--port", 0)
    assert line == f"bcimod: error: no answer from {endpoint}: is bcimod serve running there?"


def test_a_port_in_use_gives_one_line(capsys, endpoint, url):
    port = urlsplit(url).port
    assert f"127.0.0.1:{port}: the port is in use" in refusal(capsys, endpoint, "--port", port)
    assert "--port must be" in refusal(capsys, endpoint, "--port", 70000)


def test_the_default_port_gives_way_to_another(url, monkeypatch):
    monkeypatch.setattr(monitor, "PORT", urlsplit(url).port)
    with pytest.warns(UserWarning, match="is in use"), monitor._listen(None) as listener:
        host, port = listener.getsockname()
    assert host == "127.0.0.1"
    assert port != monitor.PORT


def test_without_the_extra_it_says_what_to_install(capsys, endpoint, monkeypatch):
    def absent(package):
        raise PackageNotFoundError(package)

    monkeypatch.setattr(monitor, "version", absent)
    assert 'pip install "bcimod[monitor]"' in refusal(capsys, endpoint)


@pytest.mark.parametrize("target", ["/", "/state", "/main.js"])
def test_only_this_machines_own_page_is_answered(url, target):
    port = urlsplit(url).port
    assert get(url, target)[0] == 200
    assert get(url, target, Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
    for host in (f"example.org:{port}", f"127.0.0.1.example.org:{port}", "127.0.0.1"):
        assert get(url, target, Host=host)[0] == 403
    for origin in ("http://example.org", f"http://127.0.0.1:{port + 1}", "null"):
        assert get(url, target, Origin=origin)[0] == 403


def test_it_serves_its_own_files_alone_and_takes_no_orders(url):
    assert get(url, "/../web.py")[0] == get(url, "/web.py")[0] == 404
    assert get(url, "/state", "POST")[0] == 405


def test_pages_that_read_nothing_hold_up_neither_the_host_nor_another_page(endpoint, url, day2):
    parts = urlsplit(url)
    request = f"GET /uPlot.iife.js HTTP/1.1\r\nHost: {parts.netloc}\r\n\r\n".encode()
    with contextlib.ExitStack() as stack:
        for _ in range(3):
            page = stack.enter_context(socket.create_connection((parts.hostname, parts.port)))
            page.sendall(request * 200)  # for 20 MB, which is more than the buffers hold
        client = stack.enter_context(bcimod.Client(endpoint, timeout=PATIENCE))
        until_trial(client, blocks(day2), 3)
        wait_for(lambda: state(url).get("history", {}).get("trials", {}).get("count") == 3)


def test_a_server_with_keys_has_a_page_for_its_owner_alone(model_path, day2, tmp_path, capsys):
    main(["keys", str(tmp_path), "booth"])
    capsys.readouterr()
    options = ["--bind", "tcp://127.0.0.1:*", "--keys", tmp_path, "--monitor"]
    with running("serve", model_path, *options) as report:
        endpoint, url = report["endpoint"], report["monitor"]
        key = tmp_path / "client-booth.key_secret"
        with bcimod.Client(endpoint, keys=key, stream="s1", timeout=PATIENCE) as client:
            for block in islice(blocks(day2), 5):
                client.process(*block)
            wait_for(lambda: state(url)["shown"] == "s1")
        assert [get(url, target)[0] for target in ("/", "/state", "state")] == [404] * 3
        assert "needs keys" in refusal(capsys, endpoint, "--port", 0)

        server = psutil.Process(report["pid"])
        children = server.children(recursive=True)
        assert children
        server.kill()
        wait_for(lambda: not any(map(is_running, children)))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_demo_goes_on_with_a_loose_electrode(capsys, monkeypatch):
    def shorter(day, trials):
        return simulate(day=day, trials=min(trials, 20), channels=7)

    monkeypatch.setattr(demo, "simulate", shorter)
    monkeypatch.setattr(demo, "_LIVE_TRIALS", 1)
    monkeypatch.setattr(demo, "_LOOSE_SECONDS", (0, 8))
    shown, go_on = [], demo._go_on_live

    def go_on_and_look(*arguments):
        go_on(*arguments)
        shown.append(state(capsys.readouterr().err.split("Open ")[1].split()[0]))

    monkeypatch.setattr(demo, "_go_on_live", go_on_and_look)
    assert main(["demo", "--monitor", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["simulated"]
    assert shown[0]["headline"]["title"] == "CP3 is flat"
    assert shown[0]["history"]["trials"]["count"] == 21
