"""Worst-case risk of given scenarios."""

from schemas.analysis import Analysis
from schemas.areas.risk.examples import EXPECTATION, MEASURE, REVERSE_STRESS
from schemas.areas.risk.expectation import RiskExpectationRequest, RiskExpectationResult
from schemas.areas.risk.measure import (
    ReverseStressRequest,
    ReverseStressResult,
    RiskMeasureRequest,
    RiskMeasureResult,
)

ANALYSES = (
    Analysis(
        kind="risk/measure",
        summary="The worst case of a risk measure over all distributions near the scenarios",
        request=RiskMeasureRequest,
        result=RiskMeasureResult,
        adapter="risk.measure:measure",
        example=MEASURE,
    ),
    Analysis(
        kind="risk/reverse-stress",
        summary="The least model error that takes a risk measure to a target",
        request=ReverseStressRequest,
        result=ReverseStressResult,
        adapter="risk.reverse_stress:reverse_stress",
        example=REVERSE_STRESS,
    ),
    Analysis(
        kind="risk/expectation",
        summary="The range of a mean over nearby distributions that keep other means fixed",
        request=RiskExpectationRequest,
        result=RiskExpectationResult,
        adapter="risk.expectation:expectation",
        example=EXPECTATION,
    ),
)
