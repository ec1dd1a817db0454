"""The Plotly figures of each area."""
