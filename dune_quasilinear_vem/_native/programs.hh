// Runs the steps of any formula on blocks of points, so that a new law needs no compiling.
//
// Arithmetic and tables are done here. Functions such as exp are NumPy's own, called once a block.

#include <cmath>
#include <map>
#include <string>

namespace QuasilinearVem
{
  constexpr int blockSize = 512;  // a formula's live registers then stay in the processor's cache

  // Like NumPy's minimum and maximum, these keep a NaN.
  [[gnu::always_inline]] inline double lesser(double a, double b) { return a < b || a != a ? a : b; }
  [[gnu::always_inline]] inline double greater(double a, double b) { return a > b || a != a ? a : b; }

  enum class Operation
  {
    add, multiply, divide, square, reciprocal, sqrt, absolute, minimum, maximum, where, locate, lookUp, call
  };

  // `_formulas/program.py` writes these. Operands and results are the numbers of registers.
  struct [[gnu::visibility("hidden")]] Step
  {
    explicit Step(const py::tuple &parts) : result(parts[1].cast<int>()), extra(parts[3])
    {
      static const std::map<std::string, Operation> operations{
          {"add", Operation::add},           {"multiply", Operation::multiply},
          {"divide", Operation::divide},     {"square", Operation::square},
          {"sqrt", Operation::sqrt},         {"reciprocal", Operation::reciprocal},
          {"absolute", Operation::absolute}, {"minimum", Operation::minimum},
          {"maximum", Operation::maximum},   {"where", Operation::where},
          {"locate", Operation::locate},     {"look_up", Operation::lookUp},
          {"call", Operation::call}};
      operation = operations.at(parts[0].cast<std::string>());
      for (const auto operand : parts[2])
        operands.at(arity++) = operand.cast<int>();
      if (operation == Operation::locate || operation == Operation::lookUp)
      {
        const Reals given(extra);
        table.assign(given.data(), given.data() + given.size());
      }
    }

    Operation operation;
    int result, arity = 0;
    std::array<int, 3> operands{};
    py::object extra;  // the function to call
    std::vector<double> table;
  };

  // The first registers hold the inputs, and the next ones the constants.
  struct [[gnu::visibility("hidden")]] Program
  {
    Program(int inputs, const Reals &constants, const py::list &steps, const Indices &outputs, int registers)
        : inputs(inputs), registers(registers), constants(constants.data(), constants.data() + constants.size()),
          outputs(outputs.data(), outputs.data() + outputs.size())
    {
      for (const auto step : steps)
        this->steps.emplace_back(step.cast<py::tuple>());
    }

    int inputs, registers;
    std::vector<double> constants;
    std::vector<Step> steps;
    std::vector<long> outputs;
  };

  // The last knot that is not above each value, or the first. This bisection has no branches.
  [[gnu::always_inline]] inline void locate(const std::vector<double> &knots, const double *values, double *out, int n)
  {
    int found[blockSize];
    std::fill_n(found, n, 0);
    const double *knot = knots.data();
    for (int left = knots.size(), half; (half = left / 2); left -= half)
      for (int i = 0; i < n; ++i)
        found[i] += values[i] < knot[found[i] + half] ? 0 : half;
    std::copy_n(found, n, out);
  }

  QUASILINEAR_VEM_HOT void compute(const Step &step, const double *a, const double *b, const double *c,
                                   double *__restrict out, int n)
  {
    const double *table = step.table.data();
#define QUASILINEAR_VEM_CASE(name, value) \
  case Operation::name:                   \
    for (int i = 0; i < n; ++i)           \
      out[i] = value;                     \
    break
    switch (step.operation)
    {
      QUASILINEAR_VEM_CASE(add, a[i] + b[i]);
      QUASILINEAR_VEM_CASE(multiply, a[i] * b[i]);
      QUASILINEAR_VEM_CASE(divide, a[i] / b[i]);
      QUASILINEAR_VEM_CASE(square, a[i] * a[i]);
      QUASILINEAR_VEM_CASE(reciprocal, 1 / a[i]);
      QUASILINEAR_VEM_CASE(absolute, std::abs(a[i]));
      QUASILINEAR_VEM_CASE(minimum, lesser(a[i], b[i]));
      QUASILINEAR_VEM_CASE(maximum, greater(a[i], b[i]));
      QUASILINEAR_VEM_CASE(where, a[i] != 0 ? b[i] : c[i]);
      QUASILINEAR_VEM_CASE(lookUp, table[int(a[i])]);
      QUASILINEAR_VEM_CASE(sqrt, std::sqrt(a[i]));
    default:
      locate(step.table, a, out, n);
    }
#undef QUASILINEAR_VEM_CASE
  }

