// Polynomials on many polygons at once. Polygon p has the points starts[p] to starts[p + 1].
namespace QuasilinearVem
{
  using Four = double __attribute__((vector_size(32)));

  inline int degreeOf(int count)
  {
    int degree = 0;
    while (monomialCount(degree) < count)
      ++degree;
    require(monomialCount(degree) == count, "not the size of a polynomial");
    return degree;
  }

  inline void checkPoints(const Reals &x, const Reals &y, const Indices &starts)
  {
    require(starts.size() > 0 && starts.at(0) == 0 && starts.at(starts.size() - 1) == x.size() &&
                x.size() == y.size(),
            "points do not match their polygons");
  }

  // Runs a kernel whose loops over the monomials are unrolled for this degree.
  template <class Kernel, int known = 0>
  [[gnu::always_inline]] inline void withDegree(int degree, const Kernel &kernel)
  {
    if (degree == known)
      kernel.template run<known>();
    else if constexpr (known < 2 * maxOrder)
      withDegree<Kernel, known + 1>(degree, kernel);
    else
      require(false, "the degree is out of range");
  }

  struct Evaluate
  {
    long polygons, fields;
    const long *starts;
    const double *coefficients, *x, *y;
    double *values;

    // Horner's rule in y, on polynomials in x.
    template <int degree>
    [[gnu::always_inline]] static double at(const double *c, double x, double y)
    {
      double sum = c[monomialIndex(0, degree)];
#pragma GCC unroll 16
      for (int j = degree - 1; j >= 0; --j)
      {
        double inX = c[monomialIndex(degree - j, j)];
#pragma GCC unroll 16
        for (int i = degree - j - 1; i >= 0; --i)
          inX = inX * x + c[monomialIndex(i, j)];
        sum = sum * y + inX;
      }
      return sum;
    }

    template <int degree>
    [[gnu::always_inline]] void run() const
    {
      const double *c = coefficients;
      for (long p = 0; p < polygons; ++p)
        for (long k = 0; k < fields; ++k, c += monomialCount(degree))
        {
          double *out = values + k * starts[polygons];
#pragma GCC ivdep
          for (long q = starts[p]; q < starts[p + 1]; ++q)
            out[q] = at<degree>(c, x[q], y[q]);
        }
    }
  };

  struct Moments
  {
    long polygons, fields;
    const long *starts;
    const double *values, *x, *y, *weights;
    double *result;

    // Adds one point, or four side by side.
    template <int degree, class Number>
    [[gnu::always_inline]] void add(const double *field, long q, Number *sums) const
    {
      Number value, weight, atX, atY;
      std::memcpy(&value, field + q, sizeof(Number));
      std::memcpy(&weight, weights + q, sizeof(Number));
      std::memcpy(&atX, x + q, sizeof(Number));
      std::memcpy(&atY, y + q, sizeof(Number));
      value *= weight;
#pragma GCC unroll 16
      for (int j = 0; j <= degree; ++j, value *= atY)
      {
        Number term = value;
#pragma GCC unroll 16
        for (int i = 0; i <= degree - j; ++i, term *= atX)
          sums[monomialIndex(i, j)] += term;
      }
    }

    template <int degree>
    [[gnu::always_inline]] void run() const
    {
      constexpr int count = monomialCount(degree);
      double *out = result;
      for (long p = 0; p < polygons; ++p)
        for (long k = 0; k < fields; ++k, out += count)
        {
          const double *field = values + k * starts[polygons];
          Four sums[count] = {};
          long q = starts[p];
          for (; q + 4 <= starts[p + 1]; q += 4)
            add<degree>(field, q, sums);
          for (int m = 0; m < count; ++m)
            out[m] = (sums[m][0] + sums[m][1]) + (sums[m][2] + sums[m][3]);
          for (; q < starts[p + 1]; ++q)
            add<degree>(field, q, out);
        }
    }
  };

  // Values (k, points) of polynomials given by monomial coefficients (polygons, k, monomials).
  QUASILINEAR_VEM_HOT Reals evaluate(Reals coefficients, Reals x, Reals y, Indices starts)
  {
    checkPoints(x, y, starts);
    require(coefficients.ndim() == 3 && coefficients.shape(0) == starts.size() - 1,
            "evaluate: bad coefficients");
    const long polygons = coefficients.shape(0), fields = coefficients.shape(1), points = x.size();
    Reals values({fields, points});
    withDegree(degreeOf(coefficients.shape(2)),
               Evaluate{polygons, fields, starts.data(), coefficients.data(), x.data(), y.data(),
                        values.mutable_data()});
    return values;
  }

  // Dubiner's orthonormal polynomials on the reference triangle, as (modes, points), ordered by degree.
  // Each is Legendre's polynomial across the triangle, times Jacobi's upward.
  template <class Number>
  py::array_t<Number> dubiner(int degree, py::array_t<Number, py::array::c_style> x,
                              py::array_t<Number, py::array::c_style> y)
  {
    require(x.size() == y.size() && degree >= -1, "dubiner: bad arguments");
    constexpr long batch = 128;
    const long points = x.size();
    py::array_t<Number> values({long(monomialCount(degree)), points});
    for (long start = 0; start < points; start += batch)
    {
      const int n = std::min(batch, points - start);
      const Number *xs = x.data() + start, *ys = y.data() + start;
      Number across[batch], before[batch] = {};
      std::fill_n(across, n, 1.);
      for (int i = 0; i <= degree; ++i)
      {
        Number current[batch], lower[batch] = {};
        std::copy_n(across, n, current);
        const double a = 2 * i + 1;
        for (int j = 0; i + j <= degree; ++j)
        {
          const double norm = std::sqrt(2 * a * (i + j + 1)), c = 2 * j + a, scale = 2 * (j + 1) * (j + a + 1) * c;
          const double slope = (c + 1) * c * (c + 2) / scale, level = (c + 1) * a * a / scale;
          const double back = 2 * j * (j + a) * (c + 2) / scale;
          Number *__restrict out = values.mutable_data() + monomialIndex(i, j) * points + start;
          for (int q = 0; q < n; ++q)
          {
            out[q] = norm * current[q];
            lower[q] = std::exchange(current[q], (slope * (2. * ys[q] - 1.) + level) * current[q] - back * lower[q]);
          }
        }
        for (int q = 0; q < n; ++q)
        {
          const Number along = 2. * xs[q] + ys[q] - 1., width = (1. - ys[q]) * (1. - ys[q]);
          before[q] = std::exchange(across[q], (a * along * across[q] - double(i) * width * before[q]) / (i + 1.));
        }
      }
    }
    return values;
  }

  // Integrals (polygons, k, monomials) of values (k, points) times each monomial up to `degree`.
  QUASILINEAR_VEM_HOT Reals moments(Reals values, Reals x, Reals y, Reals weights, Indices starts, int degree)
  {
    checkPoints(x, y, starts);
    require(values.ndim() == 2 && values.shape(1) == x.size() && weights.size() == x.size() && degree >= 0,
            "moments: bad values");
    const long polygons = starts.size() - 1, fields = values.shape(0);
    Reals result({polygons, fields, long(monomialCount(degree))});
    withDegree(degree, Moments{polygons, fields, starts.data(), values.data(), x.data(), y.data(),
                               weights.data(), result.mutable_data()});
    return result;
  }
}
