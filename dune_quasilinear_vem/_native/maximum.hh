// The global maximum over p of a bracket's integrand, for a law whose flux never falls.
// This file is part of the certificate's check: a fault here is a false promise.
//
// Write p = t·e with a unit vector e, and y for the flux at t. With A = τ + sσ and B = ∇z − sG, the
// best e leaves a function of one variable,
//
//     F(t, y) + q(t) + constant,      F(t, y) = |tA − yB| − s·t·y.
//
// Branch and bound covers all t ≥ 0 with intervals, and bounds that function on each from above:
//
// - F is convex in t and in y, so on the box of an interval and its fluxes it peaks at a corner.
// - Near a peak that is too coarse, and Taylor's theorem takes over, with the enclosed curvatures.
// - Beyond the last interval q ≤ κ·t·y, and F + κty falls in t and in y once (s − κ)t ≥ |B| and
//   (s − κ)y ≥ |A|.

#include <optional>

namespace QuasilinearVem::Maximum
{
  struct Vector
  {
    double x, y;

    Vector operator+(Vector other) const { return {x + other.x, y + other.y}; }
    Vector operator-(Vector other) const { return {x - other.x, y - other.y}; }
    friend Vector operator*(double factor, Vector v) { return {factor * v.x, factor * v.y}; }
    double dot(Vector other) const { return x * other.x + y * other.y; }
    double cross(Vector other) const { return x * other.y - y * other.x; }
    double length() const { return std::sqrt(dot(*this)); }
  };

  // How hard to try. `polynomials/effort.py` explains these, and the result holds for any values.
  struct Effort
  {
    double window, narrowestWindow, looseness, mostRounds, mostIntervals;
  };

  // `best` is the highest value so far, and `bound` covers the intervals that are settled.
  struct Point
  {
    Vector G, sigma, gradZ, tau, A, B;
    double s, t, qAtG, constant, atG, negligible, best, bound;

    double F(double t, double y) const { return (t * A - y * B).length() - s * t * y; }
  };

  struct Interval
  {
    int point;
    double lower, centre, upper;  // Taylor's theorem starts at the centre
    double least, most;           // the fluxes at the ends
    double bound = infinity;
    double flux = 0, slope = 0, q = 0, qSlope = 0, value = 0;  // at the centre
    Vector direction{};
  };

  // All t from `start` on.
  struct Tail
  {
    int point;
    double start, flux;
  };

  class [[gnu::visibility("hidden")]] Search
  {
  public:
    // `radial` is empty, or has q(t) and q(t)/(t·y). `integrand` is `_energy.bracket`.
    Search(const Program &integrand, py::tuple ofFlux, py::tuple radial, long count, Effort effort)
        : integrand(integrand, blockSize), fluxes(ofFlux, count), effort(effort)
    {
      if (radial.size())
        q.emplace(radial[0].cast<py::tuple>(), count), growth.emplace(radial[1].cast<py::tuple>(), count);
    }

    // Bounds the maxima of the points from `start` on. They come with their fields and `negligible`.
    [[gnu::always_inline]] void run(long start, std::vector<Point> &given)
    {
      offset = start, points = given.data();
      begin(given.size());
      for (int round = 1; !intervals.empty() || !tails.empty(); ++round)
      {
        const bool isLast = round >= effort.mostRounds || intervals.size() > effort.mostIntervals * given.size();
        advanceTails(isLast);
        advanceIntervals(isLast);
      }
    }

  private:
    // The three bounds.

    [[gnu::always_inline]] double onBox(const Interval &on) const
    {
      const Point &at = points[on.point];
      const double corners = greater(greater(at.F(on.lower, on.least), at.F(on.lower, on.most)),
                                     greater(at.F(on.upper, on.least), at.F(on.upper, on.most)));
      return corners + (q ? q->values(offset + on.point, on.lower, on.upper).high : 0) + at.constant;
    }

    [[gnu::always_inline]] double beyond(const Tail &tail) const
    {
      const Point &at = points[tail.point];
      const double t = tail.start, y = tail.flux;
      const double kappa = q ? greater(growth->values(offset + tail.point, t, infinity).high, 0) : 0;
      const double s = at.s - kappa;
      const bool falls = s > 0 && s * t >= at.B.length() && s * y >= at.A.length();
      return falls ? at.F(t, y) + kappa * t * y + at.constant : infinity;
    }

