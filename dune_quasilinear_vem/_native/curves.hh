// At each of some points a function of t, such as the flux that the law gives there.
// `_formulas/slopes.py` makes its enclosures, and `_formulas/curves.py` is the Python side.

#include <limits>

namespace QuasilinearVem
{
  constexpr double infinity = std::numeric_limits<double>::infinity();
  constexpr double epsilon = std::numeric_limits<double>::epsilon();
  constexpr double huge = 1e140;  // stands for the flux where a law has no value

  struct Range
  {
    double low, high;

    // What is not known, such as 0 · ∞, may be any number.
    Range times(double factor) const
    {
      const double a = factor * low, b = factor * high;
      return a <= b ? Range{a, b} : b < a ? Range{b, a} : Range{-infinity, infinity};
    }
  };

  // The hull of any run of cells, from a table of runs whose lengths are powers of two.
  class Hulls
  {
  public:
    // `ends` is (low and high, boxes, cells), without NaNs.
    explicit Hulls(const Reals &ends) : boxes(ends.shape(1)), cells(ends.shape(2)), runs(boxes * cells)
    {
      const long size = boxes * cells;
      for (long k = 0; k < size; ++k)
        runs[k] = {ends.data()[k], ends.data()[size + k]};
      for (long length = 1, shorter = 0; 2 * length <= cells; length *= 2, shorter += size)
        for (long k = 0; k < size; ++k)
          runs.push_back(joined(runs[shorter + k], runs[shorter + std::min(k + length, size - 1)]));
    }

    Range operator()(long box, long first, long last) const
    {
      const int level = 63 - __builtin_clzl(last - first + 1);
      const Range *row = &runs[(level * boxes + box) * cells];
      return joined(row[first], row[last + 1 - (1l << level)]);
    }

    const long boxes, cells;

  private:
    static Range joined(Range a, Range b) { return {std::min(a.low, b.low), std::max(a.high, b.high)}; }

    std::vector<Range> runs;
  };

  // Ranges on the cells between positive nodes, with one cell more beyond either end.
  class Enclosures
  {
  public:
    Enclosures(const Reals &given, const Reals &values, const Reals &slopes, const Reals &curvatures)
        : values(values), slopes(slopes), curvatures(curvatures), nodes(given.data(), given.data() + given.size())
    {
      for (const Hulls *hulls : {&this->values, &this->slopes, &this->curvatures})
        require(hulls->cells == given.size() + 1 && hulls->boxes == values.shape(1), "enclosures: bad sizes");
      for (std::size_t k = 0; k < nodes.size(); ++k)
        belowBin.resize(bin(nodes[k]) + 1, k);
      belowBin.push_back(nodes.size());
    }

    // The first and the last cell that an interval meets. A NaN may be anywhere.
    std::pair<long, long> cells(double lower, double upper) const
    {
      const long first = lower == lower ? count(lower, std::less_equal<>()) : 0;
      return {first, std::max<long>(first, upper == upper ? count(upper, std::less<>()) : nodes.size())};
    }

    const Hulls values, slopes, curvatures;

  private:
    // A positive number's leading bits are its logarithm, here in 128 bins an octave.
    long bin(double t) const
    {
      long bits, ofFirst;
      std::memcpy(&bits, &t, sizeof t);
      std::memcpy(&ofFirst, nodes.data(), sizeof t);
      return (bits >> 45) - (ofFirst >> 45);
    }

    template <class Below>
    long count(double t, Below isBelow) const
    {
      const long own = std::clamp<long>(bin(t), 0, belowBin.size() - 2);
      const auto first = nodes.begin() + belowBin[own], end = nodes.begin() + belowBin[own + 1];
      return std::lower_bound(first, end, t, isBelow) - nodes.begin();
    }

    std::vector<double> nodes;
    std::vector<int> belowBin;  // how many nodes lie in earlier bins
  };

  // One value for all points, or one for each.
  template <class Array>
  struct [[gnu::visibility("hidden")]] ByPoint
  {
    ByPoint(const py::object &given, long points) : array(given), data(array.data()), step(array.size() != 1)
    {
      require(!step || array.size() == points, "curves: an array has the wrong size");
    }

