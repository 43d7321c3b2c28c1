# Extended VTS (van Dalen and Gales 2009), with noise estimated under VTS. Give --stats from acc-stats for the paper's
# speech statistics. The paper's own noise window is `noise_window: repeated`, which suits only noise that is white in time.
method: evts
noise_method: vts
alpha: 0
