# Predictive CMLLR from VTS statistics. Set `classes` for JUD statistics, or `method: edpmc`.
method: vts
output: pcmllr
base_classes: 16
noise_per: speaker
