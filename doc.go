// Package pdefit solves inverse problems governed by partial differential
// equations, in pure Go. Its main job is to fit a reaction-diffusion tumor model
// to a series of MRI scans and forecast the tumor. It is research software, not a
// medical device.
//
// This package holds no code. To fit scans, start with inverse/study or the
// program examples/calibrate. To fit a PDE of your own, start with model/weak and
// examples/poisson.
//
// # Packages
//
//	model                 the contracts Model, ForwardSolver, Adjoint, Misfit and Prior; misfits
//	model/tumor           the Fisher-KPP model, with tissues, death and treatment
//	model/weak            a solver with exact derivatives from the integrand of a weak form
//	timestep              implicit time stepping or steady solves, and their adjoints
//	prior                 Gaussian fields, dense Gaussians, total variation, and products
//	inverse               Newton-CG, L-BFGS, derivative checks, Laplace approximation, NUTS, MCMC
//	inverse/umbridge      any model served to Python, R and Julia
//	inverse/study         from a study file to results and a report on disk
//	inverse/study/cohort  many studies, on this machine or on Slurm
//	fem                   meshes from intervals to hexahedra, Lagrange spaces, assembly
//	fem/linsolve          sparse Cholesky and LU, CG, GMRES and multigrid
//	fem/meshio            Gmsh and DOLFIN XML in, VTU out
//	fem/voxel             NIfTI and NRRD images, masks to meshes, images to fields and back
//	fem/draw              pictures of fields, curves and chains
//
// # Conventions
//
// The destination of a result comes first. Long calls take a context, randomness
// comes from a source that the caller passes, and the library prints nothing. The
// zero value of a setting is its default. Bad data and numerical failure are errors
// that errors.Is tells apart, such as model.ErrInput and model.ErrSolve. The ErrInput
// of every package is one value.
package pdefit