    // Returns a bound, and where that bound peaks.
    //
    // Let e = t − centre and η = y − flux. Split tA − yB along its direction at the centre and across
    // it, and use |w| ≤ along + across²/(2·along). Then the rise is at most
    // e·∂F/∂t + η·∂F/∂y − s·e·η + B_across²(μe − η)²/(2·along), and so gradient·e − concavity·e².
    [[gnu::always_inline]] std::pair<double, double> byTaylor(const Interval &on) const
    {
      const Point &at = points[on.point];
      const double t = on.centre, back = on.lower - t, ahead = on.upper - t;
      const double aAlong = at.A.dot(on.direction), bAlong = at.B.dot(on.direction);
      const double bAcross = at.B.cross(on.direction);
      const double byT = aAlong - at.s * on.flux, byY = -(bAlong + at.s * t);

      // η/e lies between two secants.
      const auto [low, high] = fluxes.curvatures(offset + on.point, on.lower, on.upper);
      const double flattest = greater(on.slope + lesser(low * ahead, high * back) / 2, 0);
      const double steepest = on.slope + greater(high * ahead, low * back) / 2;
      const double first = aAlong - flattest * bAlong, second = aAlong - steepest * bAlong;
      const double loss = lesser(back * greater(first, second), ahead * lesser(first, second));
      const double along = t * aAlong - on.flux * bAlong + loss;
      const double mu = on.flux / t, turning = greater(std::abs(mu - flattest), std::abs(mu - steepest));

      const double gradient = byT + byY * on.slope + on.qSlope;
      const double ofQ = q ? q->curvatures(offset + on.point, on.lower, on.upper).high : 0;
      const double concavity = at.s * flattest - (greater(byY * low, byY * high) + ofQ) / 2 -
                               bAcross * bAcross * turning * turning / (2 * along);
      const double peak = concavity > 0 ? lesser(greater(gradient / (2 * concavity), back), ahead) : 0;
      const auto riseAt = [&](double e) { return e * (gradient - concavity * e); };
      const double rise = greater(greater(riseAt(back), riseAt(ahead)), riseAt(peak));
      return along > 0 && std::isfinite(rise) ? std::pair(on.value + rise, t + peak) : std::pair(infinity, t);
    }

    // The search, which only decides where to apply them.

    // Takes over a bound that is near the best value, and tells whether it has.
    [[gnu::always_inline]] bool settles(int point, double bound, bool isForced = false)
    {
      Point &at = points[point];
      const double enough = at.best + effort.looseness * (at.best - at.atG) + at.negligible;
      if (!(bound <= enough || bound <= at.bound || isForced || !(enough < infinity)))
        return false;
      at.bound = bound == bound ? std::max(at.bound, bound) : infinity;
      return true;
    }

    template <class Entry>
    [[gnu::always_inline]] void sampleFluxes(std::vector<Entry> &entries, double Entry::*t, double Entry::*flux) const
    {
      fluxes.sample<false>(
          entries.size(), [&](long i) { return std::pair(offset + entries[i].point, entries[i].*t); },
          [&](long i, double value, double) { entries[i].*flux = value; });
    }

    [[gnu::always_inline]] void sampleCentres(std::vector<Interval> &all) const
    {
      const auto where = [&](long i) { return std::pair(offset + all[i].point, all[i].centre); };
      fluxes.sample<true>(all.size(), where,
                          [&](long i, double y, double slope) { all[i].flux = y, all[i].slope = slope; });
      if (q)
        q->sample<true>(all.size(), where,
                        [&](long i, double value, double slope) { all[i].q = value, all[i].qSlope = slope; });
    }

    // Evaluates the integrand at the centres, in the best direction and in a form that does not cancel.
    [[gnu::always_inline]] void evaluate(std::vector<Interval> &all)
    {
      const auto write = [&](long i, int place) {
        Interval &on = all[i];
        const Point &at = points[on.point];
        const Vector best = on.centre * at.A - on.flux * at.B;
        const double size = best.length();
        on.direction = size > 0 ? (1 / size) * best : Vector{1, 0};
        int input = 0;
        for (const Vector v : {at.G, at.sigma, at.gradZ, at.tau, on.centre * on.direction, on.flux * on.direction})
          integrand.at(input++)[place] = v.x, integrand.at(input++)[place] = v.y;
        integrand.at(input)[place] = at.s;
      };
      const auto read = [&](long i, int place) {
        Point &at = points[all[i].point];
        all[i].value = integrand.output(0)[place] + (all[i].q - at.qAtG);
        at.best = all[i].value > at.best ? all[i].value : at.best;
      };
      integrand.each(all.size(), write, read);
    }

    // Each point starts with a window about |G|, an interval below it, and a tail.
    [[gnu::always_inline]] void begin(int count)
    {
      for (int k = 0; k < count; ++k)
      {
        points[k].t = greater(points[k].G.length(), fluxes.shortest(offset + k));
        intervals.push_back({k, 0, points[k].t, 0, 0, 0});
      }
      sampleCentres(intervals);
      for (Interval &on : intervals)
      {
        const double ratio = prepare(points[on.point], on);
        on.lower = on.centre / ratio, on.upper = on.centre * ratio;
      }
      sampleFluxes(intervals, &Interval::lower, &Interval::least);
      sampleFluxes(intervals, &Interval::upper, &Interval::most);
      evaluate(intervals);
      for (const Interval &on : intervals)
      {
        const auto [bound, peak] = byTaylor(on);
        if (!settles(on.point, bound))
          divide(on, peak);
        if (const Interval below{on.point, 0, on.lower / 2, on.lower, 0, on.least}; !settles(on.point, onBox(below)))
          parts.push_back(below);
        if (const Tail tail{on.point, on.upper, on.most}; !settles(on.point, beyond(tail)))
          tails.push_back(tail);
      }
      intervals.swap(parts), parts.clear();
    }

