# Extended DPMC with full covariances. One compensation of a GMM takes seconds, so speakers share a noise model.
method: edpmc
noise_method: vts
noise_per: speaker
covariance: full
alpha: 0
random_phase: true
