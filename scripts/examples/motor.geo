// The source of motor.msh:  gmsh -2 motor.geo        One pole of four; lengths are in metres.
SetFactory("OpenCASCADE");
degree = Pi / 180;

// The surface n becomes the part of a ring from r0 to r1, and from a0 to a1 degrees.
n = 0;
Macro Sector
  p = newp;
  Point(p) = {r0 * Cos(a0 * degree), r0 * Sin(a0 * degree), 0};
  Point(p + 1) = {r1 * Cos(a0 * degree), r1 * Sin(a0 * degree), 0};
  c = newc;
  Line(c) = {p, p + 1};
  swept[] = Extrude {{0, 0, 1}, {0, 0, 0}, (a1 - a0) * degree} {Curve{c};};
  n = swept[1];
Return

r0 = 0;     r1 = 0.045; a0 = 0;  a1 = 90; Call Sector;
whole = n;
r0 = 0.020; r1 = 0.024; a0 = 0;  a1 = 90; Call Sector;
between = n;
r0 = 0.020; r1 = 0.024; a0 = 10; a1 = 80; Call Sector;
magnet = n;
r0 = 0.024; r1 = 0.026; a0 = 0;  a1 = 90; Call Sector;
gap = n;
r0 = 0.026; r1 = 0.028; a0 = 56; a1 = 64; Call Sector;
opening = n;
r0 = 0.028; r1 = 0.039; a0 = 48; a1 = 72; Call Sector;
slot = n;
BooleanFragments{Surface{whole}; Delete;}{Surface{between, magnet, gap, opening, slot}; Delete;}

e = 1e-6;
air[] = Surface In BoundingBox{0.019, -e, -e, 0.025, 0.005, e};
air[] += Surface In BoundingBox{-e, 0.019, -e, 0.005, 0.025, e};
air[] += opening;
iron[] = Surface{:};
iron[] -= {air[], magnet, gap, slot};
Physical Surface("iron") = {iron[]};
Physical Surface("magnet") = {magnet};
Physical Surface("gap") = {gap};
Physical Surface("slot") = {slot};
Physical Surface("air") = {air[]};
first[] = Curve In BoundingBox{-e, -e, -e, 1, e, e};
second[] = Curve In BoundingBox{-e, -e, -e, e, 1, e};
outside[] = Abs(CombinedBoundary{Surface{:};});
outside[] -= {first[], second[]};
Physical Curve("first") = {first[]};
Physical Curve("second") = {second[]};
Physical Curve("outside") = {outside[]};
Mesh.MeshSizeMax = 0.005;
Mesh.MinimumCurveNodes = 2;
Mesh.ElementOrder = 2;
ReverseMesh Surface{:};  // counter-clockwise
