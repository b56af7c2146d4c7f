// Products with dune-vem's local matrices, for all polygons of a mesh. No PDE is known here.
namespace QuasilinearVem
{
  // Unpacks the tuple that `Space.local_matrices` makes.
  struct [[gnu::visibility("hidden")]] LocalMatrices
  {
    explicit LocalMatrices(const py::tuple &parts)
        : order(parts[0].cast<int>()), store(parts[1]), inverseFrames(parts[2]), signs(parts[3]),
          blockStarts(parts[4]), starts(parts[5]), unknowns(parts[6]),
          polygons(blockStarts.size()), values(monomialCount(order)),
          slopes(monomialCount(order - 1))
    {
      require(starts.size() == polygons + 1 && inverseFrames.size() == 4 * polygons &&
                  unknowns.size() == starts.at(polygons) && signs.size() == unknowns.size(),
              "local matrices do not match");
    }

    long first(long p) const { return starts.data()[p]; }
    int size(long p) const { return first(p + 1) - first(p); }
    const double *block(long p) const { return store.data() + blockStarts.data()[p]; }
    const double *inverseFrame(long p) const { return inverseFrames.data() + 4 * p; }

    int order;
    Reals store, inverseFrames, signs;
    Indices blockStarts, starts, unknowns;
    long polygons;
    int values, slopes;
  };

  // The value projection (polygons, 1, monomials) and the gradient projection (polygons, 2,
  // monomials) of u, and each stabilisation matrix times u, by local unknown.
  QUASILINEAR_VEM_HOT py::tuple project(py::tuple parts, Reals u)
  {
    const LocalMatrices local(parts);
    Reals value({local.polygons, 1l, long(local.values)});
    Reals gradient({local.polygons, 2l, long(local.slopes)}), stabilised(local.unknowns.size());
    double *v = value.mutable_data(), *g = gradient.mutable_data(), *s = stabilised.mutable_data();
    std::vector<double> own;
    for (long p = 0; p < local.polygons; ++p, g += 2 * local.slopes)
    {
      const int n = local.size(p);
      own.resize(n);
      for (int i = 0; i < n; ++i)
      {
        const long unknown = local.unknowns.data()[local.first(p) + i];
        require(unknown < u.size(), "project: too few values");
        own[i] = local.signs.data()[local.first(p) + i] * u.data()[unknown];
      }
      const double *row = local.block(p), *b = local.inverseFrame(p);
      for (int m = 0; m < local.values; ++m, row += n)
        *v++ = dot(row, own.data(), n);
      for (int m = 0; m < local.slopes; ++m, row += n)
      {
        const double g0 = dot(row, own.data(), n), g1 = dot(row + local.slopes * n, own.data(), n);
        g[m] = b[0] * g0 + b[2] * g1;
        g[local.slopes + m] = b[1] * g0 + b[3] * g1;
      }
      row += local.slopes * n;
      for (int i = 0; i < n; ++i, row += n)
        *s++ = dot(row, own.data(), n);
    }
    return py::make_tuple(value, gradient, stabilised);
  }

  // Tests moments with the projections of each local basis function: those of a scalar with the
  // value projection, those of a vector with the gradient projection.
  QUASILINEAR_VEM_HOT Reals test(py::tuple parts, Reals fieldMoments)
  {
    const LocalMatrices local(parts);
    const bool vector = fieldMoments.shape(1) == 2;
    require(fieldMoments.size() == local.polygons * (vector ? 2 * local.slopes : local.values),
            "test: bad moments");
    Reals result = zeros({local.unknowns.size()});
    const double *m = fieldMoments.data();
    for (long p = 0; p < local.polygons; ++p, m += vector ? 2 * local.slopes : local.values)
    {
      const int n = local.size(p);
      double *out = result.mutable_data() + local.first(p);
      const double *row = local.block(p), *b = local.inverseFrame(p);
      if (!vector)
        for (int i = 0; i < local.values; ++i)
          axpy(m[i], row + i * n, out, n);
      else
        for (int c = 0; c < 2; ++c)
          for (int i = 0; i < local.slopes; ++i)
            axpy(b[2 * c] * m[i] + b[2 * c + 1] * m[local.slopes + i],
                 row + (local.values + c * local.slopes + i) * n, out, n);
    }
    return result;
  }

  // The lower triangle of Σ (D Π₁u, Π₁v) + weight · stabilisation, in compressed columns.
  // `tangents` holds the moments of D₀₀, D₀₁ and D₁₁ up to degree 2 order - 2. `rows` gives each
  // local unknown its row, or -1.
  QUASILINEAR_VEM_HOT py::tuple stiffness(py::tuple parts, Reals tangents, Reals weights, Indices rows, long size)
  {
    const LocalMatrices local(parts);
    const int slopes = local.slopes, count = monomialCount(2 * local.order - 2);
    require(tangents.size() == local.polygons * 3 * count && weights.size() == local.polygons &&
                rows.size() == local.unknowns.size(),
            "stiffness: bad arguments");
    std::vector<long> matrixStarts(local.polygons + 1, 0);
    for (long p = 0; p < local.polygons; ++p)
      matrixStarts[p + 1] = matrixStarts[p] + long(local.size(p)) * local.size(p);

    std::vector<int> product;
    for (int d = 0; d < local.order; ++d)
      for (int j = 0; j <= d; ++j)
        for (int e = 0; e < local.order; ++e)
          for (int k = 0; k <= e; ++k)
            product.push_back(monomialIndex(d + e - j - k, j + k));

    const std::unique_ptr<double[]> matrices(new double[matrixStarts.back()]);
    std::vector<double> framed(3 * count), weighted;
    for (long p = 0; p < local.polygons; ++p)
    {
      const int n = local.size(p);
      const double *b = local.inverseFrame(p), *d = tangents.data() + 3 * count * p;
      for (int c = 0; c < 3; ++c)
      {
        const double *l = b + 2 * (c / 2), *r = b + 2 * ((c + 1) / 2);
        for (int m = 0; m < count; ++m)
          framed[c * count + m] = l[0] * r[0] * d[m] + (l[0] * r[1] + l[1] * r[0]) * d[count + m] +
                                  l[1] * r[1] * d[2 * count + m];
      }
      const double *gradient = local.block(p) + local.values * n;
      weighted.assign(2 * slopes * n, 0.0);
      for (int c = 0; c < 2; ++c)
        for (int i = 0; i < slopes; ++i)
          for (int e = 0; e < 2; ++e)
            for (int j = 0; j < slopes; ++j)
              axpy(framed[(c + e) * count + product[i * slopes + j]],
                   gradient + (e * slopes + j) * n, &weighted[(c * slopes + i) * n], n);
      const double *stabilisation = gradient + 2 * slopes * n;
      for (int i = 0; i < n; ++i)
      {
        double *out = &matrices[matrixStarts[p] + i * n];
        for (int j = 0; j < n; ++j)
          out[j] = weights.data()[p] * stabilisation[i * n + j];
        for (int k = 0; k < 2 * slopes; ++k)
          axpy(gradient[k * n + i], &weighted[k * n], out, n);
      }
    }

    return lowerTriangle(local.polygons, local.starts.data(), rows.data(), local.signs.data(),
                         matrices.get(), size);
  }
}
