"""Throwaway databases: SQLite, or with IL7_TEST_POSTGRES the server that it names."""

import os
import shutil
import uuid
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url

from app.settings import Settings

POSTGRES = os.environ.get("IL7_TEST_POSTGRES")


def _on_server(statement):
    with psycopg.connect(POSTGRES, autocommit=True) as server:
        server.execute(statement)


@contextmanager
def empty_database(folder):
    """Settings that name a database with nothing in it."""
    if not POSTGRES:
        yield Settings(data_dir=folder, database_url=None, public_url=None)
        return
    name = f"il7_test_{uuid.uuid4().hex}"
    url = make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
    _on_server(f"CREATE DATABASE {name}")
    try:
        yield Settings(data_dir=folder, database_url=url, public_url=None)
    finally:
        _on_server(f"DROP DATABASE {name} WITH (FORCE)")


def copy_database(source, target):
    """Replace all that the target's settings name. Nothing may be connected to the source."""
    shutil.rmtree(target.data_dir, ignore_errors=True)
    if not POSTGRES:
        shutil.copytree(source.data_dir, target.data_dir)
        return
    template, name = (make_url(each.database_url).database for each in (source, target))
    _on_server(f"DROP DATABASE {name} WITH (FORCE)")
    _on_server(f"CREATE DATABASE {name} TEMPLATE {template}")
