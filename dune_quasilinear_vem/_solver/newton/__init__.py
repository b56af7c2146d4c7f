"""Newton's method, and its linear algebra."""
