"""Line sampling toward the design points."""

from parrel.methods.estimators import Classical
from parrel.search.lines import line_sampling

METHOD = Classical(line_sampling, "Line sampling", size=60, needs_design_points=True).method
