//! Pure functions from a view of the mesh to routes, retry limits and radio rates.
