"""Products, eigenvectors and solvers on plain arrays with time first."""
