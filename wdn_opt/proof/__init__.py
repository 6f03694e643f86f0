"""A lower bound on cost, by branch and bound on a linear relaxation. No search knows of it.

docs/proofs.md describes the method, and what "proven" means.
"""
