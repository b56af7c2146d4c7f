// dune.generator exports one function for each module, so this one hands over all the others.
namespace QuasilinearVem
{
  inline py::dict exports()
  {
    py::dict functions;
    functions["projections"] = py::cpp_function(projections);
    functions["triangle_rule"] = py::cpp_function(triangleRule);
    functions["evaluate"] = py::cpp_function(evaluate);
    functions["moments"] = py::cpp_function(moments);
    functions["dubiner"] = py::cpp_function(dubiner<double>);
    functions["complex_dubiner"] = py::cpp_function(dubiner<std::complex<double>>);
    functions["project"] = py::cpp_function(project);
    functions["test"] = py::cpp_function(test);
    functions["stiffness"] = py::cpp_function(stiffness);
    functions["assemble"] = py::cpp_function(assemble);
    functions["eliminate"] = py::cpp_function(eliminate);
    functions["substitute"] = py::cpp_function(substitute);
    functions["bend"] = py::cpp_function(bend);
    functions["push_gradients"] = py::cpp_function(pushGradients);
    functions["push_fluxes"] = py::cpp_function(pushFluxes);
    functions["pull_fluxes"] = py::cpp_function(pullFluxes);
    functions["pull_tensors"] = py::cpp_function(pullTensors);
    functions["sample_curves"] = py::cpp_function(sampleCurves);
    functions["enclose_curves"] = py::cpp_function(encloseCurves);
    functions["least_slopes"] = py::cpp_function(leastSlopes);
    functions["invert_fluxes"] = py::cpp_function(invertFluxes);
    functions["highest"] = py::cpp_function(Maximum::highest);

    // A class can be registered only once.
    static const py::handle program = py::class_<Program>(py::handle(), "Program", py::module_local())
                                          .def(py::init<int, Reals, py::list, Indices, int>())
                                          .def("run", runEverywhere)
                                          .def("run_on_rows", runOnRows)
                                          .release();
    static const py::handle enclosures = py::class_<Enclosures>(py::handle(), "Enclosures", py::module_local())
                                             .def(py::init<Reals, Reals, Reals, Reals>())
                                             .release();
    static const py::handle symmetric = py::class_<Symmetric>(py::handle(), "Symmetric", py::module_local())
                                            .def(py::init<Reals, SmallIndices, SmallIndices>())
                                            .def("times", &Symmetric::times)
                                            .def("sweep_back", &Symmetric::sweepBack)
                                            .def("sweep_forward", &Symmetric::sweepForward)
                                            .release();
    functions["Symmetric"] = symmetric;
    functions["Program"] = program;
    functions["Enclosures"] = enclosures;
#if HAVE_SUITESPARSE_CHOLMOD
    static const py::handle analysis =
        py::class_<Cholesky, std::shared_ptr<Cholesky>>(py::handle(), "Analysis", py::module_local())
            .def(py::init(&analyse))
            .release();
    functions["Analysis"] = analysis;
    functions["cholesky"] = py::cpp_function(cholesky);
    functions["sparse_order"] = py::cpp_function(sparseOrder);
#endif
    return functions;
  }
}
