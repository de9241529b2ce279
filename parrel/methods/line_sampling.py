"""Line sampling toward the design points."""

from parrel.methods.steps.rare_event_method import Classical
from parrel.reliability.lines import line_sampling

METHOD = Classical(
    line_sampling, "Line sampling", size=60, cov=0.05, needs_design_points=True, needs_them_all=True
).method
