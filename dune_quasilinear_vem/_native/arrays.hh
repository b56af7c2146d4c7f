// Array types and the monomial order that the other headers share.
#include <algorithm>
#include <array>
#include <climits>
#include <complex>
#include <cstring>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <utility>
#include <vector>

#include <pybind11/numpy.h>

// Compiles a hot function for AVX2 too. The module still runs on any processor, as an image must.
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define QUASILINEAR_VEM_HOT [[gnu::target_clones("arch=x86-64-v3", "default")]] static
#else
#define QUASILINEAR_VEM_HOT inline
#endif

namespace QuasilinearVem
{
  namespace py = pybind11;
  using Reals = py::array_t<double, py::array::c_style | py::array::forcecast>;
  using Indices = py::array_t<long, py::array::c_style | py::array::forcecast>;
  using SmallIndices = py::array_t<int, py::array::c_style | py::array::forcecast>;

  constexpr int monomialCount(int degree) { return (degree + 1) * (degree + 2) / 2; }

  // Position of x^i y^j in the list 1, x, y, x^2, xy, y^2, ...
  constexpr int monomialIndex(int i, int j) { return monomialCount(i + j - 1) + j; }

  [[gnu::always_inline]] inline void monomials(int degree, double x, double y, double *out)
  {
    out[0] = 1;
    for (int d = 1, below = 0; d <= degree; below += d++)
    {
      for (int j = 0; j < d; ++j)
        out[below + d + j] = out[below + j] * x;
      out[below + 2 * d] = out[below + d - 1] * y;
    }
  }

  [[gnu::always_inline]] inline double dot(const double *a, const double *b, int n)
  {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < n; ++i)
      sum += a[i] * b[i];
    return sum;
  }

  [[gnu::always_inline]] inline void axpy(double factor, const double *x, double *__restrict y, int n)
  {
    for (int i = 0; i < n; ++i)
      y[i] += factor * x[i];
  }

  inline void require(bool condition, const char *what)
  {
    if (!condition)
      throw std::logic_error(what);
  }

  inline Reals zeros(std::vector<py::ssize_t> shape)
  {
    Reals array(shape);
    std::fill_n(array.mutable_data(), array.size(), 0.0);
    return array;
  }
}