  // A program with registers of its own, for blocks of at most `capacity` points.
  class [[gnu::visibility("hidden")]] Machine
  {
  public:
    Machine(const Program &program, long points)
        : capacity(std::clamp<long>(points, 1, blockSize)), program(program),
          stride(capacity + 8),  // a power of two would put all registers in one set of the cache
          memory(program.registers * stride), first(memory.mutable_data())
    {
      for (std::size_t k = 0; k < program.constants.size(); ++k)
        std::fill_n(at(program.inputs + k), capacity, program.constants[k]);
    }

    double *at(long number) const { return first + number * stride; }
    const double *output(int k) const { return at(program.outputs[k]); }

    void run(int n) const
    {
      for (const Step &step : program.steps)
        if (step.operation == Operation::call)
          call(step, n);
        else
          compute(step, at(step.operands[0]), at(step.operands[1]), at(step.operands[2]), at(step.result), n);
    }

    // Calls write(i, place) for each of some points, runs, and calls read(i, place). The place is
    // the point's index in the registers.
    template <class Write, class Read>
    [[gnu::always_inline]] void each(long points, Write write, Read read) const
    {
      for (long start = 0; start < points; start += capacity)
      {
        const int n = std::min<long>(capacity, points - start);
        for (int place = 0; place < n; ++place)
          write(start + place, place);
        run(n);
        for (int place = 0; place < n; ++place)
          read(start + place, place);
      }
    }

    const int capacity;

  private:
    void call(const Step &step, int n) const
    {
      py::tuple arguments(step.arity + 1);
      for (int k = 0; k <= step.arity; ++k)
        arguments[k] = Reals(n, at(k < step.arity ? step.operands[k] : step.result), memory);
      step.extra(*arguments);
    }

    const Program &program;
    const long stride;
    Reals memory;
    double *first;
  };

  // Consecutive points.
  struct Span
  {
    long begin, count;
  };

  inline void runOnSpans(const Program &program, const py::list &given, Reals &results, std::vector<Span> spans)
  {
    const long outputs = program.outputs.size(), size = outputs ? results.size() / outputs : 0;
    require(long(given.size()) == program.inputs, "run: wrong number of inputs");
    const Machine machine(program, size);
    std::vector<std::pair<int, Reals>> varying;
    for (int k = 0; k < program.inputs; ++k)
      if (const Reals input{py::object(given[k])}; input.size() == size)
        varying.emplace_back(k, input);
      else
      {
        require(input.size() == 1, "run: an input has the wrong size");
        std::fill_n(machine.at(k), machine.capacity, *input.data());
      }

    std::vector<Span> block;
    for (auto span = spans.begin(); span != spans.end(); block.clear())
    {
      int n = 0;
      for (; span != spans.end() && n < machine.capacity; span += !span->count)
      {
        require(span->begin >= 0 && span->count >= 0 && span->begin + span->count <= size, "run: bad rows");
        const long count = std::min<long>(span->count, machine.capacity - n);
        for (const auto &[k, input] : varying)
          std::copy_n(input.data() + span->begin, count, machine.at(k) + n);
        block.push_back({span->begin, count});
        n += count, span->begin += count, span->count -= count;
      }
      machine.run(n);
      for (long k = 0; k < outputs; ++k)
      {
        const double *found = machine.output(k);
        for (const auto &[begin, count] : block)
          std::copy_n(std::exchange(found, found + count), count, results.mutable_data() + k * size + begin);
      }
    }
  }

  // Fills `results` (outputs, points). Each input has one value, or one for each point.
  inline void runEverywhere(const Program &program, const py::list &inputs, Reals results)
  {
    if (results.size())
      runOnSpans(program, inputs, results, {{0, long(results.size() / program.outputs.size())}});
  }

  // The same for some rows alone. Row r has the points starts[r] to starts[r + 1].
  inline void runOnRows(const Program &program, const py::list &inputs, Reals results, Indices rows, Indices starts)
  {
    std::vector<Span> spans;
    for (long k = 0; k < rows.size(); ++k)
    {
      const long row = rows.data()[k];
      require(0 <= row && row + 1 < starts.size(), "run: bad rows");
      const long begin = starts.data()[row], count = starts.data()[row + 1] - begin;
      if (!spans.empty() && spans.back().begin + spans.back().count == begin)
        spans.back().count += count;
      else
        spans.push_back({begin, count});
    }
    runOnSpans(program, inputs, results, std::move(spans));
  }
}
