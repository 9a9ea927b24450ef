"""Only the planner's own page gets in, and it can name no file."""

import json
import re
import socket

import pytest
from planners import place, served, write_pattern, write_project

from covermap.server.app import MOST_REQUEST_BYTES

ADD = json.dumps({"do": "add", **place(0, 0), "like": None})
WAYS = [("GET", "/", None), ("GET", "/ground/relief/12/2150/1396", None), ("POST", "/api/edit", ADD)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    with served(folder / "planned", write_project(folder)) as own:
        yield own
        assert own.ask("plan")["revision"] == 0


@pytest.mark.parametrize(("method", "path", "body"), WAYS)
def test_a_request_without_the_token_is_refused(client, method, path, body):
    for query in ("", "?token=", f"?{client.query[:-1]}", f"?{client.query}x", "?token=%C3%A9"):
        status, text, _ = client.request(method, path + query, body)
        assert (status, b"token" in text) == (403, True)


@pytest.mark.parametrize(("method", "path", "body"), WAYS)
@pytest.mark.parametrize(
    "header",
    [
        "Host: planner.example:{port}",
        "Host: localhost.example",
        "Host: 127.0.0.1.example:{port}",
        "Origin: http://planner.example",
        "Origin: http://127.0.0.1:1",
        "Origin: https://127.0.0.1:{port}",
        "Origin: null",
    ],
)
def test_so_is_one_from_another_origin_or_host_name(client, method, path, body, header):
    name, value = header.format(port=client.port).split(": ")
    assert client.request(method, f"{path}?{client.query}", body, **{name: value})[0] == 403


def test_a_tunnel_with_another_port_gets_in(client):
    headers = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.request("POST", f"/api/plan?{client.query}", "{}", **headers)[0] == 200


def test_each_server_has_a_long_token_of_its_own_and_listens_on_loopback(client, project, tmp_path, monkeypatch):
    bound, create = [], socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda address: bound.append(address[0]) or create(address))
    with served(tmp_path / "planned", project) as other:
        assert re.fullmatch(r"token=[\w-]{32}", other.query)
        assert other.request("GET", f"/?{client.query}")[0] == 403
    assert bound == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/project.toml", "/../project.toml", "/assets/main.js", "/ground/..%2F..%2Fdem.tif"])
def test_it_serves_no_file(client, path):
    assert client.request("GET", f"{path}?{client.query}")[0] == 404


def test_the_page_cannot_name_a_file(client, tmp_path):
    path = str(write_pattern(tmp_path / "panel.msi"))
    for field in ("pattern", "antenna", "preset"):
        assert client.refusal("set", ids=[1], field=field, value=path)
    for name in ("dem", "legend", "sites", "demand", "preset", "model"):
        assert "cannot be made on this page" in client.refusal("setting", name=name, value=path)
    assert "no such list" in client.ask("overlay", name=path)["error"]


@pytest.mark.parametrize(
    "body", ["", "[", "[]", "7", '{"do": "add", "lat": NaN, "lon": 1e999, "like": null}', '{"do": ["x"]}', "[" * 9999]
)
@pytest.mark.parametrize("question", ["edit", "tiles", "readout", "save", "towns", "nothing"])
def test_a_request_that_the_page_never_makes_gets_an_error_in_words(client, question, body):
    status, text, _ = client.request("POST", f"/api/{question}?{client.query}", body)
    assert (status, "Reload" in json.loads(text)["error"]) == (422, True)


def test_a_long_request_is_refused(client):
    assert client.request("POST", f"/api/edit?{client.query}", " " * (MOST_REQUEST_BYTES + 1))[0] == 413


def test_the_page_runs_only_its_own_scripts_and_is_not_framed(client):
    _, page, headers = client.request("GET", f"/?{client.query}")
    policy = headers["Content-Security-Policy"]
    assert all(part in policy for part in ("default-src 'none'", "connect-src 'self'", "frame-ancestors 'none'"))
    assert "unsafe" not in policy
    assert client.query.removeprefix("token=").encode() not in page
