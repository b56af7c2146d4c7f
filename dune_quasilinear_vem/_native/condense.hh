// Gauss's elimination of each element's inner unknowns, which come first.
namespace QuasilinearVem
{
  // Where row p begins in the upper triangle of an n × n matrix, stored row by row.
  constexpr int rowStart(int p, int n) { return p * n - p * (p - 1) / 2; }

  // Each matrix is `common` (n, n), with its leading block replaced by a row of `blocks`, an upper
  // triangle. Writes the eliminated rows of the upper triangle, and the Schur complements
  // (elements, outer, outer). Returns whether all pivots were positive.
  QUASILINEAR_VEM_HOT bool eliminate(Reals blocks, Reals common, Reals pivotRows, Reals complements)
  {
    require(blocks.ndim() == 2 && common.ndim() == 2 && complements.ndim() == 3, "eliminate: bad ranks");
    const long elements = blocks.shape(0);
    const int n = common.shape(0), outer = complements.shape(1), inner = n - outer;
    const int leading = degreeOf(blocks.shape(1)) + 1;
    require(leading <= n && inner >= 0 && common.size() == n * n &&
                pivotRows.size() == elements * rowStart(inner, n) && complements.size() == elements * outer * outer,
            "eliminate: bad sizes");
    std::vector<double> work(n * n);
    const double *block = blocks.data();
    double *rows = pivotRows.mutable_data(), *rest = complements.mutable_data();
    bool positive = true;
    for (long e = 0; e < elements; ++e, rest += outer * outer)
    {
      std::copy_n(common.data(), n * n, work.begin());
      for (int i = 0; i < leading; block += leading - i++)
        std::copy_n(block, leading - i, &work[i * n + i]);
      for (int p = 0; p < inner; ++p)
      {
        const double *row = &work[p * n], inverse = 1 / row[p];
        positive &= row[p] > 0;
        rows = std::copy(row + p, row + n, rows);
        for (int i = p + 1; i < n; ++i)
          axpy(-row[i] * inverse, row + i, &work[i * n + i], n - i);
      }
      for (int i = 0; i < outer; ++i)
        for (int j = i; j < outer; ++j)
          rest[i * outer + j] = rest[j * outer + i] = work[(inner + i) * n + inner + j];
    }
    return positive;
  }

  // In place: eliminates in right sides (elements, n), or, going back, turns their inner part into
  // the inner unknowns, once the outer part holds the outer ones.
  QUASILINEAR_VEM_HOT void substitute(Reals pivotRows, Reals vectors, int inner, bool back)
  {
    const int n = vectors.shape(1);
    require(0 <= inner && inner <= n && pivotRows.size() == vectors.shape(0) * rowStart(inner, n),
            "substitute: bad arguments");
    const double *rows = pivotRows.data();
    double *x = vectors.mutable_data();
    for (long e = 0; e < vectors.shape(0); ++e, rows += rowStart(inner, n), x += n)
      for (int step = 0; step < inner; ++step)
      {
        const int p = back ? inner - 1 - step : step;
        const double *row = rows + rowStart(p, n) - p;
        if (back)
          x[p] = (x[p] - dot(row + p + 1, x + p + 1, n - p - 1)) / row[p];
        else
          axpy(-x[p] / row[p], row + p + 1, x + p + 1, n - p - 1);
      }
  }
}
