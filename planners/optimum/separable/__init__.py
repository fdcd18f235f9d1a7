"""The proof for the sum rate with no limits, whose slots are independent but for the speed."""
