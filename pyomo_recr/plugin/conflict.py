from pyomo_recr.plugin.writing.conflict_suffix import ModelCertificate  # noqa: F401 (older pickles look for it here)
