"""Importance sampling around the design points."""

from parrel.methods.steps.rare_event_method import Classical
from parrel.reliability.importance import importance_sampling

METHOD = Classical(importance_sampling, "Importance sampling", size=100, cov=0.05, needs_design_points=True).method
