"""The vehicle seam: which legs a UAV can fly, and what each costs."""
