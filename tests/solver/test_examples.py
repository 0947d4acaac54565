"""Every public name is documented with an example that runs."""

import doctest

import pytest

import solver


@pytest.mark.parametrize("name", sorted(set(solver.__all__) - {"COMPARATORS"}))
def test_a_public_names_example_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(solver, name), name):
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)
