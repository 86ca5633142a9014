"""One fit of any compact model to all curves.

A model brings its `Equations`, its table of `Unknown` parameters and its start values. The
readings, their weights, the descent, the uncertainties, the comparison and the plots are here.
"""
