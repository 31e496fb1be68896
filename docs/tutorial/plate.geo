// A 300 x 200 mm heating plate, in metres. Mesh it with: gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.12, 0.2};
Rectangle(2) = {0.12, 0, 0, 0.18, 0.2};
Rectangle(3) = {0.03, 0.02, 0, 0.06, 0.16};
Rectangle(4) = {0.15, 0.02, 0, 0.12, 0.04};
Rectangle(5) = {0.15, 0.14, 0, 0.12, 0.04};
Disk(6) = {0.17, 0.1, 0, 0.012};
Disk(7) = {0.25, 0.1, 0, 0.012};
BooleanDifference(8) = {Surface{2}; Delete;}{Surface{6, 7}; Delete;};
BooleanFragments{Surface{1, 3, 4, 5, 8}; Delete;}{}

// Groups may overlap: each heater is also steel or aluminium.
e = 1e-4;
Physical Surface("steel") = Surface In BoundingBox{-e, -e, -e, 0.12 + e, 1, e};
Physical Surface("aluminium") = Surface In BoundingBox{0.12 - e, -e, -e, 1, 1, e};
Physical Surface("left heater") = {3};
Physical Surface("right heaters") = {4, 5};
Physical Curve("clamp") = Curve In BoundingBox{-e, -e, -e, e, 1, e};
Physical Curve("bolts") = Curve In BoundingBox{0.15, 0.08, -e, 0.27, 0.12, e};

Mesh.MeshSizeMax = 0.02;
Mesh.MeshSizeFromCurvature = 16;
