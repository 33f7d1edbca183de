"""`bcimod serve` and `bcimod keys`."""

import contextlib
import errno
import json
import socket
import subprocess
import sys
import threading

import msgpack
import pytest
import zmq.auth

import bcimod
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.launch import LocalServer
from bcimod.bridge.server import Server
from bcimod.cli import main
from tests.bridge.support import PATIENCE, Offline, blocks, raw_socket, until_trial, wait_for

ANY_PORT = "--bind=tcp://127.0.0.1:*"


@pytest.fixture
def refusal(capsys):
    """Run a command that must fail, and give its one line."""

    def run(*arguments):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


@pytest.fixture
def binds(monkeypatch):
    """Where `serve` would have listened. Nothing is bound."""
    asked = []

    def server(endpoint, keys):
        asked.append((str(endpoint), keys is not None))
        raise bcimod.Error("not listening in a test")

    monkeypatch.setattr("bcimod.cli.serve.Server", server)
    return asked


@contextlib.contextmanager
def serving(log, model_path, *options, python=()):
    """Run the command itself, with its standard error in the file `log`. Gives the endpoint."""
    command = [sys.executable, *python, "-m", "bcimod", "serve", model_path, ANY_PORT, "--child"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        log.open("wb") as stderr,
        subprocess.Popen([*command, *options], **pipes, stderr=stderr) as process,
    ):
        yield process.stdout.readline().split()[-1].decode()
        process.communicate()
    assert process.returncode == 0


def test_the_default_is_loopback(model_path, refusal, binds):
    refusal("serve", model_path)
    assert binds == [("tcp://127.0.0.1:5555", False)]


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example", "0"]
)
def test_another_address_is_refused(model_path, refusal, binds, host):
    assert "--keys" in refusal("serve", model_path, "--bind", f"tcp://{host}:5555")
    assert binds == []


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.9.1", "LocalHost", "[::1]"])
def test_loopback_is_recognised(host):
    assert Endpoint.parse(f"{host}:5555").loopback


def test_another_address_takes_keys_or_the_insecure_flag(model_path, tmp_path, binds, capsys):
    main(["keys", str(tmp_path)])
    serve = ["serve", str(model_path), "--bind=tcp://192.0.2.1:5555"]
    main([*serve, "--keys", str(tmp_path)])
    assert "warning" not in capsys.readouterr().err
    main([*serve, "--insecure"])
    assert "warning: anyone who can reach" in capsys.readouterr().err
    assert binds == [("tcp://192.0.2.1:5555", True), ("tcp://192.0.2.1:5555", False)]


def test_a_port_in_use_is_one_line(model_path, tmp_path, refusal):
    with socket.create_server(("127.0.0.1", 0)) as other:
        bind = f"tcp://127.0.0.1:{other.getsockname()[1]}"
        line = refusal("serve", model_path, "--bind", bind, "--state-dir", tmp_path / "state")
        assert bind in line
        assert "in use" in line
        with pytest.raises(bcimod.Error, match=r"^cannot listen.*in use"):
            LocalServer(model_path, bind=bind)
    assert not list(tmp_path.iterdir())


