// Adds up dense matrices of elements.
namespace QuasilinearVem
{
  // The lower triangle of the sum, in compressed columns. Element p has the local unknowns
  // starts[p] to starts[p + 1]. Each has a sign and a row, or -1. The matrices follow each other.
  inline py::tuple lowerTriangle(long elements, const long *starts, const long *rowOf,
                                 const double *signs, const double *matrices, long size)
  {
    // The (element, local unknown) pairs of each row.
    std::vector<long> useStarts(size + 2, 0), matrixStarts(elements + 1, 0);
    for (long k = 0; k < starts[elements]; ++k)
      if (rowOf[k] >= 0)
        ++useStarts.at(rowOf[k] + 2);
    std::partial_sum(useStarts.begin(), useStarts.end(), useStarts.begin());
    std::vector<std::array<int, 2>> uses(useStarts.back());
    for (long p = 0; p < elements; ++p)
    {
      const long n = starts[p + 1] - starts[p];
      matrixStarts[p + 1] = matrixStarts[p] + n * n;
      for (int i = 0; i < n; ++i)
        if (const long row = rowOf[starts[p] + i]; row >= 0)
          uses[useStarts[row + 1]++] = {int(p), i};
    }

    // Going through the rows in order leaves each column sorted.
    std::vector<long> lastRow;
    const auto eachEntry = [&](auto visit) {
      lastRow.assign(size, -1);
      for (long row = 0; row < size; ++row)
        for (long k = useStarts[row]; k < useStarts[row + 1]; ++k)
        {
          const auto [p, i] = uses[k];
          const long first = starts[p], n = starts[p + 1] - first;
          const double *entries = matrices + matrixStarts[p] + i * n;
          for (int j = 0; j < n; ++j)
            if (const long column = rowOf[first + j]; 0 <= column && column <= row)
              visit(row, column, std::exchange(lastRow[column], row) != row,
                    signs[first + i] * signs[first + j] * entries[j]);
        }
    };
    std::vector<long> ends(size + 1, 0);
    eachEntry([&](long, long column, bool fresh, double) { ends[column + 1] += fresh; });
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    if (ends.back() > INT_MAX)
      throw std::bad_alloc();
    SmallIndices columnStarts(size + 1), entryRows(ends.back());
    std::copy(ends.begin(), ends.end(), columnStarts.mutable_data());
    Reals entries = zeros({ends.back()});
    int *entryRow = entryRows.mutable_data();
    double *entry = entries.mutable_data();
    eachEntry([&](long row, long column, bool fresh, double value) {
      const long k = (ends[column] += fresh) - 1;
      entryRow[k] = row;
      entry[k] += value;
    });
    return py::make_tuple(entries, entryRows, columnStarts);
  }

  // A symmetric matrix by its lower triangle, in compressed columns that begin with the diagonal.
  // Memory is the bottleneck, so each operation reads it once.
  class [[gnu::visibility("hidden")]] Symmetric
  {
  public:
    Symmetric(Reals entries, SmallIndices rows, SmallIndices columnStarts)
        : owners{entries, rows, columnStarts}, size(columnStarts.size() - 1), entry(entries.data()),
          row(rows.data()), start(columnStarts.data())
    {}

    Reals times(Reals vector) const
    {
      Reals result = zeros({size});
      const double *x = checked(vector);
      double *y = result.mutable_data();
      for (long j = 0; j < size; ++j)
      {
        y[j] += entry[start[j]] * x[j] + below(j, x);
        addBelow(j, x[j], y);
      }
      return result;
    }

    // A sweep of Gauss and Seidel from the last unknown to the first, from zero. Returns the residual too.
    py::tuple sweepBack(Reals rightSide) const
    {
      Reals result(size), residual = zeros({size});
      const double *b = checked(rightSide);
      double *x = result.mutable_data(), *r = residual.mutable_data();
      for (long j = size - 1; j >= 0; --j)
        addBelow(j, -(x[j] = (b[j] - below(j, x)) / entry[start[j]]), r);
      return py::make_tuple(result, residual);
    }

    // The opposite sweep, from a guess.
    Reals sweepForward(Reals rightSide, Reals guess) const
    {
      Reals result(size, checked(rightSide));
      const double *old = checked(guess);
      double *x = result.mutable_data();
      for (long j = 0; j < size; ++j)
        addBelow(j, -(x[j] = (x[j] - below(j, old)) / entry[start[j]]), x);
      return result;
    }

  private:
    const double *checked(const Reals &vector) const
    {
      require(vector.size() == size, "a vector does not fit its matrix");
      return vector.data();
    }

    // The product of a vector and column j below the diagonal.
    double below(long j, const double *x) const
    {
      double sum = 0;
      for (int k = start[j] + 1; k < start[j + 1]; ++k)
        sum += entry[k] * x[row[k]];
      return sum;
    }

    void addBelow(long j, double factor, double *x) const
    {
      for (int k = start[j] + 1; k < start[j + 1]; ++k)
        x[row[k]] += factor * entry[k];
    }

    const std::array<py::object, 3> owners;
    const long size;
    const double *entry;
    const int *row, *start;
  };

  // `lowerTriangle` for matrices (elements, n, n), with rows and signs (elements, n).
  inline py::tuple assemble(Reals matrices, Indices rows, Reals signs, long size)
  {
    require(rows.ndim() == 2 && signs.size() == rows.size() &&
                matrices.size() == rows.size() * rows.shape(1),
            "assemble: bad arguments");
    std::vector<long> starts(rows.shape(0) + 1);
    for (std::size_t p = 0; p < starts.size(); ++p)
      starts[p] = p * rows.shape(1);
    return lowerTriangle(rows.shape(0), starts.data(), rows.data(), signs.data(), matrices.data(), size);
  }
}
