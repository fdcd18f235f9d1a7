"""The channel seam: each user's SINR at the UAVs' positions."""
