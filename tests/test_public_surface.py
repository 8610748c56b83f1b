"""What users may rely on. Lines here are only ever added: a release takes nothing away."""

import inspect
import pkgutil
from importlib import import_module

import pytest

import jaxinv

SIGNATURES = {
    "jaxinv.InputError": "",
    "jaxinv.Problem": "model time_unit parts evaluation demand locations groups lanes stock "
    "defaults settings columns targets history",
    "jaxinv.Result": "",
    "jaxinv.backtest": "problem holdout plan method gap time_limit every",
    "jaxinv.compare": "problem method gap time_limit plan",
    "jaxinv.evaluate": "problem plan",
    "jaxinv.frontier": "problem method target start stop points budget gap time_limit "
    "investment purchase",
    "jaxinv.load": "path",
    "jaxinv.simulate": "problem plan seed demands lead_times lead_time_cv batch_size",
    "jaxinv.solve": "problem method gap time_limit verify nearest",
    "jaxinv.sweep": "problem method set scale scenarios plan gap time_limit plans out scheduler",
    "jaxinv.synthetic_fleet": "parts indentures hubs bases common availability seed",
    "jaxinv.synthetic_problem": "parts locations mains groups seed",
    "jaxinv.arrays.approximate_pooling_shares": "stock load asks",
    "jaxinv.arrays.erlang_loss": "stock load",
    "jaxinv.arrays.exact_pooling_shares": "stock load asks max_stock",
    "jaxinv.arrays.negative_binomial_backorders": "stock mean variance",
    "jaxinv.arrays.poisson_backorders": "stock mean",
    "jaxinv.research.Dual": "",
    "jaxinv.research.dual_function": "problem multipliers",
    "jaxinv.research.lagrangian": "problem step_rule iterations",
    "jaxinv.research.solve_portfolio": "evaluator parts policies limits scenarios",
}


def test_only_the_documented_modules_and_names_are_public():
    modules = [found.name for found in pkgutil.iter_modules(jaxinv.__path__)]
    public = ["jaxinv", *(f"jaxinv.{name}" for name in modules if not name.startswith("_"))]
    names = {f"{module}.{name}" for module in public for name in import_module(module).__all__}
    assert names == set(SIGNATURES)


@pytest.mark.parametrize("path", [path for path, promised in SIGNATURES.items() if promised])
def test_arguments_keep_their_names_and_places(path):
    module, name = path.rsplit(".", 1)
    arguments = list(inspect.signature(getattr(import_module(module), name)).parameters)
    promised = SIGNATURES[path].split()
    assert arguments[: len(promised)] == promised
