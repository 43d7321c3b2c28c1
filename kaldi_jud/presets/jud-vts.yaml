# JUD-VTS as in table 1 of Lu, Ghoshal and Renals 2012: no phase term, a first guess from
# 20 frames at each end, and two updates from the previous pass's hypothesis.
method: vts
alpha: 0
edge_frames: 20
warm_start: 0
updates: 2
noise_per: utterance
