// A 2 x 1 plate: a heater, a sensor area that frames it, and the margin around both.
// gmsh -2 -format msh41 plate.geo
h = 0.07;
inset[] = {0, 0.1, 0.25};
For box In {0:2}
  d = inset[box];
  n = 4 * box;
  Point(n + 1) = {d, d, 0, h};
  Point(n + 2) = {2 - d, d, 0, h};
  Point(n + 3) = {2 - d, 1 - d, 0, h};
  Point(n + 4) = {d, 1 - d, 0, h};
  For i In {1:4}
    Line(n + i) = {n + i, n + i % 4 + 1};
  EndFor
  Curve Loop(box + 1) = {n + 1:n + 4};
EndFor
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2, 3};
Plane Surface(3) = {3};
Physical Surface("margin", 1) = {1};
Physical Surface("sensor", 2) = {2};
Physical Surface("heater", 3) = {3};
Physical Curve("rim", 11) = {1:4};
