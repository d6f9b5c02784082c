"""The release, and the version of what it writes."""

__version__ = "0.1.0"

# JSON objects, saved results and checkpoints carry this number. Raising it needs a migration
# from the version before, and sample files of the new one in tests/formats/.
FORMAT_VERSION = 1