    // Completes a point from the law at |G|. Returns the window's ends over |G|.
    [[gnu::always_inline]] double prepare(Point &at, const Interval &law) const
    {
      const Vector misfit = at.sigma - (law.flux / at.t) * at.G;
      at.A = at.tau + at.s * at.sigma, at.B = at.gradZ - at.s * at.G;
      at.qAtG = law.q, at.constant = at.sigma.dot(at.gradZ) - at.A.dot(at.G) - at.qAtG;
      at.best = at.atG = misfit.dot(at.gradZ), at.bound = -infinity;
      at.negligible += epsilon * (at.tau.length() * at.t + at.gradZ.length() * law.flux + std::abs(at.qAtG));
      const double pull = (at.tau + at.s * misfit).length() / law.slope;
      const double share = effort.window * (at.gradZ.length() + pull) / (at.s * at.t);
      return share < 1 && !q ? 1 + std::max(share, effort.narrowestWindow) : 2;
    }

    // Cuts an interval in three, with the middle part about the peak. Wide ones are cut by ratio.
    void divide(const Interval &whole, double peak)
    {
      const double first = greater((whole.lower + 2 * peak) / 3, peak / 2);
      const double second = lesser((2 * peak + whole.upper) / 3, 2 * peak);
      parts.push_back({whole.point, first, peak, second, 0, 0});
      for (const auto &[lower, upper] : {std::pair(whole.lower, first), std::pair(second, whole.upper)})
        if (lower < upper)
          parts.push_back({whole.point, lower, lower > 0 ? std::sqrt(lower * upper) : upper / 4, upper, 0, 0});
    }

    // Moves the open tails outward. What they pass over becomes an interval.
    [[gnu::always_inline]] void advanceTails(bool isLast)
    {
      for (Tail &tail : tails)
      {
        const Point &at = points[tail.point];
        const double from = tail.start, farther = greater(from * greater(from / at.t, 2), at.B.length() / at.s);
        tail.start = greater(lesser(farther, fluxes.longest(offset + tail.point)), from);
        intervals.push_back({tail.point, from, std::sqrt(from * tail.start), tail.start, 0, 0});
      }
      sampleFluxes(tails, &Tail::start, &Tail::flux);
      dropWhere(tails, [&](const Tail &tail) {
        return settles(tail.point, beyond(tail), isLast || !(tail.start < fluxes.longest(offset + tail.point)));
      });
    }

    // Bounds each interval, and divides those that may still hold a higher value.
    [[gnu::always_inline]] void advanceIntervals(bool isLast)
    {
      sampleFluxes(intervals, &Interval::lower, &Interval::least);
      sampleFluxes(intervals, &Interval::upper, &Interval::most);
      dropWhere(intervals, [&](Interval &on) { return settles(on.point, on.bound = onBox(on)); });
      sampleCentres(intervals);
      evaluate(intervals);
      for (const Interval &on : intervals)
        if (const auto [bound, peak] = byTaylor(on); !settles(on.point, on.bound < bound ? on.bound : bound, isLast))
          divide(on, peak);
      intervals.swap(parts), parts.clear();
    }

    template <class Entry, class IsDone>
    [[gnu::always_inline]] static void dropWhere(std::vector<Entry> &entries, IsDone isDone)
    {
      std::size_t kept = 0;
      for (Entry &entry : entries)
        if (!isDone(entry))
          entries[kept++] = entry;
      entries.erase(entries.begin() + kept, entries.end());
    }

    const Machine integrand;
    const Curves fluxes;
    std::optional<Curves> q, growth;
    const Effort effort;
    long offset = 0;
    Point *points = nullptr;
    std::vector<Interval> intervals, parts;
    std::vector<Tail> tails;
  };

  // An upper bound of the maximum at each point. The rows of `fields` are G, σ, ∇z and τ by component,
  // then s, and then by how much the bound may be too high without harm.
  QUASILINEAR_VEM_HOT Reals highest(const Program &integrand, py::tuple fluxes, py::tuple radial, Reals fields,
                                    Reals effort)
  {
    require(fields.ndim() == 2 && fields.shape(0) == 10 && effort.size() == 5, "highest: bad arguments");
    const long count = fields.shape(1);
    const double *e = effort.data();
    Search search(integrand, fluxes, radial, count, {e[0], e[1], e[2], e[3], e[4]});
    Reals results(count);
    std::vector<Point> points;
    for (long start = 0; start < count; start += blockSize)
    {
      points.resize(std::min<long>(blockSize, count - start));
      const double *field = fields.data() + start;
      for (Point &at : points)
      {
        const auto vector = [&](int row) { return Vector{field[row * count], field[(row + 1) * count]}; };
        at.G = vector(0), at.sigma = vector(2), at.gradZ = vector(4), at.tau = vector(6);
        at.s = field[8 * count], at.negligible = field[9 * count];
        ++field;
      }
      search.run(start, points);
      double *out = results.mutable_data() + start;
      for (const Point &at : points)
      {
        const double bound = greater(at.bound, at.best);
        *out++ = bound == bound ? bound : infinity;
      }
    }
    return results;
  }
}
