// Asks dune-vem for the projections and the stabilisation of separate, normalised polygons.
namespace QuasilinearVem
{
  template <class ComputeField>
  using ShapeSpace =
      Dune::Vem::AgglomerationVEMSpace<Dune::Fem::FunctionSpace<double, double, 2, 1>, ShapePart,
                                       false, false, double, ComputeField>;

  // A grid of polygons with n vertices each. They overlap, which ALUGrid does not mind.
  struct SeparatePolygons
  {
    SeparatePolygons(const double *xy, const long *triangles, int count, int n)
    {
      Dune::GridFactory<ShapeGrid> factory;
      for (int v = 0; v < count * n; ++v)
        factory.insertVertex({xy[2 * v], xy[2 * v + 1]});
      std::vector<unsigned> corners(3);
      for (int t = 0; t < count * (n - 2); ++t)
      {
        for (int k = 0; k < 3; ++k)
          corners[k] = t / (n - 2) * n + triangles[3 * t + k];
        factory.insertElement(Dune::GeometryTypes::triangle, corners);
      }
      grid = factory.createGrid();
      const auto view = grid->leafGridView();
      polygonOf.resize(view.size(0));
      for (const auto &triangle : elements(view))
        polygonOf[view.indexSet().index(triangle)] = factory.insertionIndex(triangle) / (n - 2);
    }

    // dune-fem would keep a manager for every grid that it has ever seen.
    ~SeparatePolygons()
    {
      using Manager = Dune::Fem::DofManager<ShapeGrid>;
      Dune::Fem::SingletonList<const ShapeGrid *, Manager>::removeObject(Manager::instance(*grid));
    }

    std::unique_ptr<ShapeGrid> grid;
    std::vector<std::size_t> polygonOf;
  };

  inline int nearestVertex(const double *xy, int n, const Dune::FieldVector<double, 2> &x)
  {
    const auto distance = [&](int v) {
      return std::abs(xy[2 * v] - x[0]) + std::abs(xy[2 * v + 1] - x[1]);
    };
    int nearest = 0;
    for (int v = 1; v < n; ++v)
      if (distance(v) < distance(nearest))
        nearest = v;
    return nearest;
  }

  struct SignedIndex
  {
    int index;
    double sign;
  };

  // dune-vem's local unknown for each of ours. Ours are the vertices in the polygon's order, the
  // moments of each edge, taken counter-clockwise, and the interior moments.
  template <class Space>
  std::vector<SignedIndex> localUnknowns(const Space &space, const double *xy, int n, int order)
  {
    const int size = n * order + monomialCount(order - 2);
    std::vector<SignedIndex> unknowns(space.agglomeration().size() * size);
    for (std::size_t i = 0; i < unknowns.size(); ++i)
      unknowns[i] = {int(i % size), 1.0};
    const auto &indices = space.indexSet();
    for (const auto &triangle : elements(space.gridPart()))
    {
      const std::size_t polygon = indices.index(triangle);
      const auto vertexAt = [&](const auto &x) { return nearestVertex(xy + 2 * n * polygon, n, x); };
      SignedIndex *ours = &unknowns[polygon * size];
      for (int k = 0; k < 3; ++k)
        ours[vertexAt(triangle.geometry().corner(k))].index = indices.localIndex(triangle, k, 2);
      if (order == 1)
        continue;
      for (const auto &side : intersections(space.gridPart(), triangle))
        if (side.boundary())
        {
          const auto geometry = side.geometry();
          const int from = vertexAt(geometry.corner(0)), to = vertexAt(geometry.corner(1));
          const bool forward = to == (from + 1) % n;
          const int theirs = indices.localIndex(triangle, side.indexInInside(), 1);
          for (int m = 0; m < order - 1; ++m)
            ours[n + (forward ? from : to) * (order - 1) + m] = {n + theirs * (order - 1) + m,
                                                                 forward || m % 2 == 0 ? 1. : -1.};
        }
    }
    return unknowns;
  }

