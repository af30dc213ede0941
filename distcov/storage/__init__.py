"""The run folder, its file formats, and object stores."""
