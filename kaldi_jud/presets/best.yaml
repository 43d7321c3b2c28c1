# The most accurate unsupervised set-up found for an SGMM2. It needs no training statistics.
# It adapts to each speaker, so utt2spk should not mix microphones or rooms under one speaker.
method: evts
noise_method: vts
updates: 1
adapt: map+cmllr
adapt_noise: true
adapt_passes: 2
