"""Run by `app.ops.schema`, inside the transaction and the lock that it holds."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"],
    transactional_ddl=True,
)
context.run_migrations()
