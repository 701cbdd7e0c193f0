"""The model that every constructor returns, and the options of its `fit`."""
