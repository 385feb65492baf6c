package voxel

import (
	"encoding/binary"
	"io"
	"math"
)

const (
	nifti1Size = 348
	nifti2Size = 540

	extensionFlagSize = 4 // the bytes after the header that say whether extensions follow
)

// nifti1 is the layout of a NIfTI-1 header.
type nifti1 struct {
	Size                 int32
	_                    [36]byte
	Dim                  [8]int16
	IntentParams         [3]float32
	Intent               int16
	Datatype, Bitpix     int16
	_                    int16
	Pixdim               [8]float32
	Offset, Slope, Inter float32
	_                    [3]byte
	Units                uint8
	_                    [128]byte
	QformCode, SformCode int16
	Quatern, Qoffset     [3]float32
	Srow                 [3][4]float32
	_                    [16]byte
	Magic                [4]byte
}

// header is the layout of a NIfTI-2 header, which can hold any NIfTI-1 header.
type header struct {
	Size                 int32
	Magic                [4]byte
	LineEnds             [4]byte
	Datatype, Bitpix     int16
	Dim                  [8]int64
	_                    [3]float64
	Pixdim               [8]float64
	Offset               int64
	Slope, Inter         float64
	_                    [152]byte
	QformCode, SformCode int32
	Quatern, Qoffset     [3]float64
	Srow                 [3][4]float64
	_                    int32
	Units, Intent        int32
	_                    [32]byte
}

// decodeNIfTI reads the image whose header starts r.
func decodeNIfTI(r io.Reader, head, body *source) (*contents, error) {
	h, order, err := readHeader(r)
	if err != nil {
		return nil, err
	}
	shape, frames, err := h.shape()
	if err != nil {
		return nil, err
	}
	var p payload
	if p.datatype, err = datatypeOf(h.Datatype, order); err != nil {
		return nil, err
	}
	c := &contents{frames: frames, intent: int(h.Intent)}
	if c.grid, err = h.grid(shape); err != nil {
		return nil, err
	}
	if h.Offset < 0 || h.Offset > maxOffset {
		return nil, badInput("the header's vox_offset is not between 0 and the limit of %d MiB; "+
			"export the image again, without extensions", maxOffset>>20)
	}
	if head == body {
		h.Offset = max(h.Offset, int64(h.Size)+extensionFlagSize)
	}
	if h.Slope != 0 && finite(h.Slope) {
		if !finite(h.Inter) {
			return nil, badInput("the header scales values by %g but adds %g; set scl_inter to a number",
				h.Slope, h.Inter)
		}
		p.slope, p.intercept = h.Slope, h.Inter
	}
	p.stream, p.count = body.unpacked().skip(h.Offset), frames*c.grid.Len()
	c.values, err = p.load()
	return c, err
}

func finite(x float64) bool { return math.Abs(x) < math.Inf(1) }

// readHeader tells the version and the byte order from the header's size.
func readHeader(r io.Reader) (*header, binary.ByteOrder, error) {
	raw := make([]byte, nifti2Size)
	if _, err := io.ReadFull(r, raw[:4]); err != nil {
		return nil, nil, readError(err)
	}
	var order binary.ByteOrder = binary.LittleEndian
	if raw[0] == 0 {
		order = binary.BigEndian
	}
	size := order.Uint32(raw)
	if size != nifti1Size && size != nifti2Size {
		return nil, nil, errUnknownFormat
	}
	if _, err := io.ReadFull(r, raw[4:size]); err != nil {
		return nil, nil, readError(err)
	}
	h := new(header)
	if size == nifti2Size {
		if _, err := binary.Decode(raw, order, h); err != nil {
			return nil, nil, err
		}
		if ends := string(h.LineEnds[:]); ends != "\r\n\x1a\n" && ends != "\x00\x00\x00\x00" {
			return nil, nil, badInput("the header is damaged, as by a transfer in text mode; copy the file again")
		}
	} else {
		var old nifti1
		if _, err := binary.Decode(raw, order, &old); err != nil {
			return nil, nil, err
		}
		h = old.widen()
	}
	switch string(h.Magic[:3]) {
	case "n+1", "ni1", "n+2", "ni2":
		return h, order, nil
	}
	return nil, nil, badInput("the header lacks the NIfTI mark; " +
		"if it is Analyze 7.5, which does not tell left from right, convert it to NIfTI")
}

func (old *nifti1) widen() *header {
	h := &header{
		Size: old.Size, Magic: old.Magic, Datatype: old.Datatype, Offset: -1,
		Slope: float64(old.Slope), Inter: float64(old.Inter), Units: int32(old.Units), Intent: int32(old.Intent),
		QformCode: int32(old.QformCode), SformCode: int32(old.SformCode),
	}
	if old.Offset >= 0 {
		h.Offset = int64(min(old.Offset, 1<<62))
	}
	convert(h.Dim[:], old.Dim[:])
	convert(h.Pixdim[:], old.Pixdim[:])
	convert(h.Quatern[:], old.Quatern[:])
	convert(h.Qoffset[:], old.Qoffset[:])
	for a := range h.Srow {
		convert(h.Srow[a][:], old.Srow[a][:])
	}
	return h
}

// shape returns the counts of voxels and frames that the header claims.
func (h *header) shape() (shape [3]int, frames int, err error) {
	if h.Dim[0] < 1 || h.Dim[0] > 7 {
		return shape, 0, badInput("the header claims %d axes, not 1 to 7; export the image again", h.Dim[0])
	}
	dims := h.Dim[1 : 1+h.Dim[0]]
	total, err := countVoxels(dims)
	if err != nil {
		return shape, 0, err
	}
	shape = [3]int{1, 1, 1}
	convert(shape[:], dims[:min(3, len(dims))])
	return shape, total / (shape[0] * shape[1] * shape[2]), nil
}

// countVoxels returns the product of the sizes that a header claims, if it is allowed.
func countVoxels(sizes []int64) (int, error) {
	total := 1.0
	for _, n := range sizes {
		if n < 1 {
			return 0, badInput("the header claims the shape %v, which holds no voxels; export the image again", sizes)
		}
		total *= float64(n)
	}
	if total > MaxVoxels {
		return 0, badInput("the image is too large: the header claims %.3g voxels (shape %v) and the limit is %d; "+
			"crop or resample it", total, sizes, MaxVoxels)
	}
	return int(total), nil
}

type number interface {
	int | int16 | int64 | float32 | float64
}

func convert[To, From number](dst []To, src []From) {
	for i, x := range src {
		dst[i] = To(x)
	}
}
