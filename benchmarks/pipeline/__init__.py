"""The time, memory and storage that the pipeline and queries take."""
