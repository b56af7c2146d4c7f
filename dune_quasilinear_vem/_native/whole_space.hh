// Reads the numbering of a DUNE grid and of a vemSpace on a whole mesh.
namespace QuasilinearVem
{
  // The vertex coordinates and each triangle's vertices, by the grid's own indices.
  template <class View>
  py::tuple gridNumbering(const View &view)
  {
    const auto &indices = view.indexSet();
    Reals coordinates({long(view.size(2)), 2l});
    Indices triangles({long(view.size(0)), 3l});
    for (const auto &vertex : vertices(view))
      for (int d = 0; d < 2; ++d)
        coordinates.mutable_at(indices.index(vertex), d) = vertex.geometry().corner(0)[d];
    for (const auto &triangle : elements(view))
      for (int k = 0; k < 3; ++k)
        triangles.mutable_at(indices.index(triangle), k) = indices.subIndex(triangle, k, 2);
    return py::make_tuple(coordinates, triangles);
  }

  // The space's index of each grid vertex; the two grid vertices of each of the space's edges, in
  // the direction of its moments; and the value projections of the interior basis functions at
  // each polygon's points. The unknowns are ordered by vertex, then edge, then polygon.
  template <class Space>
  py::tuple spaceNumbering(const Space &space, Reals x, Reals y, Indices starts)
  {
    const auto &indices = space.indexSet();
    const auto &grid = space.gridPart().indexSet();
    const long interior = monomialCount(space.order() - 2);
    require(starts.size() == long(indices.size(0)) + 1, "points do not match their polygons");
    Indices vertexOf(grid.size(2)), edges({long(indices.size(1)), 2l});
    Reals values({interior, x.size()});
    std::vector<bool> done(indices.size(0), interior == 0);
    std::vector<typename Space::RangeType> basis;
    for (const auto &triangle : elements(space.gridPart()))
    {
      for (int k = 0; k < 3; ++k)
        vertexOf.mutable_at(grid.subIndex(triangle, k, 2)) = indices.globalIndex(triangle, k, 2).first;
      for (const auto &side : intersections(space.gridPart(), triangle))
        if (const auto [edge, real] = indices.globalIndex(triangle, side.indexInInside(), 1); real)
          for (int end = 0; end < 2; ++end)
          {
            const auto local = side.geometryInInside().corner(end);
            const int corner = local[0] > 0.5 ? 1 : local[1] > 0.5 ? 2 : 0;
            edges.mutable_at(edge, end) = grid.subIndex(triangle, corner, 2);
          }

      const std::size_t polygon = indices.index(triangle);
      if (done[polygon])
        continue;
      done[polygon] = true;
      const auto functions = space.scalarBasisFunctionSet(triangle);
      basis.resize(functions.size());
      for (long q = starts.at(polygon); q < starts.at(polygon + 1); ++q)
      {
        functions.evaluateAll(triangle.geometry().local({x.at(q), y.at(q)}), basis);
        for (long i = 0; i < interior; ++i)
          values.mutable_at(i, q) = basis[basis.size() - interior + i][0];
      }
    }
    return py::make_tuple(vertexOf, edges, values);
  }
}
