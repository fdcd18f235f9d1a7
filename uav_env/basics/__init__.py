"""What every subject needs: errors, files, validated fields, kernels and random numbers."""
