"""One file for each way to decide a problem. A stage reads a `Task`, and yields findings."""
