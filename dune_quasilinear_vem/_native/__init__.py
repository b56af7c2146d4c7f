"""The C++ headers, and how DUNE compiles and loads them."""
