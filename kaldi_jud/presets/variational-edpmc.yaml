# Variational extended DPMC: samples may move between the components of their state.
method: edpmc
noise_method: vts
noise_per: speaker
covariance: full
alpha: 0
random_phase: true
variational: 2
