"""The objects that users hold: frozen, labelled, and able to describe themselves."""
