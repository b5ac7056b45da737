#!/usr/bin/env bash
# Makes the test meshes with Gmsh.
set -euo pipefail
cd "$(dirname "$0")"
halves() { gmsh -2 halves.geo -o "$@"; }
halves text-41.msh -format msh41
halves text-22.msh -format msh22
halves binary-41.msh -format msh41 -bin
halves binary-22.msh -format msh22 -bin
halves text-40.msh -format msh40
halves untagged.msh -setnumber groups 0
halves loose-facets.msh -setnumber groups 2
halves second-order.msh -order 2
halves quadrilaterals.msh -setnumber Mesh.RecombineAll 1
halves parametric-22.msh -format msh22 -bin -save_parametric
halves periodic-22.msh -format msh22 -setnumber periodic 1
halves periodic-41.msh -format msh41 -bin -setnumber periodic 1
halves gmsh.med
halves gmsh.inp -setnumber Mesh.SaveGroupsOfNodes 1
gmsh -3 ball.geo -o ball.msh
gmsh -2 ball.geo -o sphere.msh
