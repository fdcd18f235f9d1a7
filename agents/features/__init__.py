"""From observations to tokens, which are what a policy reads. Nothing here needs torch."""
