"""The heterogeneous spatial autoregression of Aquaro, Bailey and Pesaran (2019)."""
