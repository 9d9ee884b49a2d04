"""The default policy: drift-plus-penalty with nothing to tune."""
