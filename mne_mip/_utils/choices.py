"""The named values of parameters. They stand apart so that the command can list them at once."""

OBJECTIVES = ("information", "normalized")
MODELS = ("gaussian", "copula", "discrete")
COVARIANCES = ("auto", "empirical", "precomputed")
SOLVERS = ("auto", "queyranne", "exhaustive", "recursive")

TABLE_OPTIONS = (
    *("layout", "encoding", "separator", "decimal"),
    *("time_column", "unit_column", "time_unit", "ignore_columns"),
)
