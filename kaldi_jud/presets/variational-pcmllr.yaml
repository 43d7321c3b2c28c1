# Variational predictive CMLLR, from the samples of extended DPMC.
method: edpmc
noise_method: vts
noise_per: speaker
covariance: full
alpha: 0
random_phase: true
variational: 2
output: pcmllr
base_classes: 16
