"""The one place where the web application is wired together."""

import importlib
import pkgutil
from types import ModuleType

from fastapi import APIRouter, Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from app.database import Database
from app.exports.cds.clients import configured_clients
from app.settings import STATIC_DIR
from app.web import api, openapi, pages, problems
from app.web.api import downloads, monitoring
from app.web.cookies import check_csrf
from app.web.gate import CdsCors, Gate
from app.web.guards import Guards, Traffic


def _routers_in(folder: ModuleType) -> list[APIRouter]:
    """Return the `router` of each module in a folder that has one, in order of name."""
    names = sorted(module.name for module in pkgutil.iter_modules(folder.__path__))
    modules = (importlib.import_module(f"{folder.__name__}.{name}") for name in names)
    return [module.router for module in modules if hasattr(module, "router")]


API_ROUTERS = [router for router in _routers_in(api) if router is not monitoring.router]
PAGE_ROUTERS = [*_routers_in(pages), downloads.router]


def create_app(database: Database) -> FastAPI:
    app = openapi.Application(
        title="IL-7 Planner",
        version="1",
        description=openapi.DESCRIPTION,
        dependencies=[Depends(check_csrf)],
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.database, app.state.settings = database, database.settings
    app.state.cds_clients = configured_clients(database.settings.cds_clients)
    for router in API_ROUTERS:
        app.include_router(router, prefix="/api/v1")
    app.include_router(monitoring.router)
    for router in PAGE_ROUTERS:
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC_DIR), name="static")
    for kind in problems.EXPLAINED:
        app.add_exception_handler(kind, problems.explain)
    # The last one added sees a request first.
    app.add_middleware(Gate)
    app.add_middleware(Guards, settings=database.settings)
    app.add_middleware(CdsCors)  # Outside the guards, so that a browser can read their refusals.
    app.add_middleware(Traffic)
    return app
