"""Plots and the HTML page. Figures are plain dicts in plotly's schema, so only `plot` pays for importing plotly."""
