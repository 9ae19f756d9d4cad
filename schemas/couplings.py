"""Joint distributions in a result, listed by the combinations of points that carry mass."""

from schemas.results import Result


class CouplingEntry(Result):
    indices: list[int]
    """A position, from 0, in the returned support of each marginal."""
    probability: float


class Coupling(Result):
    """The joint distribution that attains each bound."""

    lower: list[CouplingEntry] | None = None
    upper: list[CouplingEntry] | None = None


def coupling_entries(indices: list[list[int]], probabilities: list[float]) -> list[CouplingEntry]:
    return [
        CouplingEntry(indices=row, probability=probability)
        for row, probability in zip(indices, probabilities, strict=True)
    ]