    auto operator[](long point) const { return data[step * point]; }

    Array array;
    const typename Array::value_type *data;
    long step;
  };

  // The functions height · Y(x, scale · t). Fluxes start at zero and never fall.
  class [[gnu::visibility("hidden")]] Curves
  {
  public:
    // Unpacks `Curves.native`. The programs take t, x and y.
    Curves(const py::tuple &parts, long points)
        : points(points), isFlux(parts[0].cast<bool>()), alone(parts[1].cast<const Program &>(), blockSize),
          withSlope(parts[2].cast<const Program &>(), blockSize), least(parts[3].cast<double>()),
          most(parts[4].cast<double>()), height(parts[5], points), scale(parts[6], points), x(parts[7], points),
          y(parts[8], points), box(parts[9], points), enclosures(parts[10].cast<const Enclosures *>())
    {
      for (long k = 0; enclosures && k < box.array.size(); ++k)
        require(0 <= box[k] && box[k] < enclosures->values.boxes, "curves: no such box");
    }

    double shortest(long point) const { return least / scale[point]; }  // stands for zero
    double longest(long point) const { return most / scale[point]; }    // no law is followed further

    // For each i below `count`, where(i) gives a point and a t. Calls found(i, value, slope).
    template <bool needsSlope, class Where, class Found>
    [[gnu::always_inline]] void sample(long count, Where where, Found found) const
    {
      const Machine &machine = needsSlope ? withSlope : alone;
      double *const ts = machine.at(0), *const xs = machine.at(1), *const ys = machine.at(2);
      const double *const values = machine.output(0), *const slopes = machine.output(needsSlope);
      const auto write = [&](long i, int place) {
        const auto [point, t] = where(i);
        ts[place] = greater(scale[point] * t, least), xs[place] = x[point], ys[place] = y[point];
      };
      const auto read = [&](long i, int place) {
        const auto [point, t] = where(i);
        double value = height[point] * values[place];
        if (isFlux)
          value = !(t > 0) ? 0 : value >= 0 && value < huge ? value : huge;
        found(i, value, height[point] * scale[point] * slopes[place]);
      };
      machine.each(count, write, read);
    }

    Range values(long point, double lower, double upper) const
    {
      return hull(enclosures->values, point, lower, upper).times(height[point]);
    }

    // The second derivative is unbounded across a kink.
    Range curvatures(long point, double lower, double upper) const
    {
      return hull(enclosures->curvatures, point, lower, upper).times(height[point] * scale[point] * scale[point]);
    }

    // Bounds the slope from below between two lengths, given its value at a t between them.
    double leastSlope(long point, double lower, double t, double upper, double slope) const
    {
      const auto [first, last] = enclosures->cells(scale[point] * lower, scale[point] * upper);
      const Range bend = enclosures->curvatures(box[point], first, last);
      const double change = lesser(lesser(bend.low * (upper - t), bend.high * (lower - t)), 0);
      const double factor = height[point] * scale[point], byCurvature = slope + factor * scale[point] * change;
      const double tabulated = factor * enclosures->slopes(box[point], first, last).low;
      return byCurvature > tabulated ? byCurvature : tabulated;
    }

    const long points;

  private:
    Range hull(const Hulls &hulls, long point, double lower, double upper) const
    {
      const auto [first, last] = enclosures->cells(scale[point] * lower, scale[point] * upper);
      return hulls(box[point], first, last);
    }

    const bool isFlux;
    const Machine alone, withSlope;
    const double least, most;
    const ByPoint<Reals> height, scale, x, y;
    const ByPoint<Indices> box;
    const Enclosures *const enclosures;
  };

  // Below, the last axis of each array runs over the points.

  inline long pointsOf(const Reals &array) { return array.ndim() ? array.shape(array.ndim() - 1) : 1; }

  // Calls visit(i, point) for each entry of an array.
  template <class Visit>
  [[gnu::always_inline]] inline void eachEntry(const Reals &array, Visit visit)
  {
    for (long i = 0, size = array.size(), points = pointsOf(array); i < size;)
      for (long point = 0; point < points; ++point)
        visit(i++, point);
  }

