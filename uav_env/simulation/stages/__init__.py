"""The stages of the reset and of the step. `lists.py` puts together those that a scenario needs."""
