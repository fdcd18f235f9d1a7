"""Planners: from a scenario to a scored flight."""

from planners.registry import PLANNERS, plan
from planners.result import PlanResult

__all__ = ["PLANNERS", "PlanResult", "plan"]
