"""A trained model, its folder, and the steps from its backbones' estimates to a prognosis.

Start at model.py, which has what a user can ask. `judge` in judging.py shows the steps in order.
"""