def test_a_lingering_connection_does_not_keep_a_new_server_from_its_port(model, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as last_server:
        address = last_server.getsockname()
        with socket.create_connection(address):
            last_server.accept()[0].close()  # whichever side closes first lingers
    bind = zmq.Socket.bind

    def bind_as_on_windows(self, endpoint):
        if self.get(zmq.USE_FD) == -1:
            raise zmq.ZMQError(errno.EADDRINUSE)
        return bind(self, endpoint)

    monkeypatch.setattr(zmq.Socket, "bind", bind_as_on_windows)
    with contextlib.closing(Server(Endpoint(*address))) as server, Offline(model) as offline:
        thread = threading.Thread(target=server.run, args=[offline.service])
        thread.start()
        try:
            assert server.endpoint == str(Endpoint(*address))
            with bcimod.Client(server.endpoint, timeout=PATIENCE) as client:
                assert client.info.identity == model._identity
        finally:
            server.stop()
            thread.join()


def test_other_mistakes_are_one_line(model_path, tmp_path, refusal):
    (tmp_path / "cut").write_bytes(model_path.read_bytes()[:-1])
    serve = ["serve", model_path, ANY_PORT]
    assert "absent" in refusal("serve", tmp_path / "absent", ANY_PORT)
    assert "cut" in refusal("serve", tmp_path / "cut", ANY_PORT)
    assert "not an endpoint" in refusal("serve", model_path, f"--bind=ipc://{tmp_path}/cut")
    assert "state folder" in refusal(*serve, "--state-dir", tmp_path / "cut")
    assert "positive" in refusal(*serve, "--release-after=nan")
    assert "server.key_secret" in refusal(*serve, "--keys", tmp_path)


def test_the_served_file_is_never_overwritten(model, tmp_path, refusal):
    path = tmp_path / f"stream-s1.{model._identity[:12]}.bcimod"
    model.save(path)
    assert "serve a copy" in refusal("serve", path, ANY_PORT, "--state-dir", tmp_path)


def test_a_local_server_ignores_a_checkout_in_the_working_directory(
    model_path, tmp_path, monkeypatch
):
    (tmp_path / "bcimod").mkdir()
    (tmp_path / "bcimod" / "__init__.py").write_text("raise ImportError('not built')")
    monkeypatch.chdir(tmp_path)
    with LocalServer(model_path) as server:
        assert server.alive()
    assert not server.alive()


@pytest.mark.parametrize("read", [False, True])
def test_warnings_that_nobody_reads_do_not_stop_the_server(model_path, model, read):
    command = [sys.executable, "-m", "bcimod", "serve", model_path, ANY_PORT, "--child", "--json"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    opening = {
        "op": "open",
        "protocol": 1,
        "reopen": {"identity": model._identity, "next_trial": 0},
    }
    with subprocess.Popen(command, **pipes) as process:
        with raw_socket(json.loads(process.stdout.readline())["endpoint"]) as host:
            for seq in range(600):  # a warning each, which is more than a pipe holds
                for request in (opening, {"op": "close"}):
                    host.send(msgpack.packb(request | {"client": "a", "seq": seq}))
                    assert "error" not in msgpack.unpackb(host.recv())
        process.stdin.close()
        if read:
            assert process.stderr.read().count(b"bcimod: warning: the server restarted") == 600
        assert process.wait(PATIENCE) == 0


def test_serving_imports_nothing_heavy(model_path, day2, tmp_path):
    log = tmp_path / "log"
    with (
        serving(log, model_path, "--state-dir", tmp_path, python=["-Ximporttime"]) as endpoint,
        bcimod.Client(endpoint, stream="s1", timeout=PATIENCE) as client,
    ):
        until_trial(client, blocks(day2))
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.read_text().splitlines()}
    assert {"numpy", "zmq", "msgpack"} <= imported
    assert not imported & {"scipy", "sklearn", "mne", "matplotlib", "joblib", "pyxdf", "tqdm"}


def test_keys_admit_only_the_listed_clients(model_path, day2, tmp_path):
    main(["keys", str(tmp_path), "booth", "revoked"])
    main(["keys", str(tmp_path / "elsewhere"), "booth"])
    (tmp_path / "allowed" / "client-revoked.key").unlink()
    log = tmp_path / "log"
    with serving(log, model_path, "--keys", tmp_path) as endpoint:
        with pytest.raises(bcimod.Error, match="needs keys"):
            bcimod.Client(endpoint, timeout=PATIENCE)
        with raw_socket(endpoint) as keyless:
            keyless.send(b"\x80")
            assert not keyless.poll(100)
        stranger = tmp_path / "elsewhere" / "client-booth.key_secret"
        with pytest.raises(bcimod.Client.Timeout, match="are the keys right"):
            bcimod.Client(endpoint, keys=stranger, timeout=0.2)
        revoked = tmp_path / "client-revoked.key_secret"

        def refused():
            with pytest.raises(bcimod.Client.Timeout):
                bcimod.Client(endpoint, keys=revoked, timeout=0.3)
            return "its key is not on the list" in log.read_text()

        wait_for(refused)
        booth = tmp_path / "client-booth.key_secret"
        with bcimod.Client(endpoint, keys=booth, timeout=PATIENCE) as client:
            assert until_trial(client, blocks(day2))[0].id == 0


def test_keys_are_added_and_never_replaced(tmp_path, refusal, capsys):
    main(["keys", str(tmp_path)])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.key*")}
    assert "already has" in refusal("keys", tmp_path, "new", "HOST")
    assert "cannot name" in refusal("keys", tmp_path, "../up")
    assert main(["keys", str(tmp_path), "new", "--json"]) == 0
    file = json.loads(capsys.readouterr().out)["clients"]["new"]
    assert {path: path.read_bytes() for path in before} == before
    public, secret = zmq.auth.load_certificate(file)
    assert zmq.curve_public(secret) == public
    assert public in zmq.auth.load_certificates(tmp_path / "allowed")
    if sys.platform != "win32":
        assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("*.key_secret")} == {0o600}


def test_a_damaged_key_or_an_empty_list_is_refused(model_path, tmp_path, refusal):
    main(["keys", str(tmp_path)])
    entry = tmp_path / "allowed" / "client-host.key"
    entry.write_text(f'curve\n    public-key = "{"~" * 40}"\n')
    assert "no valid public-key" in refusal("serve", model_path, ANY_PORT, "--keys", tmp_path)
    entry.unlink()
    assert "lists no client" in refusal("serve", model_path, ANY_PORT, "--keys", tmp_path)
