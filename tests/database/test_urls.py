"""What the driver is given for each form of IL7_DATABASE_URL."""

import pytest
from pydantic import ValidationError
from sqlalchemy import make_url

from app.settings import Settings


@pytest.mark.parametrize(
    ("address", "query"),
    [
        ("db:5432/il7", {}),
        ("a:1,b:2/il7?sslmode=require", {"host": "a,b", "port": "1,2", "sslmode": "require"}),
        ("[::1]:1,b/il7", {"host": "::1,b", "port": "1,"}),
        ("a,b/il7?port=1", {"host": "a,b", "port": "1"}),
        ("%2Frun%2Fpostgresql/il7", {"host": "/run/postgresql"}),
    ],
)
def test_libpqs_forms_of_a_host_are_read(address, query):
    url = make_url(Settings(database_url=f"postgresql://u:p,%40/?:x@{address}").database_url)
    assert (url.password, url.database, url.query) == ("p,@/?:x", "il7", query)


def test_a_port_that_is_no_number_is_refused():
    with pytest.raises(ValidationError, match="HOST:PORT"):
        Settings(database_url="postgresql://a:one,b:2/il7")
