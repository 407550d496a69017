"""Summary tables, as text, HTML and LaTeX."""
