# The most accurate unsupervised set-up found for an SGMM that needs no training statistics. It adapts to each speaker,
# so utt2spk should not mix microphones or rooms under one speaker.
method: evts
noise_method: vts
adapt: cmllr
