// Reads the numbering of a DUNE grid and of a vemSpace on a whole mesh.
namespace QuasilinearVem
{
  // The corners (triangles, 3, 2) of a grid's triangles, by the grid's own index.
  template <class View>
  Reals triangleCorners(const View &view)
  {
    Reals corners({long(view.size(0)), 3l, 2l});
    for (const auto &triangle : elements(view))
      for (int k = 0; k < 3; ++k)
        for (int d = 0; d < 2; ++d)
          corners.mutable_at(view.indexSet().index(triangle), k, d) = triangle.geometry().corner(k)[d];
    return corners;
  }

  // For each of the space's vertices: one polygon that has it, and its coordinates. For each of
  // its edges: the two vertices, in the direction of the moments. And the value projections of the
  // interior basis functions at each polygon's points. Unknowns go by vertex, edge, then polygon.
  template <class Space>
  py::tuple spaceNumbering(const Space &space, Reals x, Reals y, Indices starts)
  {
    const auto &indices = space.indexSet();
    const long interior = monomialCount(space.order() - 2);
    require(starts.size() == long(indices.size(0)) + 1, "points do not match their polygons");
    Indices polygonOf(indices.size(2)), edges({long(indices.size(1)), 2l});
    Reals coordinates({long(indices.size(2)), 2l}), values({interior, x.size()});
    std::vector<bool> done(indices.size(0), interior == 0);
    std::vector<typename Space::RangeType> basis;
    for (const auto &element : elements(space.gridPart()))
    {
      const std::size_t polygon = indices.index(element);
      const auto geometry = element.geometry();
      for (int k = 0; k < geometry.corners(); ++k)
        if (const auto [vertex, real] = indices.globalIndex(element, k, 2); real)
        {
          polygonOf.mutable_at(vertex) = polygon;
          for (int d = 0; d < 2; ++d)
            coordinates.mutable_at(vertex, d) = geometry.corner(k)[d];
        }
      for (const auto &side : intersections(space.gridPart(), element))
        if (const auto [edge, real] = indices.globalIndex(element, side.indexInInside(), 1); real)
          for (int end = 0; end < 2; ++end)
          {
            const auto local = side.geometryInInside().corner(end);
            const int corner = (local[0] > 0.5) + 2 * (local[1] > 0.5);
            edges.mutable_at(edge, end) = indices.globalIndex(element, corner, 2).first;
          }

      if (done[polygon])
        continue;
      done[polygon] = true;
      const auto functions = space.scalarBasisFunctionSet(element);
      basis.resize(functions.size());
      require(long(basis.size()) >= interior, "the space has too few interior unknowns");
      for (long q = starts.at(polygon); q < starts.at(polygon + 1); ++q)
      {
        functions.evaluateAll(geometry.local({x.at(q), y.at(q)}), basis);
        for (long i = 0; i < interior; ++i)
          values.mutable_at(i, q) = basis[basis.size() - interior + i][0];
      }
    }
    return py::make_tuple(polygonOf, coordinates, edges, values);
  }
}
