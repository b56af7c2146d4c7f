"""Magnetic devices.

They make a problem, a mesh and quantities, and no layer below knows of them.
"""
