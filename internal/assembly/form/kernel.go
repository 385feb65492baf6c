package form

import (
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// kernel evaluates a program on each batch of a block, and integrates its outputs.
type kernel struct {
	block   *block
	program *expr.Program
	loads   []load
	copies  []expr.Input // geometry and hoisted values
	results []result
	spill   int

	workers pool.Pool[*worker]
	spills  pool.Pool[[]float64]
}

// load reads the nodal values of one field, and interpolates them.
type load struct {
	role   expr.Role
	field  *expr.Field
	layout *layout
	inputs []expr.Input
}

// result sums outputs against tables into the part of a vector or matrix.
type result struct {
	toParameters bool
	offset       int
	scatter      *scatter
	spill        int // its first slot
	outputs      []int
	tables       [][]float64 // by point, then by entry of the cell
}

type worker struct {
	memory []float64
	local  [element.MaxNodes * element.MaxNodes * lanes]float64
}

// arguments are the data of one run.
type arguments struct {
	vectors             [expr.Vectors][]float64
	t, shift            float64
	cache               []float64
	toState, toUnknowns []float64
}

func (b *block) newKernel(program *expr.Program, results []result) *kernel {
	k := &kernel{block: b, program: program, results: results}
	for i := range results {
		results[i].spill = k.spill
		k.spill += len(results[i].scatter.spilled) + 8
	}
	for _, in := range program.Inputs {
		v := in.Var
		if in.Hoisted >= 0 || v.Role == expr.Geometry {
			k.copies = append(k.copies, in)
		} else if v.Field != nil {
			at := slices.IndexFunc(k.loads, func(l load) bool { return l.role == v.Role && l.field == v.Field })
			if at < 0 {
				at, k.loads = len(k.loads), append(k.loads, load{role: v.Role, field: v.Field, layout: b.layout(v.Field)})
			}
			k.loads[at].inputs = append(k.loads[at].inputs, in)
		}
	}
	return k
}

// vectorKernel integrates partial derivatives against the bases of their
// variables. It returns nil if there are none. Only a kernel that runs at fixed
// parameters may hoist.
func (b *block) vectorKernel(partials []expr.Partial, hoist bool) *kernel {
	var outputs []*expr.Node
	var results []result
	var fields []*expr.Field
	for _, p := range partials {
		f := p.Var.Field
		if !slices.Contains(fields, f) {
			fields = append(fields, f)
			results = append(results, result{toParameters: p.Var.Role == expr.Parameter, offset: f.Offset, scatter: b.vectorScatter(f)})
		}
		r := &results[slices.Index(fields, f)]
		r.outputs, r.tables = append(r.outputs, len(outputs)), append(r.tables, b.layout(f).tested[p.Var.Axis])
		outputs = append(outputs, p.Derivative)
	}
	if outputs == nil {
		return nil
	}
	return b.newKernel(b.compiler.Compile(outputs, hoist), results)
}

// coupling is one entry of the integrand's second derivative.
type coupling struct {
	test, trial expr.Var
	value       *expr.Node
}

func (b *block) matrixKernel(p *Physics, couplings []coupling) *kernel {
	var outputs []*expr.Node
	var results []result
	var pairs [][2]*expr.Field
	for _, c := range couplings {
		pair := [2]*expr.Field{c.test.Field, c.trial.Field}
		if !slices.Contains(pairs, pair) {
			pairs, results = append(pairs, pair), append(results, result{scatter: b.matrixScatter(p.pattern, pair[0], pair[1])})
		}
		l := b.layout(pair[0])
		var table []float64
		for at, test := range l.tested[c.test.Axis] {
			for _, trial := range l.basis[c.trial.Axis][at/l.nodes*l.nodes:][:l.nodes] {
				table = append(table, test*trial)
			}
		}
		r := &results[slices.Index(pairs, pair)]
		r.outputs, r.tables = append(r.outputs, len(outputs)), append(r.tables, table)
		outputs = append(outputs, c.value)
	}
	if outputs == nil {
		return nil
	}
	return b.newKernel(b.compiler.Compile(outputs, true), results)
}

// each runs the program on every batch, and hands the worker to use.
func (k *kernel) each(args *arguments, use func(w *worker, batch int)) {
	par.Do(k.block.parts, func(p int) {
		w := k.workers.Get(func() *worker { return &worker{memory: k.program.NewMemory()} })
		defer k.workers.Put(w)
		for _, in := range k.program.Inputs {
			if in.Var.Role == expr.Time {
				expr.Fill(w.memory, in.At.Row, args.t)
			} else if in.Var.Role == expr.Shift {
				expr.Fill(w.memory, in.At.Row, args.shift)
			}
		}
		for batch, end := k.block.part(p); batch < end; batch++ {
			k.read(w, batch, args)
			k.program.Run(w.memory)
			use(w, batch)
		}
	})
}

func (k *kernel) read(w *worker, batch int, args *arguments) {
	b := k.block
	for i := range k.loads {
		ld := &k.loads[i]
		l, values := ld.layout, ld.field.Values
		if ld.role != expr.Known {
			values = args.vectors[ld.role]
		}
		simd.Gather(w.local[:], values[ld.field.Offset:], l.index[batch*l.nodes*lanes:][:l.nodes*lanes])
		for _, in := range ld.inputs {
			simd.Gemm(simd.Store, lanes, b.compiler.Rows(in.At), l.nodes, w.memory[in.At.Row*lanes:], lanes, w.local[:], lanes, l.basis[in.Var.Axis], l.nodes, 1)
		}
	}
	for _, in := range k.copies {
		if in.Hoisted < 0 {
			copy(w.memory[in.At.Row*lanes:], b.geometry[in.Var.Axis][batch*lanes:][:lanes])
		} else {
			copy(w.memory[in.At.Row*lanes:], b.cached(args.cache, batch, in.Hoisted))
		}
	}
}

// run adds the integrals to the destinations of the arguments.
func (k *kernel) run(args *arguments) {
	spill := k.spills.Get(func() []float64 { return make([]float64, k.spill) })
	defer k.spills.Put(spill)
	clear(spill)
	k.each(args, func(w *worker, batch int) {
		for i := range k.results {
			r := &k.results[i]
			entries, mode := r.scatter.width/lanes, simd.Store
			for j, table := range r.tables {
				at, stride := k.program.Outputs[r.outputs[j]], lanes
				if at.Repeated {
					stride = 0
				}
				simd.Gemm(mode, lanes, entries, k.block.compiler.Points, w.local[:], lanes, w.memory[at.Row*lanes:], stride, table, 1, entries)
				mode = simd.Accumulate
			}
			r.scatter.add(r.destination(args), spill[r.spill:], batch, w.local[:])
		}
	})
	for _, r := range k.results {
		simd.ScatterAdd(r.destination(args), r.scatter.spilled, spill[r.spill:])
	}
}

func (r *result) destination(args *arguments) []float64 {
	if r.toParameters {
		return args.toUnknowns[r.offset:]
	}
	return args.toState[r.offset:]
}

// compileHoister prepares to compute what the kernels have left to the cache.
func (b *block) compileHoister() {
	b.hoister = b.newKernel(b.compiler.Compile(b.compiler.Hoisted, false), nil)
	b.cacheRow = []int{0}
	for k, at := range b.hoister.program.Outputs {
		b.cacheRow = append(b.cacheRow, b.cacheRow[k]+b.compiler.Rows(at))
	}
}

func (b *block) cached(cache []float64, batch, k int) []float64 {
	rows := cache[batch*b.cacheRow[len(b.cacheRow)-1]*lanes:]
	return rows[b.cacheRow[k]*lanes : b.cacheRow[k+1]*lanes]
}

// fillCache computes the costly values that depend on the parameters alone.
func (b *block) fillCache(m []float64) []float64 {
	cache := pool.Large[float64](len(b.cells) * b.cacheRow[len(b.cacheRow)-1])
	if len(cache) > 0 {
		var args arguments
		args.vectors[expr.Parameter] = m
		b.hoister.each(&args, func(w *worker, batch int) {
			for k, at := range b.hoister.program.Outputs {
				copy(b.cached(cache, batch, k), w.memory[at.Row*lanes:])
			}
		})
	}
	return cache
}
