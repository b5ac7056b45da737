// (-1, 1)^2 without its lower right quarter, graded towards the inner corner.
// gmsh -2 -format msh41 l-shape.geo
h = 0.15;
Point(1) = {0, 0, 0, h / 3};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {-1, 1, 0, h};
Point(5) = {-1, -1, 0, h};
Point(6) = {0, -1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Surface("body", 1) = {1};
Physical Curve("notch", 11) = {1, 6};
Physical Curve("outside", 12) = {2:5};
