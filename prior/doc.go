// Package prior provides priors for the unknowns of an inverse problem.
//
//   - [BiLaplacian] and [Laplacian] are Gaussian fields whose precision is an
//     elliptic operator, for continuous functions or those constant on each cell.
//   - [TotalVariation] keeps the edges of a field sharp.
//   - [Independent] serves a value for each region.
//   - [Normal] and [Dense] are Gaussians for a few numbers.
//   - [Product] joins the priors of several unknowns.
//
// All are a [model.Metric], and safe for use by several goroutines. Large 3D meshes
// get multigrid in place of a factorization; [model.WithContext] lets a context
// stop those solves.
package prior
