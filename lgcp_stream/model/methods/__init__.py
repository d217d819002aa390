"""One module for each `method` of `fit`. Each turns a `Task` into a `Solution`."""
