"""Throwaway databases: SQLite, or with IL7_TEST_POSTGRES the server that it names."""

import os
import uuid
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url

from app.settings import Settings

POSTGRES = os.environ.get("IL7_TEST_POSTGRES")


@contextmanager
def empty_database(folder):
    """Settings that name a database with nothing in it."""
    if not POSTGRES:
        yield Settings(data_dir=folder, database_url=None, public_url=None)
        return
    name = f"il7_test_{uuid.uuid4().hex}"
    url = make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
    with psycopg.connect(POSTGRES, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
        try:
            yield Settings(data_dir=folder, database_url=url, public_url=None)
        finally:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")
