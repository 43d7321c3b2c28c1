# The least time, for more errors: one re-estimation, VTS throughout and no adaptation.
method: vts
updates: 1
early_gselect: 3
gselect_beam: 6
