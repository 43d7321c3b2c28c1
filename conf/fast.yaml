# About half the default's time, for a few more errors: one short re-estimation, and VTS throughout.
method: vts
updates: 1
steps: 3
early_gselect: 3
gselect_beam: 6
