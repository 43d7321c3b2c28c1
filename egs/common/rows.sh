# shellcheck shell=bash disable=SC2034
# The settings behind each row of the recipes' tables. A paper's method gives every setting that defines it, so that a
# change of default cannot turn it into another method. Only the first three rows are meant to follow the product.

declare -A rows
rows[default]=""
rows[best]="--config best"
rows[fast]="--config fast"

alone="--adapt none --room none --word-ins-penalty 0"
rows[none]="--method none $alone"

# Lu, Ghoshal and Renals 2012. A guess only compensates, and an update makes one more from the noise that it is given.
for method in vts ut; do
  lu="--config jud-$method --noise-method $method --classes ubm --covariance full $alone"
  rows[jud_$method]=$lu
  rows[jud_${method}_guess]="$lu --updates 0"
  rows[jud_${method}_update]="$lu --updates 1"
done

# Liao and Gales 2006: no phase term, a noise model for each speaker, and 16 diagonal transforms.
by_vts="--method vts --noise-method vts --warm-start 0 --updates 2 $alone"
liao="$by_vts --alpha 0 --noise-per speaker --covariance diag"
rows[liao_vts]="$liao --classes all"
rows[liao_joint]="$liao --classes 16"
cmllr="--adapt cmllr --adapt-passes 1"
rows[liao_cmllr]="${rows[none]} $cmllr --adapt-classes 16 --adapt-shape diag"

# Adaptive training and the decodes that judge it share these.
training_options="--method vts --alpha 1.5 --noise-per utterance"
rows[vts]="$by_vts $training_options"
rows[vts_cmllr]="${rows[vts]} $cmllr --adapt-classes 1 --adapt-shape full"

# Adapting a model that was trained on noisy speech.
rows[cmllr]="${rows[none]} $cmllr --adapt-classes 1 --adapt-shape full"
rows[splice]="--method splice $alone"
rows[noisy_model]="--method noisy-model --adapt-passes 1 $alone"

# van Dalen and Gales: one known noise model for the whole test set.
rows[one_noise]="$by_vts --alpha 0 --noise-per all --classes all --covariance diag"
known="--alpha 0 --noise-per utterance --warm-start 0 --updates 0 --noise-window matched --classes all $alone"
known+=" --covariance diag --output jud --variational 0"
for method in stereo vts evts edpmc; do rows[known_$method]="$known --method $method"; done
rows[known_evts_repeated]="${rows[known_evts]} --noise-window repeated"
rows[known_edpmc_full]="${rows[known_edpmc]} --covariance full"
rows[known_variational]="${rows[known_edpmc_full]} --variational 2"
for classes in 16 128; do
  for method in vts edpmc_full variational; do
    rows[pcmllr_${method%_full}_$classes]="${rows[known_$method]} --output pcmllr --base-classes $classes"
  done
done
unset alone lu by_vts liao cmllr known method classes
