"""The memory of a run, worked out before it starts; the sharing out of a budget; and the dry run."""

from gpumva.workflow.budget.estimate import Estimate, estimate_on_gpus, estimate_plans
from gpumva.workflow.budget.sharing import Budget, within_budget

__all__ = ["Budget", "Estimate", "estimate_on_gpus", "estimate_plans", "within_budget"]
