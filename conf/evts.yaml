# Extended VTS as in van Dalen and Gales 2009: noise estimated under VTS, its static variance repeated over the
# window. Give --stats from acc-stats for the paper's speech statistics.
method: evts
noise_method: vts
noise_window: repeated
alpha: 0
