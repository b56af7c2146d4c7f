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
    functions["project"] = py::cpp_function(project);
    functions["test"] = py::cpp_function(test);
    functions["stiffness"] = py::cpp_function(stiffness);
    functions["assemble"] = py::cpp_function(assemble);
    functions["eliminate"] = py::cpp_function(eliminate);
    functions["substitute"] = py::cpp_function(substitute);
#if HAVE_SUITESPARSE_CHOLMOD
    functions["cholesky"] = py::cpp_function(cholesky);
    functions["sparse_order"] = py::cpp_function(sparseOrder);
#endif
    return functions;
  }
}
