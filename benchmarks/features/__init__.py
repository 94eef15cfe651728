"""Problems with narrow or small features, and truths from solvers that are told where those are."""
