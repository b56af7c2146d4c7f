// The helper triangles of a polygon, on its own vertices.
namespace QuasilinearVem
{
  // Writes the n - 2 triangles whose worst shape is best. Positively oriented triangles with the
  // polygon's boundary cannot overlap, so no test of visibility is needed.
  inline void triangulate(const double *xy, int n, long *triangles)
  {
    const auto quality = [xy](int a, int b, int c) {
      const double ux = xy[2 * b] - xy[2 * a], uy = xy[2 * b + 1] - xy[2 * a + 1];
      const double vx = xy[2 * c] - xy[2 * a], vy = xy[2 * c + 1] - xy[2 * a + 1];
      return (ux * vy - uy * vx) / (ux * ux + uy * uy + vx * vx + vy * vy - ux * vx - uy * vy);
    };
    std::vector<double> worst(n * n, 1.0);
    std::vector<int> apex(n * n, -1);
    for (int gap = 2; gap < n; ++gap)
      for (int a = 0, c = gap; c < n; ++a, ++c)
      {
        double best = 0;
        for (int b = a + 1; b < c; ++b)
          if (const double q = std::min({quality(a, b, c), worst[a * n + b], worst[b * n + c]});
              q > best)
          {
            best = q;
            apex[a * n + c] = b;
          }
        worst[a * n + c] = best;
      }
    if (!(worst[n - 1] > 1e-13))
      throw std::domain_error("a polygon is too close to degenerate to be cut into triangles");

    std::vector<std::array<int, 2>> chords{{0, n - 1}};
    while (!chords.empty())
    {
      const auto [a, c] = chords.back();
      chords.pop_back();
      if (const int b = apex[a * n + c]; b >= 0)
      {
        triangles = std::copy_n(std::array{a, b, c}.begin(), 3, triangles);
        chords.insert(chords.end(), {{a, b}, {b, c}});
      }
    }
  }
}