  template <class ComputeField>
  void readProjections(const double *xy, const long *triangles, int count, int n, int order,
                       double *blocks, double *bases)
  {
    const SeparatePolygons polygons(xy, triangles, count, n);
    ShapePart part(*polygons.grid);
    Dune::Vem::Agglomeration<ShapePart> agglomeration(
        part, false, [&](std::size_t triangle) { return polygons.polygonOf[triangle]; });
    // Beside the order tuple, the second argument only sets the quadrature, to three times itself.
    // The integrands have degree 2 order - 1 at most.
    const ShapeSpace<ComputeField> space(agglomeration, (2 * order + 1) / 3,
                                         {order, order - 1, order == 1 ? -1 : 0},
                                         {{{0}, {order - 2}, {order - 2}}}, 2, false);

    const int values = monomialCount(order), slopes = monomialCount(order - 1);
    const int size = n * order + monomialCount(order - 2);
    const auto unknowns = localUnknowns(space, xy, n, order);
    std::vector<bool> done(count, false);
    for (const auto &triangle : elements(part))
    {
      const std::size_t polygon = agglomeration.index(triangle);
      if (done[polygon])
        continue;
      done[polygon] = true;

      std::vector<Dune::FieldVector<double, monomialCount(maxOrder)>> basis(values);
      for (int i = 0; i < values; ++i)
        basis[i][i] = 1;
      orthonormalise(agglomeration.boundingBox(polygon), values, basis.data());
      for (int i = 0; i < values; ++i)
        std::copy_n(basis[i].begin(), values, bases + (polygon * values + i) * values);

      const SignedIndex *ours = &unknowns[polygon * size];
      double *row = blocks + polygon * (values + 2 * slopes + size) * size;
      const auto addTo = [&](double *target, double factor, const auto &theirs) {
        for (int j = 0; j < size; ++j)
          target[j] += factor * ours[j].sign * theirs[ours[j].index];
      };
      const auto functions = space.scalarBasisFunctionSet(triangle);
      for (int m = 0; m < values; ++m, row += size)
        for (int i = m; i < values; ++i)
          addTo(row, basis[i][m], functions.valueProjection()[i]);
      for (int direction = 0; direction < 2; ++direction)
        for (int m = 0; m < slopes; ++m, row += size)
          for (int i = m; i < slopes; ++i)
            addTo(row, basis[i][m], functions.jacobianProjection()[2 * i + direction]);
      for (int i = 0; i < size; ++i, row += size)
        addTo(row, ours[i].sign, space.stabilization(triangle)[ours[i].index]);
    }
  }

  // For each polygon of `vertices` (count, n, 2): its triangles; a block whose rows are the value
  // projection and the two components of the gradient projection, by monomial, and then the
  // stabilisation matrix; and its orthonormal polynomials, by monomial.
  inline py::tuple projections(Reals vertices, int order)
  {
    require(vertices.ndim() == 3 && vertices.shape(0) > 0 && vertices.shape(1) >= 3 &&
                vertices.shape(2) == 2 && 1 <= order && order <= maxOrder,
            "projections: bad arguments");
    const int count = vertices.shape(0), n = vertices.shape(1);
    const int values = monomialCount(order), size = n * order + monomialCount(order - 2);
    Indices triangles({count, n - 2, 3});
    for (int p = 0; p < count; ++p)
      triangulate(vertices.data(p), n, triangles.mutable_data(p));
    Reals blocks = zeros({count, values + 2 * monomialCount(order - 1) + size, size});
    Reals bases({count, values, values});
    // dune-vem solves normal equations, which lose too many digits in double from order 4 on.
    (order < 4 ? readProjections<double> : readProjections<long double>)(
        vertices.data(), triangles.data(), count, n, order, blocks.mutable_data(),
        bases.mutable_data());
    return py::make_tuple(triangles, blocks, bases);
  }

  // dune-fem's rule on the reference triangle, as rows x, y and weight.
  inline Reals triangleRule(int degree)
  {
    const Dune::Fem::Quadrature<double, 2> rule(Dune::GeometryTypes::triangle, degree);
    Reals table({3, int(rule.nop())});
    for (std::size_t q = 0; q < rule.nop(); ++q)
    {
      table.mutable_at(0, q) = rule.point(q)[0];
      table.mutable_at(1, q) = rule.point(q)[1];
      table.mutable_at(2, q) = rule.weight(q);
    }
    return table;
  }
}
