"""The kinds of policy that fly: saved networks, Stable-Baselines3's zips and users' classes."""
