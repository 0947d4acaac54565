"""The one place where the web application is wired together."""

from fastapi import APIRouter, Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from app.accounts import pages as account_pages
from app.accounts import pages_admin as admin_pages
from app.audit import api as audit_api
from app.audit import pages as audit_pages
from app.database import Database
from app.exchange.exports import api as export_api
from app.exchange.exports import downloads as export_downloads
from app.exchange.imports import api as import_api
from app.exchange.imports import pages as import_pages
from app.ops import health, metrics
from app.patients import api as patients_api
from app.patients import pages as patient_pages
from app.patients import pages_changes as patient_change_pages
from app.patients import study_api
from app.plans import api as plans_api
from app.plans import pages as plan_pages
from app.reports import downloads as report_downloads
from app.settings import STATIC_DIR
from app.studies import api as studies_api
from app.studies import pages as study_pages
from app.web import openapi, problems, reference
from app.web.cookies import check_csrf
from app.web.gate import Gate
from app.web.guards import Guards
from app.web.traffic import Traffic

API_ROUTERS: list[APIRouter] = [
    plans_api.router,
    studies_api.router,
    patients_api.router,
    study_api.router,
    audit_api.router,
    import_api.router,
    report_downloads.router,
    export_downloads.router,
    export_api.router,
]
ROOT_API_ROUTERS: list[APIRouter] = [
    health.router,
    metrics.router,
]
PAGE_ROUTERS: list[APIRouter] = [
    study_pages.router,
    patient_pages.router,
    patient_change_pages.router,
    plan_pages.router,
    account_pages.router,
    admin_pages.router,
    audit_pages.router,
    import_pages.router,
    report_downloads.router,
    export_downloads.router,
    reference.router,
]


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
    for router in API_ROUTERS:
        app.include_router(router, prefix="/api/v1")
    for router in ROOT_API_ROUTERS:
        app.include_router(router)
    for router in PAGE_ROUTERS:
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC_DIR), name="static")
    problems.install(app)
    # The last one added sees a request first.
    app.add_middleware(Gate)
    app.add_middleware(Guards, settings=database.settings)
    app.add_middleware(Traffic)
    return app
