"""One function for each analysis: from a request to solver calls to a result."""
