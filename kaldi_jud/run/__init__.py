"""Taking speech through the passes: the plan, the loop, and the decoder, aligner and enhancer that use them."""
