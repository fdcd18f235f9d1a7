"""The allocator seam: from SINRs and the users' weights to subcarriers and rates."""
