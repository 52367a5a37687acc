"""Fixed effects models, with the missing responses of Meng and Yang (2024)."""
