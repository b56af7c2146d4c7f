// The map to a curved shape, and what the derivative J of any map does to vectors and tensors.
// The rows of a Jacobian are the derivatives of x and y by ξ, and then those by η.

#include <complex>

namespace QuasilinearVem
{
  using Points = py::array_t<std::complex<double>, py::array::c_style | py::array::forcecast>;

  // Applies the F of `_mesh/polygons/shape.py` to points (2, n) in place, and returns (4, n) its Jacobian
  // times the row's `frames` (4, rows). Row r has the points starts[r] to starts[r + 1].
  QUASILINEAR_VEM_HOT Reals bend(Reals points, Indices starts, Reals frames, Indices patches, Points corners, Points series)
  {
    const long n = points.shape(1), rows = patches.size(), terms = series.shape(1);
    require(starts.size() == rows + 1 && starts.at(rows) == n && frames.size() == 4 * rows, "bend: bad sizes");
    Reals jacobians({4l, n});
    double *x = points.mutable_data(), *y = x + n, *J = jacobians.mutable_data();
    for (long r = 0; r < rows; ++r)
    {
      const long first = starts.data()[r], end = starts.data()[r + 1], patch = patches.data()[r];
      const double *f = frames.data() + r, frame[] = {f[0], f[rows], f[2 * rows], f[3 * rows]};
      require(patch < series.shape(0), "bend: no such patch");
      if (patch < 0)
      {
        for (int k = 0; k < 4; ++k)
          std::fill(J + k * n + first, J + k * n + end, frame[k]);
        continue;
      }
      const auto a = corners.data()[3 * patch], b = corners.data()[3 * patch + 1], c = corners.data()[3 * patch + 2];
      const double twice = (b - a).real() * (c - a).imag() - (b - a).imag() * (c - a).real();
      const double toA[] = {(b - c).imag() / twice, (c - b).real() / twice};
      const double toB[] = {(c - a).imag() / twice, (a - c).real() / twice};
      const auto *coefficients = series.data() + patch * terms;
      for (long q = first; q < end; q += 4)
      {
        const long count = std::min(4l, end - q);
        Four atX{}, atY{};
        for (long i = 0; i < count; ++i)
          atX[i] = x[q + i], atY[i] = y[q + i];
        const Four la = toA[0] * (atX - b.real()) + toA[1] * (atY - b.imag());
        const Four lb = toB[0] * (atX - a.real()) + toB[1] * (atY - a.imag()), s = lb - la;
        // Chebyshev's T_k(s) and its derivative, with those of k − 1.
        Four T = Four{} + 1, earlier = s, slopeOfT{}, earlierSlope = T, e[2] = {}, slope[2] = {};
        for (long k = 0; k < terms; ++k)
        {
          e[0] += coefficients[k].real() * T, slope[0] += coefficients[k].real() * slopeOfT;
          e[1] += coefficients[k].imag() * T, slope[1] += coefficients[k].imag() * slopeOfT;
          const Four next = 2 * s * T - earlier, nextSlope = 2 * (T + s * slopeOfT) - earlierSlope;
          earlier = T, T = next, earlierSlope = slopeOfT, slopeOfT = nextSlope;
        }
        for (int d = 0; d < 2; ++d)
        {
          const Four moved = la * lb * e[d], byA = lb * (e[d] - la * slope[d]), byB = la * (e[d] + lb * slope[d]);
          const Four byX = byA * toA[0] + byB * toB[0], byY = byA * toA[1] + byB * toB[1];
          for (long i = 0; i < count; ++i)
          {
            x[d * n + q + i] += moved[i];
            for (int column : {0, 2})
              J[(column + d) * n + q + i] = frame[column + d] + byX[i] * frame[column] + byY[i] * frame[column + 1];
          }
        }
      }
    }
    return jacobians;
  }

  // Calls apply(a, b, c, d, in, out, n) at each point of `fields` (k, n), with J = [[a, c], [b, d]].
  // One Jacobian may serve each of several equal runs of points.
  template <int components, class Apply>
  [[gnu::always_inline]] inline Reals byJacobian(const Reals &jacobians, const Reals &fields, Apply apply)
  {
    const long n = fields.size() / components, count = jacobians.size() / 4, run = count ? n / count : 0;
    require(fields.shape(0) == components && count * run == n, "map: bad sizes");
    Reals results({long(components), n});
    const double *J = jacobians.data(), *in = fields.data();
    double *out = results.mutable_data();
    if (run == 1)
#pragma GCC ivdep
      for (long q = 0; q < n; ++q)
        apply(J[q], J[n + q], J[2 * n + q], J[3 * n + q], in + q, out + q, n);
    else
      for (long r = 0; r < count; ++r)
      {
        const double a = J[r], b = J[count + r], c = J[2 * count + r], d = J[3 * count + r];
#pragma GCC ivdep
        for (long q = r * run; q < (r + 1) * run; ++q)
          apply(a, b, c, d, in + q, out + q, n);
      }
    return results;
  }

  // J⁻ᵀv, the true gradient from the derivatives by ξ and η.
  QUASILINEAR_VEM_HOT Reals pushGradients(Reals jacobians, Reals vectors)
  {
    return byJacobian<2>(jacobians, vectors, [](double a, double b, double c, double d, auto v, auto out, long n) {
      const double x = v[0], y = v[n], scale = 1 / (a * d - b * c);
      out[0] = d * scale * x - b * scale * y, out[n] = a * scale * y - c * scale * x;
    });
  }

  // Jv / det J, which is Piola's map.
  QUASILINEAR_VEM_HOT Reals pushFluxes(Reals jacobians, Reals vectors)
  {
    return byJacobian<2>(jacobians, vectors, [](double a, double b, double c, double d, auto v, auto out, long n) {
      const double x = v[0], y = v[n], scale = 1 / (a * d - b * c);
      out[0] = a * scale * x + c * scale * y, out[n] = b * scale * x + d * scale * y;
    });
  }

  // det J · J⁻¹v, which undoes Piola's map.
  QUASILINEAR_VEM_HOT Reals pullFluxes(Reals jacobians, Reals vectors)
  {
    return byJacobian<2>(jacobians, vectors, [](double a, double b, double c, double d, auto v, auto out, long n) {
      const double x = v[0], y = v[n];
      out[0] = d * x - c * y, out[n] = a * y - b * x;
    });
  }

  // det J · J⁻¹DJ⁻ᵀ, for symmetric tensors D with the entries 00, 01 and 11.
  QUASILINEAR_VEM_HOT Reals pullTensors(Reals jacobians, Reals tensors)
  {
    return byJacobian<3>(jacobians, tensors, [](double a, double b, double c, double d, auto D, auto out, long n) {
      const double scale = 1 / (a * d - b * c), xx = scale * D[0], xy = scale * D[n], yy = scale * D[2 * n];
      out[0] = d * d * xx - 2 * c * d * xy + c * c * yy;
      out[n] = (a * d + b * c) * xy - b * d * xx - a * c * yy;
      out[2 * n] = b * b * xx - 2 * a * b * xy + a * a * yy;
    });
  }
}
