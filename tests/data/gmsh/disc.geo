// The source of disc-4.msh: a unit disc in triangles and quadrilaterals of order 4.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("disc") = {1};
Physical Curve("wall") = {1};
Mesh.MeshSizeMin = 0.6;
Mesh.MeshSizeMax = 0.6;
Mesh.RecombinationAlgorithm = 0;
Recombine Surface{1};
Mesh.ElementOrder = 4;
