"""The buildings' side: all that knows a model, a temperature or a comfort band."""
