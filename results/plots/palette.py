"""The colours of plots and pages."""

# Okabe and Ito's set for colour blindness, ordered so that the first three differ in grey too.
PALETTE = ["#0072B2", "#E69F00", "#222222", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999"]
EVENT_COLOUR = "#555555"
LIMIT_COLOUR = "#B2182B"
