"""The Compose file and the Dockerfile, as far as they can be checked without Docker."""

import re
from pathlib import Path

import yaml
from fastapi import Request
from fastapi.responses import PlainTextResponse
from fastapi.testclient import TestClient
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from app.settings import Settings

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())
WEB = COMPOSE["services"]["web"]


def test_every_setting_is_passed_on_and_may_be_left_unset(monkeypatch):
    fixed_by_the_container = {"data_dir", "database_url"}
    names = {
        f"IL7_{name.upper()}" for name in Settings.model_fields.keys() - fixed_by_the_container
    }
    for service in ("web", "worker"):
        passed = COMPOSE["services"][service]["environment"]
        assert {name: passed.get(name) for name in names} == {n: f"${{{n}:-}}" for n in names}

    for name in names:
        monkeypatch.delenv(name, raising=False)
    unset = Settings()
    for name in names:
        monkeypatch.setenv(name, "")
    assert Settings() == unset


def test_a_backup_with_a_bare_name_lands_in_the_volume():
    folder = re.findall(r"^WORKDIR (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[-1]
    assert f"backups:{folder}" in WEB["volumes"]


def test_a_client_cannot_choose_its_address():
    async def echo(scope, receive, send):
        await PlainTextResponse(Request(scope).client.host)(scope, receive, send)

    [network] = COMPOSE["networks"]["default"]["ipam"]["config"]
    app = ProxyHeadersMiddleware(echo, WEB["environment"]["FORWARDED_ALLOW_IPS"])
    proxy = TestClient(app, client=(network["gateway"], 50000))
    chosen_then_real = {"X-Forwarded-For": "192.0.2.1, 198.51.100.7"}
    assert proxy.get("/", headers=chosen_then_real).text == "198.51.100.7"
