"""The operator's side, which knows a building only by its messages."""
