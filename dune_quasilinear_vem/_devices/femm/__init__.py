"""FEMM's magnetics models, as devices that pose the same physical problem."""
