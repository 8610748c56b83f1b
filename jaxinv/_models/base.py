"""What the public functions ask of every model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from jaxinv._core.network import Network, Plan
from jaxinv._core.options import Options
from jaxinv._core.result import Result


class Model(ABC):
    """One problem under one model. Building it checks the input and does no heavy work."""

    methods: ClassVar[tuple[str, ...]] = ("auto",)

    def __init__(self, network: Network, evaluation: str) -> None:
        self.network = network
        self.evaluation = evaluation  # what runs: never "auto"
        self.warnings: list[str] = []

    @abstractmethod
    def solve(self, options: Options) -> Result:
        """Find a plan. If none meets the targets, a warning of the result says which fail."""

    @abstractmethod
    def evaluate(self, plan: Plan) -> Result:
        """Cost and service of a plan. Its status is `infeasible` if it misses a target."""

    def result(
        self,
        method: str,
        *,
        warnings: Sequence[str] = (),
        details: dict[str, Any] | None = None,
        **fields: Any,
    ) -> Result:
        """A result of this model, with the warnings about its input in front."""
        return Result(
            model=self.network.model,
            evaluation=self.evaluation,
            method=method,
            time_unit=self.network.time_unit,
            warnings=tuple(dict.fromkeys([*self.network.warnings, *self.warnings, *warnings])),
            _details=details or {},
            **fields,
        )
