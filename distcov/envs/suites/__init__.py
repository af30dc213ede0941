"""What distcov knows of other packages' environments: how to load them, and their own limits.

No module here imports its package before an environment of it is asked for.
"""
