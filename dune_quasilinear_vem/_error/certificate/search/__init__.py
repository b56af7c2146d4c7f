"""The search for good v, σ, z and τ. A fault here costs time or sharpness, never the truth."""
