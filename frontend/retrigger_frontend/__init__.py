"""Templates, Plotly figures, styles and ES modules."""
