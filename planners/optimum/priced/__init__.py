"""The proof with prices: one branch and price, for every objective and limit that couples slots."""
