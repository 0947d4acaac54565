import sys
from contextlib import ExitStack

import pytest

from tests.support.processes import Process


@pytest.fixture
def start_worker(database):
    with ExitStack() as running:

        def start_worker(attempts=5, seconds=600, settings=database.settings):
            script = (sys.executable, "-m", "tests.support.scripted_worker", attempts, seconds)
            return running.enter_context(Process(settings, *script))

        yield start_worker
