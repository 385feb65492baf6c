// Package inverse fits a [model.Model] and says how certain the fit is. It knows
// nothing of meshes or physics.
package inverse