  // The values at t, and the slopes if they are needed, as flat rows.
  inline Reals sampleCurves(py::tuple parts, Reals t, bool needsSlope)
  {
    const Curves curves(parts, pointsOf(t));
    Reals results({1l + needsSlope, long(t.size())});
    double *values = results.mutable_data(), *slopes = values + t.size();
    const double *ts = t.data();
    for (long row = 0; row < t.size(); row += curves.points)
    {
      const auto where = [&](long i) { return std::pair(i, ts[row + i]); };
      if (needsSlope)
        curves.sample<true>(curves.points, where, [&](long i, double value, double slope) {
          values[row + i] = value, slopes[row + i] = slope;
        });
      else
        curves.sample<false>(curves.points, where, [&](long i, double value, double) { values[row + i] = value; });
    }
    return results;
  }

  // The lower and the upper ends of the values or of the curvatures, as flat rows.
  inline Reals encloseCurves(py::tuple parts, Reals lower, Reals upper, bool ofCurvature)
  {
    require(lower.size() == upper.size(), "enclose: bad sizes");
    const Curves curves(parts, pointsOf(lower));
    Reals ends({2l, long(lower.size())});
    double *low = ends.mutable_data(), *high = low + lower.size();
    eachEntry(lower, [&](long i, long point) {
      const double from = lower.data()[i], to = upper.data()[i];
      const Range found = ofCurvature ? curves.curvatures(point, from, to) : curves.values(point, from, to);
      low[i] = found.low, high[i] = found.high;
    });
    return ends;
  }

  inline Reals leastSlopes(py::tuple parts, Reals lower, Reals t, Reals upper, Reals slope)
  {
    require(lower.size() == t.size() && upper.size() == t.size() && slope.size() == t.size(), "slopes: bad sizes");
    const Curves curves(parts, pointsOf(t));
    Reals results(t.size());
    double *out = results.mutable_data();
    eachEntry(t, [&](long i, long point) {
      out[i] = curves.leastSlope(point, lower.data()[i], t.data()[i], upper.data()[i], slope.data()[i]);
    });
    return results;
  }

  // About the t at which each flux is as wanted, or infinity. The misfit ends below the share `close`
  // of the first one and of the flux. This is Newton's method on the logarithms, which is exact for a
  // power law, within a bracket.
  inline Reals invertFluxes(py::tuple parts, Reals wanted, Reals start, double close)
  {
    constexpr int mostIterations = 200;
    require(wanted.size() == start.size(), "invert: bad sizes");
    const Curves fluxes(parts, wanted.size());
    Reals results(wanted.size());
    double *t = results.mutable_data();
    struct Search
    {
      long point;
      double low, high, enough;
    };
    std::vector<Search> open, next;
    fluxes.sample<false>(
        wanted.size(), [&](long i) { return std::pair(i, fluxes.longest(i)); },
        [&](long i, double most, double) {
          const bool isReached = most >= wanted.data()[i];
          t[i] = isReached ? std::clamp(start.data()[i], fluxes.shortest(i), fluxes.longest(i)) : infinity;
          if (isReached)
            open.push_back({i, fluxes.shortest(i), fluxes.longest(i), -1});
        });
    for (int iteration = 0; iteration < mostIterations && !open.empty(); ++iteration, open.swap(next), next.clear())
      fluxes.sample<true>(
          open.size(), [&](long i) { return std::pair(open[i].point, t[open[i].point]); },
          [&](long i, double flux, double slope) {
            Search search = open[i];
            const double aim = wanted.data()[search.point], now = t[search.point], misfit = std::abs(flux - aim);
            if (!iteration)
              search.enough = close * std::min(misfit, aim) + 4 * epsilon * aim;
            (flux < aim ? search.low : search.high) = now;
            if (!(misfit > search.enough && search.high > search.low * (1 + 8 * epsilon)))
              return;
            const double step = now * std::pow(aim / flux, flux / (slope * now));
            const bool isInside = search.low < step && step < search.high;
            t[search.point] = isInside ? step : std::sqrt(search.low) * std::sqrt(search.high);
            next.push_back(search);
          });
    return results;
  }
}
