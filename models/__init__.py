"""The physics: the parameters and equations of each element, together."""
