package meshio

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
)

var little = binary.LittleEndian

// array is a <DataArray> of a VTU file.
type array struct {
	name, datatype string
	itemSize       int // in bytes
	components     int
	items          int
	appendItem     func(b []byte, i int) []byte
}

func floatArray(name string, components, tuples int, value func(i int) float64) array {
	return array{name, "Float64", 8, components, components * tuples, func(b []byte, i int) []byte {
		return little.AppendUint64(b, math.Float64bits(value(i)))
	}}
}

var compressors = sync.Pool{New: func() any {
	z, _ := zlib.NewWriterLevel(nil, zlib.BestSpeed) // fails only for a bad level
	return z
}}

// encode compresses blocks of the array in parallel. All writes go to memory,
// and so cannot fail.
func (a array) encode(out *bytes.Buffer) {
	const perBlock = 1 << 13 // items; they fill zlib's window twice
	blocks := make([][]byte, (a.items+perBlock-1)/perBlock)
	par.Do(len(blocks), func(k int) {
		lo, hi := k*perBlock, min((k+1)*perBlock, a.items)
		raw := make([]byte, 0, (hi-lo)*a.itemSize)
		for i := lo; i < hi; i++ {
			raw = a.appendItem(raw, i)
		}
		var packed bytes.Buffer
		z := compressors.Get().(*zlib.Writer)
		defer compressors.Put(z)
		z.Reset(&packed)
		z.Write(raw)
		z.Close()
		blocks[k] = packed.Bytes()
	})
	var sizes []byte
	last := a.items - (len(blocks)-1)*perBlock
	for _, n := range []int{len(blocks), perBlock * a.itemSize, last * a.itemSize} {
		sizes = little.AppendUint64(sizes, uint64(n))
	}
	for _, block := range blocks {
		sizes = little.AppendUint64(sizes, uint64(len(block)))
	}
	fmt.Fprintf(out, `<DataArray type="%s" Name="%s" format="binary"`, a.datatype, escape(a.name))
	if a.components > 1 {
		fmt.Fprintf(out, ` NumberOfComponents="%d"`, a.components)
	}
	out.WriteString(">" + base64.StdEncoding.EncodeToString(sizes))
	out.Write(base64.StdEncoding.AppendEncode(out.AvailableBuffer(), bytes.Join(blocks, nil)))
	out.WriteString("</DataArray>\n")
}

func escape(text string) string {
	var b strings.Builder
	xml.EscapeText(&b, []byte(text))
	return b.String()
}
