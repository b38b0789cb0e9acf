"""Pure JAX on arrays. Nothing here knows files, channel names or scikit-learn."""
