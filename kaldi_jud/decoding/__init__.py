"""Search, the multi-pass loop and word error rates."""
