package weak

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/expr"
)

// Mat is a square matrix with a row and a column for each axis of the mesh: 2×2 in
// the plane, and 3×3 in space. It takes its size from the problem that it is used
// in. The zero value is the zero matrix.
type Mat struct {
	// Entries past the size are zero once the mesh is known.
	entries [3][3]Expr
}

// hasAxis is 1 if the mesh extends along the axis, and 0 if not.
func hasAxis(axis int) Expr {
	if axis == 0 {
		return Const(1)
	}
	return leaf(expr.HasAxis, axis, nil)
}

// axes returns the number of leading coordinates that span a mesh.
func axes(mesh *fem.Mesh) int {
	const flat = 1e-12 // the share of the mesh's size below which an extent is round-off
	lo, hi := mesh.Bounds()
	size := max(hi[0]-lo[0], hi[1]-lo[1], hi[2]-lo[2])
	n := 3
	for n > mesh.Dim() && hi[n-1]-lo[n-1] <= flat*size {
		n--
	}
	return n
}

// sized returns an expression for tensors with n rows, or an error if it needs another size.
func sized(e *expr.Node, n int) (*expr.Node, error) {
	var err error
	e = expr.Substitute(e, expr.Of(expr.HasAxis, expr.Order, expr.Index), func(v expr.Var) *expr.Node {
		switch {
		case v.Role == expr.HasAxis && v.Axis >= n:
			return nil
		case v.Role == expr.Order && v.Axis != n:
			err = fmt.Errorf("a Matrix is %[1]d×%[1]d, but the tensors on this mesh are %[2]d×%[2]d", v.Axis, n)
		case v.Role == expr.Index && v.Axis >= n:
			err = fmt.Errorf("index %d needs a %[2]d×%[2]d matrix, but the tensors on this mesh are %[3]d×%[3]d",
				v.Axis, v.Axis+1, n)
		}
		return expr.Const(1)
	})
	return e, err
}

func newMat(entry func(i, j int) Expr) (a Mat) {
	for i := range a.entries {
		for j := range a.entries[i] {
			a.entries[i][j] = entry(i, j)
		}
	}
	return a
}

// cropped is newMat for entries that need not vanish past the size.
func cropped(entry func(i, j int) Expr) Mat {
	return newMat(func(i, j int) Expr { return entry(i, j).Mul(hasAxis(max(i, j))) })
}

// Matrix returns the matrix with the given rows. Its size must be that of the
// mesh's tensors.
func Matrix(rows ...[]Expr) Mat {
	n := len(rows)
	var err error
	if i := slices.IndexFunc(rows, func(row []Expr) bool { return len(row) != n }); i >= 0 {
		err = fmt.Errorf("a Matrix is %d×%d by its row %d; it must be square, %[1]d×%[1]d", n, len(rows[i]), i)
	} else if n < 1 || n > 3 {
		err = fmt.Errorf("a Matrix is %[1]d×%[1]d; it must be from 1×1 to 3×3", n)
	}
	return newMat(func(i, j int) Expr {
		if err != nil || max(i, j) >= n {
			return Expr{err: err}
		}
		return rows[i][j].Mul(leaf(expr.Order, n, nil))
	})
}

// Identity returns the identity matrix. Its trace is 2 in the plane.
func Identity() (a Mat) {
	for i := range a.entries {
		a.entries[i][i] = hasAxis(i)
	}
	return a
}

// Outer returns the matrix abᵀ.
func Outer(a, b Vec) Mat { return cropped(func(i, j int) Expr { return a[i].Mul(b[j]) }) }

// VecGrad returns the gradient of a vector: entry (i, j) is ∂aᵢ/∂xⱼ.
func VecGrad(a Vec) Mat {
	rows := [3]Vec{Grad(a[0]), Grad(a[1]), Grad(a[2])}
	return cropped(func(i, j int) Expr { return rows[i][j] })
}

// Div returns the divergence of a vector.
func Div(a Vec) Expr { return VecGrad(a).Trace() }

// Cross returns a × b. For vectors in the plane, only its last entry is not zero.
func Cross(a, b Vec) (c Vec) {
	for i := range c {
		j, k := (i+1)%3, (i+2)%3
		c[i] = a[j].Mul(b[k]).Sub(a[k].Mul(b[j]))
	}
	return c
}

// At returns the entry in row i and column j, which count from 0.
func (a Mat) At(i, j int) Expr {
	if min(i, j) < 0 || max(i, j) > 2 {
		return Expr{err: errors.New("the indices of a matrix go from 0 to 2, or to 1 in the plane")}
	}
	return a.entries[i][j].Mul(leaf(expr.Index, max(i, j), nil))
}

// Add returns a + b.
func (a Mat) Add(b Mat) Mat {
	return newMat(func(i, j int) Expr { return a.entries[i][j].Add(b.entries[i][j]) })
}

// Sub returns a − b.
func (a Mat) Sub(b Mat) Mat {
	return newMat(func(i, j int) Expr { return a.entries[i][j].Sub(b.entries[i][j]) })
}

// Mul returns s·a.
func (a Mat) Mul(s Expr) Mat { return newMat(func(i, j int) Expr { return a.entries[i][j].Mul(s) }) }

// Scale returns c·a.
func (a Mat) Scale(c float64) Mat { return a.Mul(Const(c)) }

// T returns the transpose of a.
func (a Mat) T() Mat { return newMat(func(i, j int) Expr { return a.entries[j][i] }) }

// Sym returns the symmetric part of a, (a + aᵀ)/2.
func (a Mat) Sym() Mat {
	return newMat(func(i, j int) Expr {
		if i == j {
			return a.entries[i][i]
		}
		return a.entries[i][j].Add(a.entries[j][i]).Scale(0.5)
	})
}

// MulVec returns the product ax.
func (a Mat) MulVec(x Vec) (y Vec) {
	for i, row := range a.entries {
		y[i] = Vec(row).Dot(x)
	}
	return y
}

// MulMat returns the product ab.
func (a Mat) MulMat(b Mat) Mat {
	columns := b.T().entries
	return newMat(func(i, j int) Expr { return Vec(a.entries[i]).Dot(columns[j]) })
}

// Inner returns a:b, the sum of the products of their entries.
func (a Mat) Inner(b Mat) (sum Expr) {
	for i, row := range a.entries {
		sum = sum.Add(Vec(row).Dot(b.entries[i]))
	}
	return sum
}

// Trace returns the sum of the diagonal of a.
func (a Mat) Trace() Expr { return a.entries[0][0].Add(a.entries[1][1]).Add(a.entries[2][2]) }

// cofactors returns the cofactors and the determinant of a, continued to 3×3 by the identity.
func (a Mat) cofactors() (cofactors [3]Vec, det Expr) {
	rows := a.entries
	for i := 1; i < 3; i++ {
		rows[i][i] = rows[i][i].Add(Const(1).Sub(hasAxis(i)))
	}
	for i := range cofactors {
		cofactors[i] = Cross(rows[(i+1)%3], rows[(i+2)%3])
	}
	return cofactors, cofactors[0].Dot(rows[0])
}

// Det returns the determinant of a.
func (a Mat) Det() Expr {
	_, det := a.cofactors()
	return det
}

// Inverse returns the inverse of a, by Cramer's rule.
func (a Mat) Inverse() Mat {
	cofactors, det := a.cofactors()
	reciprocal := Const(1).Div(det)
	return cropped(func(i, j int) Expr { return cofactors[j][i].Mul(reciprocal) })
}
