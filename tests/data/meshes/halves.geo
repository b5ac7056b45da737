// The unit square in two halves. make.sh turns it into the meshes beside it.
If (!Exists(groups)) groups = 1; EndIf
h = 0.3;
Point(1) = {0, 0, 0, h}; Point(2) = {0.5, 0, 0, h}; Point(3) = {1, 0, 0, h};
Point(4) = {1, 1, 0, h}; Point(5) = {0.5, 1, 0, h}; Point(6) = {0, 1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Point(7) = {2, 2, 0, h};
If (groups > 0)
  Physical Surface("west", 1) = {1};
  Physical Curve("left", 11) = {6};
  Physical Curve("right", 12) = {3};
  Physical Curve("seam", 13) = {7};
  Physical Point("stray", 21) = {7};
EndIf
If (groups == 1)
  Physical Surface("east", 2) = {2};
EndIf
If (Exists(periodic))
  Periodic Curve{3} = {-6} Translate{1, 0, 0};
EndIf
