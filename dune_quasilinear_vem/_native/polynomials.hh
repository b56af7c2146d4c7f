// Polynomials on many polygons at once. Polygon p has the points starts[p] to starts[p + 1].
namespace QuasilinearVem
{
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

  // Values (k, points) of polynomials given by monomial coefficients (polygons, k, monomials).
  QUASILINEAR_VEM_HOT Reals evaluate(Reals coefficients, Reals x, Reals y, Indices starts)
  {
    checkPoints(x, y, starts);
    require(coefficients.ndim() == 3 && coefficients.shape(0) == starts.size() - 1,
            "evaluate: bad coefficients");
    const long polygons = coefficients.shape(0), fields = coefficients.shape(1), points = x.size();
    const int count = coefficients.shape(2), degree = degreeOf(count);
    Reals values({fields, points});
    std::vector<double> table;
    const double *c = coefficients.data();
    const long *start = starts.data();
    for (long p = 0; p < polygons; ++p)
    {
      const long n = start[p + 1] - start[p];
      const double *px = x.data() + start[p], *py = y.data() + start[p];
      table.resize(std::max<std::size_t>(table.size(), count * n));
      std::fill_n(table.data(), n, 1.0);
      for (int d = 1; d <= degree; ++d)
        for (int j = 0; j <= d; ++j)
        {
          const double *lower = &table[(monomialCount(d - 2) + std::min(j, d - 1)) * n];
          const double *factor = j < d ? px : py;
          double *__restrict row = &table[monomialIndex(d - j, j) * n];
          for (long q = 0; q < n; ++q)
            row[q] = lower[q] * factor[q];
        }
      for (long k = 0; k < fields; ++k, c += count)
      {
        double *__restrict out = values.mutable_data() + k * points + start[p];
        std::fill_n(out, n, c[0]);
        for (int m = 1; m < count; ++m)
          for (long q = 0; q < n; ++q)
            out[q] += c[m] * table[m * n + q];
      }
    }
    return values;
  }

  // Integrals (polygons, k, monomials) of values (k, points) times each monomial up to `degree`.
  QUASILINEAR_VEM_HOT Reals moments(Reals values, Reals x, Reals y, Reals weights, Indices starts, int degree)
  {
    checkPoints(x, y, starts);
    require(values.ndim() == 2 && values.shape(1) == x.size() && weights.size() == x.size() &&
                0 <= degree && degree <= 2 * maxOrder,
            "moments: bad values");
    const long polygons = starts.size() - 1, fields = values.shape(0), points = x.size();
    const int count = monomialCount(degree);
    Reals result = zeros({polygons, fields, count});
    const double *px = x.data(), *py = y.data(), *w = weights.data(), *v = values.data();
    const long *start = starts.data();
    std::vector<double> table;
    double *out = result.mutable_data();
    for (long p = 0; p < polygons; ++p)
    {
      const long first = start[p], n = start[p + 1] - first;
      table.resize(std::max<std::size_t>(table.size(), count * n));
      for (long q = 0; q < n; ++q)
        monomials(degree, px[first + q], py[first + q], &table[q * count], w[first + q]);
      for (long k = 0; k < fields; ++k, out += count)
        for (long q = 0; q < n; ++q)
        {
          const double value = v[k * points + first + q], *__restrict row = &table[q * count];
          for (int m = 0; m < count; ++m)
            out[m] += value * row[m];
        }
    }
    return result;
  }
}
