// CHOLMOD, which DUNE links its modules with where SuiteSparse is installed.
//
// scikit-sparse does not serve here: 0.5 does not build on Debian 12, and 0.4 corrupts memory when
// the garbage collector frees one of its factors.
#if HAVE_SUITESPARSE_CHOLMOD
#include <cholmod.h>
#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace QuasilinearVem
{
  constexpr std::size_t smallMatrix = 50000, hugeMatrix = 500000;  // rows

  struct Cholesky
  {
    Cholesky()
    {
      cholmod_start(&common);
      common.print = 0;
    }
    Cholesky(const Cholesky &) = delete;
    ~Cholesky()
    {
      cholmod_free_factor(&factor, &common);
      cholmod_finish(&common);
    }

    void check() const
    {
      if (common.status == CHOLMOD_OUT_OF_MEMORY || common.status == CHOLMOD_TOO_LARGE)
        throw std::bad_alloc();
      require(common.status >= 0, "CHOLMOD failed");
    }

    Reals solve(Reals rightSide)
    {
      require(std::size_t(rightSide.size()) == factor->n, "cholesky: bad right side");
      cholmod_dense dense{};
      dense.nrow = dense.nzmax = dense.d = factor->n;
      dense.ncol = 1;
      dense.x = const_cast<double *>(rightSide.data());
      dense.xtype = CHOLMOD_REAL;
      cholmod_dense *solution = cholmod_solve(CHOLMOD_A, factor, &dense, &common);
      check();
      Reals result(factor->n, static_cast<double *>(solution->x));
      cholmod_free_dense(&solution, &common);
      return result;
    }

    cholmod_common common;
    cholmod_factor *factor = nullptr;
  };

  // CHOLMOD starts four threads for each short loop, whatever OMP_NUM_THREADS says.
  struct WithoutOpenMP
  {
#ifdef _OPENMP
    WithoutOpenMP() { omp_set_max_active_levels(0); }
    ~WithoutOpenMP() { omp_set_max_active_levels(levels); }
    const int levels = omp_get_max_active_levels();
#endif
  };

  inline cholmod_sparse lowerPattern(const SmallIndices &rows, const SmallIndices &columnStarts)
  {
    cholmod_sparse matrix{};
    matrix.nrow = matrix.ncol = columnStarts.size() - 1;
    matrix.nzmax = rows.size();
    matrix.p = const_cast<int *>(columnStarts.data());
    matrix.i = const_cast<int *>(rows.data());
    matrix.stype = -1;
    matrix.itype = CHOLMOD_INT;
    matrix.xtype = CHOLMOD_PATTERN;
    matrix.packed = true;
    return matrix;
  }

  // An elimination order for a symmetric pattern: by approximate minimum degree, or by nested
  // dissection if that is asked for and CHOLMOD was built with METIS.
  inline SmallIndices sparseOrder(SmallIndices rows, SmallIndices columnStarts, bool dissect)
  {
    cholmod_sparse pattern = lowerPattern(rows, columnStarts);
    SmallIndices order(pattern.nrow);
    if (dissect)
    {
      Cholesky state;
      state.common.supernodal = CHOLMOD_SIMPLICIAL;
      state.common.nmethods = 1;
      state.common.method[0].ordering = CHOLMOD_METIS;
      if ((state.factor = cholmod_analyze(&pattern, &state.common)))
      {
        std::copy_n(static_cast<int *>(state.factor->Perm), pattern.nrow, order.mutable_data());
        return order;
      }
    }
    Cholesky state;
    cholmod_amd(&pattern, nullptr, 0, order.mutable_data(), &state.common);
    state.check();
    return order;
  }

  // The pattern of the factor for this lower triangle. The unknowns are eliminated in their own order.
  inline std::shared_ptr<Cholesky> analyse(SmallIndices rows, SmallIndices columnStarts)
  {
    cholmod_sparse pattern = lowerPattern(rows, columnStarts);
    const auto analysis = std::make_shared<Cholesky>();
    cholmod_common &common = analysis->common;
    common.nmethods = 1;
    common.method[0].ordering = CHOLMOD_NATURAL;
    common.postorder = false;
    // Columns are merged at the price of stored zeros. Calls of the BLAS cost most for a small matrix, and
    // memory for a huge one.
    if (pattern.nrow < smallMatrix)
      std::copy_n(std::array{16, 32, 64}.data(), 3, common.nrelax);
    else if (pattern.nrow > hugeMatrix)
      std::copy_n(std::array{4, 8, 16}.data(), 3, common.nrelax);
    analysis->factor = cholmod_analyze(&pattern, &common);
    analysis->check();
    cholmod_free_work(&common);
    return analysis;
  }

  // A function that solves with the matrix of this lower triangle, or None unless it is positive.
  inline py::object cholesky(const Cholesky &analysis, Reals entries, SmallIndices rows, SmallIndices columnStarts)
  {
    cholmod_sparse matrix = lowerPattern(rows, columnStarts);
    matrix.x = const_cast<double *>(entries.data());
    matrix.xtype = CHOLMOD_REAL;

    [[maybe_unused]] const WithoutOpenMP serial;
    const auto state = std::make_shared<Cholesky>();
    cholmod_common &common = state->common;
    common.final_ll = true;  // LDLᵀ would take indefinite matrices too
    common.quick_return_if_not_posdef = true;
    state->factor = cholmod_copy_factor(analysis.factor, &common);
    state->check();
#ifdef __GLIBC__
    if (matrix.nrow > hugeMatrix)  // the factor is too large for the heap's gaps, so those go back to the system
      malloc_trim(0);
#endif
    cholmod_factorize(&matrix, state->factor, &common);
    state->check();
    cholmod_free_work(&common);
    if (state->factor->minor < matrix.nrow)
      return py::none();
    return py::cpp_function([state](Reals rightSide) { return state->solve(rightSide); });
  }
}
#endif
