// The unit disc, with a core of radius 1/2.
// gmsh -2 -format msh41 disc.geo
h = 0.1;
Point(100) = {0, 0, 0, h};
For ring In {0:1}
  For i In {1:4}
    Point(4 * ring + i) = {(ring + 1) / 2 * Cos(i * Pi / 2), (ring + 1) / 2 * Sin(i * Pi / 2), 0, h};
  EndFor
  For i In {1:4}
    Circle(4 * ring + i) = {4 * ring + i, 100, 4 * ring + i % 4 + 1};
  EndFor
  Curve Loop(ring + 1) = {4 * ring + 1:4 * ring + 4};
EndFor
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};
Physical Surface("core", 1) = {1};
Physical Surface("shell", 2) = {2};
Physical Curve("rim", 11) = {5:8};
