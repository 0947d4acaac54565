"""To rewrite the committed document after a change: python -m tests.web.test_openapi"""

import json
from pathlib import Path

DOCUMENT = Path(__file__).parents[2] / "docs" / "openapi.json"


def test_the_committed_openapi_document_is_the_one_served(client):
    served = client.get("/openapi.json").json()
    assert json.loads(DOCUMENT.read_text(encoding="utf-8")) == served, __doc__


def test_each_schema_has_a_title_of_its_own(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    titles = [schema["title"] for schema in schemas.values()]
    assert len(set(titles)) == len(titles)


if __name__ == "__main__":
    from app.database import Database
    from app.main import create_app
    from app.settings import Settings

    document = create_app(Database(Settings())).openapi()
    DOCUMENT.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
