"""Linear-quadratic GMM for dynamic network panels (Kuersteiner and Prucha, 2020)."""
