"""Line sampling toward the design points."""

from parrel.methods.estimators import Classical
from parrel.search.lines import line_sampling

METHOD = Classical(
    line_sampling, "Line sampling", size=60, cov=0.05, needs_design_points=True, needs_them_all=True
).method
