// The polynomial basis in which dune-vem stores the projections of normalised polygons.
//
// dune-vem's own basis is Legendre's on a bounding box. It calls Python for each box and
// evaluates the whole basis once for each of its members. Normalised polygons need no box, so
// for the one grid type below both are replaced. The projections do not depend on the basis.
#include <dune/alugrid/grid.hh>
#include <dune/fem/gridpart/leafgridpart.hh>
#include <dune/fem/space/localfiniteelement/interpolation.hh>  // hk.hh needs it and does not say so
#include <dune/vem/space/hk.hh>

namespace QuasilinearVem
{
  constexpr int maxOrder = 6;

  // Not the grid type of dune.vem's Python spaces, which the specialisations must leave alone.
  using ShapeGrid = Dune::ALUGrid<2, 2, Dune::simplex, Dune::nonconforming, Dune::ALUGridNoComm>;
  using ShapePart = Dune::Fem::LeafGridPart<ShapeGrid>;
  using ShapeBox = Dune::Vem::BoundingBox<ShapePart>;
  using ShapeBoxes = std::shared_ptr<Dune::Vem::Std::vector<ShapeBox>>;

  // Applies the Gram-Schmidt factors that dune-vem keeps in a polygon's box.
  template <class Value>
  void orthonormalise(const ShapeBox &box, int size, Value *values)
  {
    for (int i = 0, k = 0; i < size; ++i)
    {
      for (int j = 0; j < i; ++j)
        values[i].axpy(-box.r(k++), values[j]);
      values[i] /= box.r(k++);
    }
  }
}

namespace Dune::Vem
{
  template <>
  inline QuasilinearVem::ShapeBoxes
  boundingBoxes(const Agglomeration<QuasilinearVem::ShapePart> &polygons, bool)
  {
    QuasilinearVem::ShapeBox unit;
    unit.set(QuasilinearVem::ShapeBox::ReturnType{{0, 0}, {1, 1}, {1, 0}, {0, 1}, 1});
    auto boxes = std::make_shared<Std::vector<QuasilinearVem::ShapeBox>>(polygons.size(), unit);
    for (const auto &triangle : elements(polygons.gridPart()))
      (*boxes)[polygons.index(triangle)].volume() += triangle.geometry().volume();
    return boxes;
  }

  template <class Legendre>
  class BoundingBoxBasisFunctionSet<QuasilinearVem::ShapePart, Legendre>
  {
  public:
    using FunctionSpaceType = typename Legendre::FunctionSpaceType;
    using DomainFieldType = double;
    using DomainType = typename FunctionSpaceType::DomainType;
    using RangeType = typename FunctionSpaceType::RangeType;
    using JacobianRangeType = typename FunctionSpaceType::JacobianRangeType;

    BoundingBoxBasisFunctionSet() = default;

    template <class Triangle>
    BoundingBoxBasisFunctionSet(const Triangle &triangle, std::size_t polygon,
                                const QuasilinearVem::ShapeBoxes &boxes, bool orthonormal,
                                const Legendre &legendre)
        : box_(orthonormal ? &(*boxes)[polygon] : nullptr), order_(legendre.order()),
          size_(QuasilinearVem::monomialCount(order_))
    {
      const auto geometry = triangle.geometry();
      origin_ = geometry.corner(0);
      sides_ = {geometry.corner(1) - origin_, geometry.corner(2) - origin_};
    }

    int order() const { return order_; }

    template <class Point, class Functor>
    void evaluateEach(const Point &point, Functor functor) const
    {
      // dune-vem nests these loops, at one point.
      if (const DomainType local = Fem::coordinate(point); local != lastPoint_)
      {
        lastPoint_ = local;
        const auto powers = monomialsAt(local);
        std::copy_n(powers.begin(), size_, values_.begin());
        if (box_)
          QuasilinearVem::orthonormalise(*box_, size_, values_.data());
      }
      for (int i = 0; i < size_; ++i)
        functor(i, values_[i]);
    }

    template <class Point, class Functor>
    void jacobianEach(const Point &point, Functor functor) const
    {
      using QuasilinearVem::monomialIndex;
      const auto powers = monomialsAt(Fem::coordinate(point));
      Table<JacobianRangeType> slopes;
      for (int i = 0; i <= order_; ++i)
        for (int j = 0; i + j <= order_; ++j)
          slopes[monomialIndex(i, j)][0] = {i ? i * powers[monomialIndex(i - 1, j)] : 0,
                                            j ? j * powers[monomialIndex(i, j - 1)] : 0};
      if (box_)
        QuasilinearVem::orthonormalise(*box_, size_, slopes.data());
      for (int i = 0; i < size_; ++i)
        functor(i, slopes[i]);
    }

    template <class Point, class Functor>
    void hessianEach(const Point &, Functor) const
    {
      throw std::logic_error("only C1 spaces need second derivatives of the basis");
    }

    template <class Point, class Values>
    void evaluateAll(const Point &point, Values &out) const
    {
      evaluateEach(point, [&](int i, const auto &value) { out[i] = value; });
    }

    template <class Point, class Values>
    void jacobianAll(const Point &point, Values &out) const
    {
      jacobianEach(point, [&](int i, const auto &slope) { out[i] = slope; });
    }

  private:
    template <class T>
    using Table = std::array<T, QuasilinearVem::monomialCount(QuasilinearVem::maxOrder)>;

    Table<double> monomialsAt(const DomainType &local) const
    {
      const DomainType x = origin_ + local[0] * sides_[0] + local[1] * sides_[1];
      Table<double> powers;
      QuasilinearVem::monomials(order_, x[0], x[1], powers.data());
      return powers;
    }

    const QuasilinearVem::ShapeBox *box_ = nullptr;
    int order_ = 0, size_ = 0;
    DomainType origin_;
    std::array<DomainType, 2> sides_;
    mutable DomainType lastPoint_{-1, -1};
    mutable Table<RangeType> values_;
  };
}
